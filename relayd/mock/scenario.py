"""A scenario file. docs/scenarios.md explains each key."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from relayd.errors import FieldError, shown
from relayd.protocol.messages import DEST, RELAY, LevelDb, check_name

MAX_USERS = 200
"""Each node has its own sockets, and more would pass the usual limit of 1,024 open files."""
Metres = Annotated[float, Meta(ge=-1e6, le=1e6)]
Point = tuple[Metres, Metres]
Seconds = Annotated[float, Meta(ge=0, le=1e9)]
SmallDb = Annotated[float, Meta(ge=-50, le=50)]


class User(Struct, frozen=True, forbid_unknown_fields=True):
    at: Point
    path: list[Point] = []
    speed_mps: Annotated[float, Meta(ge=0, le=1000)] = 1.4
    tx_power_dbm: LevelDb | None = None


class ScenarioEvent(Struct, frozen=True, forbid_unknown_fields=True):
    at_s: Seconds
    event: Literal["join", "leave", "fail", "block", "lose", "delay"]
    node: str | None = None
    until_s: Seconds | None = None
    to: Literal["relay", "dest"] | None = None
    loss_db: Annotated[float, Meta(ge=0, le=400)] | None = None
    share: Annotated[float, Meta(ge=0, le=1)] | None = None
    delay_ms: Annotated[float, Meta(ge=0, le=60_000)] | None = None

    def __post_init__(self) -> None:
        needs, may = _EVENT_KEYS[self.event]
        for key in self.__struct_fields__[2:]:
            if getattr(self, key) is None and key in needs:
                raise FieldError(f"the event {self.event} needs the key {key}")
            if getattr(self, key) is not None and key not in needs + may:
                raise FieldError(f"the event {self.event} takes no {key}", key)
        if self.until_s is not None and self.until_s <= self.at_s:
            raise FieldError("until_s must come after at_s", "until_s")

    def holds(self, time_s: float) -> bool:
        return self.at_s <= time_s and (self.until_s is None or time_s < self.until_s)


_EVENT_KEYS: dict[str, tuple[list[str], list[str]]] = {
    "join": (["node"], []),
    "leave": (["node"], []),
    "fail": (["node"], ["until_s"]),
    "block": (["node"], ["until_s", "to", "loss_db"]),
    "lose": ([], ["until_s", "node", "share"]),
    "delay": (["delay_ms"], ["until_s", "node"]),
}


class Scenario(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A site for the mock radios. The defaults are the paper's."""

    users: dict[str, User]
    relay: Point = (250, 300)
    dest: Point = (250, 500)
    seed: Annotated[int, Meta(ge=0, le=2**32)] = 1
    seconds: Annotated[float, Meta(ge=0.1, le=1e9)] = 5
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
            fixed = {"join": (), "leave": (), "block": (RELAY,)}.get(event.event, (RELAY, DEST))
            if event.node is not None and event.node not in (*self.users, *fixed):
                allowed = " or ".join(("one of the users", *fixed))
                raise FieldError(f"node: {shown(event.node)} must be {allowed}", "events", index, "node")

    def state(self, node: str, time_s: float) -> Literal["on", "away", "failed"]:
        """A user whose first event is `join` is away until then."""
        own = [event for event in self.events if event.node == node]
        moves = sorted((event.at_s, event.event) for event in own if event.event in ("join", "leave"))
        past = [move for at_s, move in moves if at_s <= time_s]
        if moves and (past[-1] == "leave" if past else moves[0][1] == "join"):
            return "away"
        return "failed" if any(event.event == "fail" and event.holds(time_s) for event in own) else "on"


Event = ScenarioEvent
