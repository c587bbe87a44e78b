"""All that the controller's decisions depend on. config/relayd.yaml explains each key."""

from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, UnsetType, structs

from relayd.errors import FieldError, shown
from relayd.formatting import in_words
from relayd.model.options import OptionError, Options
from relayd.model.ratetable import BUILT_IN, RATE_NAMES, RateTable
from relayd.model.terms import DEFAULT_BANDWIDTH_HZ, DEFAULT_FRAME_US
from relayd.protocol.messages import LevelDb, Name
from relayd.protocol.settings import BUILT_IN_SCHEDULERS, LIVE_SETTINGS, MAX_FRAME_US, LiveSettings, Weight

_LEASE_SPARE_FRAMES = 3
"""A lease outlasts the notice by the frame under way, the one being prepared, and one to renew in."""


class NodeSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """One node's own values, where they differ from the common ones."""

    tx_power_dbm: LevelDb | None = None
    noise_dbm: LevelDb | None = None
    weight: Weight | UnsetType = UNSET


class Settings(LiveSettings, frozen=True, kw_only=True):
    """The live settings, and those that only the file gives."""

    bandwidth_hz: Annotated[float, Meta(ge=1, le=1e12, description="The channel's width.")] = (
        DEFAULT_BANDWIDTH_HZ
    )
    frame_us: Annotated[int, Meta(ge=100, le=MAX_FRAME_US, description="The length of a frame.")] = (
        DEFAULT_FRAME_US
    )
    lead_frames: Annotated[
        int, Meta(ge=0, le=1000, description="Whole frames of notice before a schedule starts.")
    ] = 2
    time_limit_ms: Annotated[
        int, Meta(ge=10, le=600_000, description="The time for each solve in the worker.")
    ] = 1000
    stale_ms: Annotated[int, Meta(ge=1, le=10**10, description="An estimate's lifetime.")] = 5000
    hold_ms: Annotated[
        int, Meta(ge=1500, le=10**10, description="A radio that hears no schedule for this long stops.")
    ] = 10_000
    lease_ms: Annotated[
        Annotated[int, Meta(ge=1, le=600_000)] | None,
        Meta(description="How long a broadcast may be followed."),
    ] = None
    tx_power_dbm: LevelDb = 0.0
    noise_dbm: LevelDb = -100.0
    nodes: dict[str, NodeSettings] = {}
    schedulers: dict[Name, str] = {}
    """Where the code of each of the user's own schedulers is, by name. Only a file or an option gives it."""

    def __post_init__(self) -> None:
        if isinstance(self.rates, RateTable):  # one that was written in Mb/s follows the bandwidth
            try:
                structs.force_setattr(self, "rates", self.rates.at(self.bandwidth_hz))
            except ValueError as error:
                raise FieldError(f"rates: with this bandwidth_hz, {error}", "rates") from None
        try:
            self.options()
        except OptionError as error:
            raise FieldError(str(error), error.key) from None
        self._check_scheduler()
        shortest_ms = (self.lead_frames + _LEASE_SPARE_FRAMES) * self.frame_us / 1000
        if self.lease_ms is not None and self.lease_ms < shortest_ms:
            raise FieldError(
                f"lease_ms: {self.lease_ms} would run out before it could be renewed; "
                f"with this frame_us and lead_frames it must be at least {shortest_ms:g}",
                "lease_ms",
            )

    def options(self) -> Options:
        """What the solver needs to know."""
        return Options(
            mode=self.mode,
            solver=self.solver,
            max_slots=self.max_slots,
            relay_backoff_db=self.relay_backoff_db,
            rates=self._rate_table(),
            margin_db=self.margin_db,
            guard_us=self.guard_us,
            reserved_us=self.reserved_us,
            frame_us=self.frame_us,
            weights=self.weights(),
        )

    def refuse_resting(self) -> None:
        """For where `relay_backoff_db` has just been given: in a mode with no use for it, it is a mistake."""
        if resting := self.options().resting:
            raise FieldError(resting, "relay_backoff_db")

    def warnings(self) -> list[str]:
        """A sentence for each thing that was assumed in reading the rate table, or is doubtful in it."""
        return self.rates.warnings() if isinstance(self.rates, RateTable) else []

    def weights(self) -> dict[str, float]:
        """The users' weights, where they are not 1."""
        weights = {name: node.weight for name, node in self.nodes.items() if node.weight is not UNSET}
        return {name: weight for name, weight in weights.items() if weight != 1}

    def live(self) -> dict[str, Any]:
        """The live settings, by name."""
        return {name: getattr(self, name) for name in LIVE_SETTINGS}

    def lease_us(self) -> int:
        """The lease, or 0 if there is none."""
        return 1000 * (self.lease_ms or 0)

    def notice_s(self) -> float:
        """About how long it takes from a decision until its schedule is on the air."""
        return (self.lead_frames + 1) * self.frame_us / 1e6

    def changes_from(self, old: "Settings") -> str:
        """What differs from `old`, in words: `mode to df, max_slots to 64`."""
        changes = [
            f"{name} to {in_words(getattr(self, name))}"
            for name in Settings.__struct_fields__
            if name not in ("nodes", "schedulers") and getattr(self, name) != getattr(old, name)
        ]
        changes += [
            f"the scheduler {name} to {in_words(self.schedulers.get(name))}"
            for name in sorted({*old.schedulers, *self.schedulers})
            if self.schedulers.get(name) != old.schedulers.get(name)
        ]
        common = NodeSettings()
        for node in sorted({*old.nodes, *self.nodes}):
            before, after = old.nodes.get(node, common), self.nodes.get(node, common)
            changes += [
                f"the {name} of {node} to {in_words(getattr(after, name))}"
                for name in NodeSettings.__struct_fields__
                if getattr(after, name) != getattr(before, name)
            ]
        return ", ".join(changes)

    def _check_scheduler(self) -> None:
        for key in ("follow_demand", "fairness_ms"):
            if self.solver == "paper" and getattr(self, key):
                raise FieldError(f"solver paper does not support {key}; use solver auto", "solver")
        for name in self.schedulers:
            if name in BUILT_IN_SCHEDULERS:
                raise FieldError(
                    f"schedulers: {name} is built in; give yours another name", "schedulers", name
                )
            if not name.isprintable():
                raise FieldError(f"schedulers: {shown(name)} has a control character", "schedulers", name)
        known = [*BUILT_IN_SCHEDULERS, *self.schedulers]
        if self.scheduler not in known:
            raise FieldError(
                f"scheduler: {shown(self.scheduler)} is not one of {', '.join(known)}; "
                "the configuration file names a scheduler of your own, under `schedulers`",
                "scheduler",
            )

    def _rate_table(self) -> RateTable | None:
        if isinstance(self.rates, RateTable):
            return self.rates
        if self.rates not in RATE_NAMES:
            raise FieldError(
                f"rates: {shown(self.rates)} is not one of {', '.join(RATE_NAMES)}. A table of your own "
                "is sent as its rows, which `relayd set --rates FILE` does",
                "rates",
            )
        return BUILT_IN.get(self.rates)
