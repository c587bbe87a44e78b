"""A scenario file. docs/scenarios.md explains each key."""

from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct, structs

from relayd.errors import FieldError, shown
from relayd.model.nodes import DEST, RELAY, check_name
from relayd.protocol.messages import LevelDb
from relayd.traffic.blocks import MAX_PACKET_BYTES

MAX_USERS = 200
"""Each node has its own sockets, and more would pass the usual limit of 1,024 open files."""
LONGEST_S = 1e9
"""A run of this length stands for one that ends only when it is interrupted."""
SHORTEST_S = 0.1
MAX_SEED = 2**32
_PACKET_BYTES, _MAX_PACKETS_A_SECOND = 1500, 200_000
Metres = Annotated[float, Meta(ge=-1e6, le=1e6)]
Point = tuple[Metres, Metres]
Seconds = Annotated[float, Meta(ge=0, le=LONGEST_S)]
Period = Annotated[float, Meta(ge=0.001, le=LONGEST_S)]
SmallDb = Annotated[float, Meta(ge=-50, le=50)]
Presence = Literal["on", "away", "failed"]


class User(Struct, frozen=True, forbid_unknown_fields=True):
    """Where a user starts and walks, and its traffic. Without `offers_bps` it always has data."""

    at: Point
    path: list[Point] = []
    speed_mps: Annotated[float, Meta(ge=0, le=1000)] = 1.4
    tx_power_dbm: LevelDb | None = None
    offers_bps: Annotated[float, Meta(ge=0, le=1e10)] | None = None
    packet_bytes: Annotated[int, Meta(ge=1, le=MAX_PACKET_BYTES)] = _PACKET_BYTES
    on_s: Period | None = None
    off_s: Period | None = None

    def __post_init__(self) -> None:
        if self.offers_bps is None and (self.on_s or self.off_s or self.packet_bytes != _PACKET_BYTES):
            raise FieldError("packet_bytes, on_s and off_s need offers_bps, the user's mean traffic")
        if (self.on_s is None) != (self.off_s is None):
            raise FieldError("bursts need both on_s and off_s", "on_s" if self.on_s else "off_s")
        if self.peak_packets_a_second > _MAX_PACKETS_A_SECOND:
            raise FieldError(
                f"offers_bps: that is {self.peak_packets_a_second:,.0f} packets a second at the peak, and "
                f"the mock makes at most {_MAX_PACKETS_A_SECOND:,}; raise packet_bytes, or leave offers_bps "
                "out for a user who always has data",
                "offers_bps",
            )

    @property
    def peak_packets_a_second(self) -> float:
        """The mean rate of its packets while it is on."""
        duty = self.on_s / (self.on_s + self.off_s) if self.on_s and self.off_s else 1.0
        return (self.offers_bps or 0.0) / (8 * self.packet_bytes) / duty


class _EventKeys(NamedTuple):
    """The keys that a kind of event needs and may have, and the nodes besides users that it applies to."""

    needs: tuple[str, ...]
    optional: tuple[str, ...] = ()
    also_for: tuple[str, ...] = (RELAY, DEST)


_EVENT_KEYS = {
    "join": _EventKeys(("node",), also_for=()),
    "leave": _EventKeys(("node",), also_for=()),
    "fail": _EventKeys(("node",), ("until_s",)),
    "block": _EventKeys(("node",), ("until_s", "to", "loss_db"), also_for=(RELAY,)),
    "lose": _EventKeys((), ("until_s", "node", "share")),
    "delay": _EventKeys(("delay_ms",), ("until_s", "node")),
    "cut": _EventKeys((), ("until_s", "node")),
    "clock": _EventKeys(("node", "offset_ms"), ("until_s",)),
}


