"""Every message, as a type. The decoders and the JSON Schemas are generated from these."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

RELAY, DEST = "relay", "dest"
TOPIC = b"schedule"
CONTROL, BROADCAST = "tcp://127.0.0.1:5570", "tcp://127.0.0.1:5571"
MAX_USERS = 1024
MAX_BYTES = 256 * 1024
MAX_NAME_LENGTH = 64
LOWEST_DB, HIGHEST_DB = -200, 150

Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Id = int | float | Annotated[str, Meta(max_length=256)] | None
Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
SnrDb = Annotated[float, Meta(ge=LOWEST_DB, le=HIGHEST_DB)]
LevelDb = Annotated[float, Meta(ge=-300, le=100)]
ChangeDb = Annotated[float, Meta(ge=0, le=100)]
MaxSlots = Annotated[int, Meta(ge=1, le=4096)]
Mode = Literal["af", "df", "auto", "mixed"]
Solver = Literal["auto", "cpsat", "paper"]
LIVE_SETTINGS = ("mode", "solver", "max_slots", "change_db", "min_snr_db")


def check_name(name: str) -> None:
    """Names reach logs and terminals, so they hold no control characters."""
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise ValueError(f"a name is 1 to {MAX_NAME_LENGTH} printable characters, not {name[:80]!r}")


def is_link(tx: str, rx: str) -> bool:
    """Whether the model has a use for this link."""
    return tx != DEST and (rx in (RELAY, DEST))


class Part(Struct, frozen=True, omit_defaults=True):
    pass


class Message(Part, frozen=True, kw_only=True, tag_field="type"):
    v: Literal[1]
    id: Id = None


class Link(Part, frozen=True):
    """An estimate, in exactly one of four units. `relay` to `relay` is the self-interference."""

    tx: Name
    rx: Name
    snr_db: SnrDb | None = None
    snr: Annotated[float, Meta(ge=0, le=10 ** (HIGHEST_DB // 10))] | None = None
    gain_db: LevelDb | None = None
    rssi_dbm: LevelDb | None = None


class Report(Message, frozen=True, kw_only=True, tag="report"):
    """Estimates of links that `node` is an end of."""

    node: Name
    links: list[Link]
    seq: Count | None = None
    following: Count | None = None


class Leave(Message, frozen=True, kw_only=True, tag="leave"):
    """Forget every link of `node`."""

    node: Name


class GetSchedule(Message, frozen=True, kw_only=True, tag="get_schedule"):
    """Ask for the newest schedule."""


class GetStatus(Message, frozen=True, kw_only=True, tag="status"):
    """Ask for the daemon's state."""


class Set(Message, frozen=True, kw_only=True, tag="set"):
    """Change one or more settings. A null `max_slots` means one turn a user."""

    mode: Mode | UnsetType = UNSET
    solver: Solver | UnsetType = UNSET
    max_slots: MaxSlots | UnsetType | None = UNSET
    change_db: ChangeDb | UnsetType = UNSET
    min_snr_db: SnrDb | UnsetType = UNSET


class Ok(Message, frozen=True, kw_only=True, tag="ok"):
    """The request was valid. `note` says why it had less than its usual effect."""

    note: str | None = None


class Error(Message, frozen=True, kw_only=True, tag="error"):
    """The request was refused, and changed nothing."""

    code: str
    message: str


class Forward(Part, frozen=True):
    """The relay sends on what it heard in the slot before."""

    user: str
    action: Literal["af", "df"]


class Slot(Part, frozen=True):
    """Who transmits. Everybody who is not named is silent."""

    tx: str | None
    relay: Forward | None
    snr_db: float | None = None


class Share(Part, frozen=True):
    rate_bps: float


class Schedule(Message, frozen=True, kw_only=True, tag="schedule"):
    """The slots of every frame from `start_frame` on."""

    run: str
    seq: int
    start_frame: int
    frame_us: Annotated[int, Meta(ge=1)]
    hold_ms: int
    slots: list[Slot]
    users: dict[str, Share]
    excluded: dict[str, str]
    min_rate_bps: float
    bound_bps: float
    optimal: bool
    solver: str
    bandwidth_hz: float | None = None
    note: str | None = None


class LinkState(Part, frozen=True):
    tx: str
    rx: str
    snr_db: float
    age_ms: int


class Status(Message, frozen=True, kw_only=True, tag="status"):
    """The daemon's state. The baselines are for the users and gains of `schedule`."""

    uptime_s: float
    mode: Mode
    solver: Solver
    max_slots: int | None
    change_db: float
    min_snr_db: float
    schedule: Schedule
    links: list[LinkState]
    bottleneck: str | None
    lagging: dict[str, int]
    direct_bps: float
    half_duplex_bps: float
    reports: int
    refusals: dict[str, int]
    problems: list[str]


Request = Report | Leave | GetSchedule | GetStatus | Set
Reply = Ok | Error | Schedule | Status