class ScenarioEvent(Struct, frozen=True, forbid_unknown_fields=True):
    """Something that happens to a node, or to all of them."""

    at_s: Seconds
    event: Literal["join", "leave", "fail", "block", "lose", "delay", "cut", "clock"]
    node: str | None = None
    until_s: Seconds | None = None
    to: Literal["relay", "dest"] | None = None
    loss_db: Annotated[float, Meta(ge=0, le=400)] | None = None
    share: Annotated[float, Meta(ge=0, le=1)] | None = None
    delay_ms: Annotated[float, Meta(ge=0, le=60_000)] | None = None
    offset_ms: Annotated[float, Meta(ge=-1e8, le=1e8)] | None = None

    def __post_init__(self) -> None:
        keys = _EVENT_KEYS[self.event]
        for key, value in structs.asdict(self).items():
            if value is None and key in keys.needs:
                raise FieldError(f"the event {self.event} needs the key {key}")
            if value is not None and key not in ("at_s", "event", *keys.needs, *keys.optional):
                raise FieldError(f"the event {self.event} takes no {key}", key)
        if self.until_s is not None and self.until_s <= self.at_s:
            raise FieldError("until_s must come after at_s", "until_s")

    def holds(self, time_s: float) -> bool:
        """Whether it has begun and not yet ended."""
        return self.at_s <= time_s and (self.until_s is None or time_s < self.until_s)


class Scenario(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A site for the mock radios. The defaults are the paper's."""

    users: dict[str, User]
    relay: Point = (250, 300)
    dest: Point = (250, 500)
    seed: Annotated[int, Meta(ge=0, le=MAX_SEED)] = 1
    seconds: Annotated[float, Meta(ge=SHORTEST_S, le=LONGEST_S)] = 5
    tx_power_dbm: LevelDb = 30
    relay_power_dbm: LevelDb | None = None
    noise_dbm: LevelDb = -80
    loss_at_1m_db: Annotated[float, Meta(ge=0, le=200)] = 0
    exponent: Annotated[float, Meta(ge=0, le=10)] = 4
    shadowing_db: Annotated[float, Meta(ge=0, le=30)] = 0
    shadowing_m: Annotated[float, Meta(ge=0.01, le=1e5)] = 10
    fading: Literal["none", "rayleigh", "rician"] = "none"
    k_factor_db: SmallDb = 10
    doppler_hz: Annotated[float, Meta(ge=0, le=1e4)] = 0
    carrier_hz: Annotated[float, Meta(ge=1e3, le=1e12)] = 2.4e9
    self_interference_db: Annotated[float, Meta(ge=-50, le=120)] | None = None
    report_ms: Annotated[float, Meta(ge=1, le=1e6)] = 50
    margin_db: SmallDb = 1.5
    events: list[ScenarioEvent] = []

    def __post_init__(self) -> None:
        if not 0 < len(self.users) <= MAX_USERS:
            raise FieldError(f"the mock takes 1 to {MAX_USERS} users, not {len(self.users)}", "users")
        for name in self.users:
            try:
                check_name(name)
            except ValueError as error:
                raise FieldError(str(error), "users", name) from None
            if name in (RELAY, DEST):
                raise FieldError(f"a user cannot be called {name}", "users", name)
        for index, event in enumerate(self.events):
            others = _EVENT_KEYS[event.event].also_for
            if event.node is not None and event.node not in (*self.users, *others):
                allowed = " or ".join(("one of the users", *others))
                raise FieldError(f"node: {shown(event.node)} must be {allowed}", "events", index, "node")

    def events_of(self, node: str, time_s: float) -> list[ScenarioEvent]:
        """The events that hold for a node at this time."""
        return [event for event in self.events if event.node in (node, None) and event.holds(time_s)]

    def state(self, node: str, time_s: float) -> Presence:
        """Whether a node is switched on. A user whose first event is `join` is away until then."""
        moves = [event for event in self.events if event.node == node and event.event in ("join", "leave")]
        moves.sort(key=lambda move: (move.at_s, move.event))
        away = bool(moves) and moves[0].event == "join"
        for move in moves:
            if move.at_s <= time_s:
                away = move.event == "leave"
        if away:
            return "away"
        return "failed" if any(event.event == "fail" for event in self.events_of(node, time_s)) else "on"
