"""Every message, as a type. The decoders and the JSON Schemas are generated from these."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from msgspec import NODEFAULT, UNSET, Meta, Struct, UnsetType, defstruct, structs

from relayd.model.nodes import HIGHEST_DB, MAX_NAME_LENGTH
from relayd.model.terms import RelayAction
from relayd.protocol.settings import DEFAULT_SCHEDULER, LIVE_SETTINGS, LiveSettings, SnrDb, Weight

TOPIC = b"schedule"
CONTROL, BROADCAST = "tcp://127.0.0.1:5570", "tcp://127.0.0.1:5571"
MAX_BYTES = 256 * 1024
MAX_LABEL_LENGTH = 200
LOWEST_LEVEL_DB, HIGHEST_LEVEL_DB = -300, 100

Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
Id = int | float | Annotated[str, Meta(max_length=256)] | None
Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
LevelDb = Annotated[float, Meta(ge=LOWEST_LEVEL_DB, le=HIGHEST_LEVEL_DB)]


class Part(Struct, frozen=True, omit_defaults=True):
    """Anything on the wire. A field at its default is left out."""


class Message(Part, frozen=True, kw_only=True, tag_field="type"):
    """A request or a reply. `v` is the protocol's version, and a reply repeats its request's `id`."""

    v: Literal[1]
    id: Id = None


if TYPE_CHECKING:

    class _WithSettings(Message, LiveSettings, frozen=True, kw_only=True): ...

    class _WithChanges(_WithSettings, frozen=True, kw_only=True): ...

else:
    # A struct cannot inherit fields from two bases, so the live settings are copied in.
    _FIELDS = structs.fields(LiveSettings)
    # Every daemon sends these. For the others, a status from an older one means the default.
    _IN_EVERY_STATUS = ("mode", "solver", "max_slots", "change_db", "min_snr_db")
    _WithSettings = defstruct(
        "_WithSettings",
        [(f.name, f.type, NODEFAULT if f.name in _IN_EVERY_STATUS else f.default) for f in _FIELDS],
        bases=(Message,),
        kw_only=True,
    )
    _WithChanges = defstruct(
        "_WithChanges", [(f.name, f.type | UnsetType, UNSET) for f in _FIELDS], bases=(Message,), kw_only=True
    )


class Link(Part, frozen=True):
    """An estimate of one link, in exactly one of four units.

    Attributes:
        tx: The sender: a user or `relay`.
        rx: The receiver: `relay` or `dest`. From `relay` to `relay` is the self-interference.
        snr_db: The signal over the receiver's noise, in decibels.
        snr: The same as a ratio. 0 is an unheard link.
        gain_db: The channel's gain. The daemon knows the sender's power and the receiver's noise.
        rssi_dbm: The received level. The daemon knows the receiver's noise.
    """

    tx: Name
    rx: Name
    snr_db: SnrDb | None = None
    snr: Annotated[float, Meta(ge=0, le=10 ** (HIGHEST_DB // 10))] | None = None
    gain_db: LevelDb | None = None
    rssi_dbm: LevelDb | None = None


class Delivered(Part, frozen=True):
    """The destination's running totals for one user. A total that falls means that it has restarted.

    Attributes:
        packets: Packets that were expected, the failed ones too.
        failed: Those that did not arrive whole.
        bytes: The payload that arrived.
        snr_db: The mean measured SNR since the last report, if the radio knows it.
    """

    packets: Count
    failed: Count
    bytes: Count
    snr_db: SnrDb | None = None


class Queue(Part, frozen=True):
    """A user's queue of payload. A total that falls means that the user has restarted.

    Attributes:
        offered_bytes: A running total of all that was handed to the radio, the dropped bytes too.
        waiting_bytes: What is in the queue now.
        dropped_bytes: A running total of what was given up.
        oversize_bytes: The part of `dropped_bytes` that was in packets too large for any slot.
    """

    offered_bytes: Count
    waiting_bytes: Count
    dropped_bytes: Count = 0
    oversize_bytes: Count = 0


class Confirmed(Part, frozen=True):
    """A leased schedule that a node has heard. It sends under no older one from this one's `until_frame`."""

    run: Name
    seq: Count


class Report(Message, frozen=True, kw_only=True, tag="report"):
    """Estimates of links that `node` is an end of, and how the node is doing."""

    node: Name
    links: list[Link]
    seq: Count | None = None
    following: Count | None = None
    sent_us: Count | None = None
    """The node's Unix time when it sent this."""
    late_frames: Count | None = None
    """A running count of the frames that the node has missed."""
    delivered: dict[Name, Delivered] | None = None
    """By user, and only from the destination."""
    queue: Queue | None = None
    """Only from a user. One that reports no queue always has data."""
    fault: Annotated[str, Meta(min_length=1, max_length=MAX_LABEL_LENGTH)] | None = None
    """What the radio knows to be wrong with itself, such as "its sink has stopped taking samples"."""
    confirmed: Confirmed | None = None
    """Under a lease, the newest schedule that the node has heard. It lets a new order start early."""


class Leave(Message, frozen=True, kw_only=True, tag="leave"):
    """Forget every link of `node`."""

    node: Name


class GetSchedule(Message, frozen=True, kw_only=True, tag="get_schedule"):
    """Ask for the newest schedule."""


class GetStatus(Message, frozen=True, kw_only=True, tag="status"):
    """Ask for the daemon's state."""


class Set(_WithChanges, frozen=True, kw_only=True, tag="set"):
    """Change one or more live settings, or give some back to the configuration file."""

    weights: dict[Name, Weight] = {}
    """Users who are not named keep theirs."""
    unset: list[Name] = []
    """Settings, or `weights`, that take the file's value again."""

    def changes(self) -> dict[str, Any]:
        """The live settings that the request gives."""
        given = {name: getattr(self, name) for name in LIVE_SETTINGS}
        return {name: value for name, value in given.items() if value is not UNSET}


class Mark(Message, frozen=True, kw_only=True, tag="mark"):
    """Label this moment in the journal."""

    text: Annotated[str, Meta(min_length=1, max_length=MAX_LABEL_LENGTH)]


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
    action: RelayAction
    power_db: float | None = None
    """Relative to its full power, and absent at full power."""


class Slot(Part, frozen=True):
    """Who transmits in one slot. Everybody who is not named is silent.

    Attributes:
        tx: The user who sends, or None.
        relay: The `user` whom the relay forwards, its `action` and its `power_db`; or None.
        snr_db: The predicted SNR of the turn that begins here.
        mcs: The name of the turn's row in the rate table, if there is a table.
    """

    tx: str | None
    relay: Forward | None
    snr_db: float | None = None
    mcs: str | None = None


class Share(Part, frozen=True):
    """What a schedule promises one user."""

    rate_bps: float
    weight: float = 1.0
    demand_bps: float | None = None
    """With `follow_demand`, the rate that the user wants. Absent if it wants all that it can get."""
    window_bps: float | None = None
    """With `fairness_ms`, its mean promise over the window. `rate_bps` is 0 while it waits for a turn."""
    own_margin_db: float = 0.0
    """With `target_loss`, the user's own margin when this was made."""


class Schedule(Message, frozen=True, kw_only=True, tag="schedule"):
    """The slots of every frame from `start_frame` on.

    Attributes:
        run: Changes when the daemon restarts.
        seq: Rises with each new schedule of a run.
        start_frame: Frame k starts k * `frame_us` microseconds after the Unix epoch.
        frame_us: The length of a frame.
        hold_ms: A radio that hears no schedule for this long stops sending.
        slots: The frame's slots, in order. They are equally long.
        users: Each scheduled user's `rate_bps` and `weight`.
        excluded: Why each of the others is left out.
        min_rate_bps: The lowest rate, with each divided by its user's weight.
        bound_bps: No frame has a higher minimum.
        optimal: Whether the minimum is proven to be the highest.
        solver: The stage that gave the bound.
        bandwidth_hz: The channel's width.
        note: Why the schedule is not what the settings ask for.
        guard_us: Unused at the end of each slot.
        reserved_us: Unused at the end of each frame.
        until_frame: With a lease, the first frame in which it may no longer be followed.
        mcs_bits_per_hz: What each row carries, for the rows that the slots name.
        margin_db: What was taken off each slot's `snr_db` before its rate was looked up.
        scheduler: The scheduler that made this frame. It is not the setting's while that one fails.
        handover: The nodes that are to confirm it at once. Its lease is short, since a new order waits.
        sent_us: With a lease, the daemon's Unix time at this broadcast.
    """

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
    guard_us: int = 0
    reserved_us: int = 0
    until_frame: int | None = None
    mcs_bits_per_hz: dict[str, float] = {}
    margin_db: float = 0.0
    scheduler: str = DEFAULT_SCHEDULER
    handover: list[str] = []
    sent_us: int | None = None


class LinkState(Part, frozen=True):
    """A live estimate."""

    tx: str
    rx: str
    snr_db: float
    age_ms: int


class NodeState(Struct, frozen=True):
    """The health of a node that reports. What its reports do not tell is null."""

    heard_ms: int
    """How long ago it last reported."""
    following: int | None = None
    clock_offset_us: int | None = None
    """Its clock less the daemon's, and less the network's shortest delay."""
    late_frames: int | None = None
    trouble: list[str] = []
    """Any of quiet, fault, twice, clock and late."""


class DeliveryState(Struct, frozen=True):
    """What the destination got from one user in the last few seconds, and the promise for the same time."""

    goodput_bps: float
    predicted_rate_bps: float
    packet_error_rate: float | None
    """Null if there was no packet."""
    totals: Delivered
    """Since the daemon started."""
    short: bool = False
    """Whether it gets far less than promised, and is named in `problems`."""


class TrafficState(Struct, frozen=True):
    """What one user's queue reports show."""

    offered_bps: float
    """The mean over the last few seconds."""
    waiting_bytes: int
    dropped_bps: float
    """The mean over the same time."""
    dropped_bytes: int
    """Since the daemon started."""
    satisfied: bool = False
    """Whether it gets all that it offers: its queue drains, and next to nothing is dropped."""


NoticeKind = Literal["start", "settings", "mark", "join", "leave", "expiry", "trouble", "recovery"]


class Notice(Part, frozen=True):
    """Something that happened, as a sentence."""

    unix_us: int
    kind: NoticeKind
    text: str
    node: str | None = None
    trouble: str | None = None
    """For `trouble` and `recovery`: its kind, which docs/protocol.md lists. The daemon's own has no node."""
    began_us: int | None = None
    """For `trouble` and `recovery`: the Unix time at which the trouble began, which is before it is noticed.

    A trouble of the kind `stall` has no recovery: the daemon stood still from `began_us` to `unix_us`.
    """
    step_us: int | None = None
    """For a trouble of the kind `clock_step`, which has no recovery: how far the daemon's clock was set."""


class Status(_WithSettings, frozen=True, kw_only=True, tag="status", omit_defaults=False):
    """The daemon's state. Each live setting is a field too, with the value that is in force.

    Attributes:
        uptime_s: Seconds since the daemon started.
        schedule: The newest schedule.
        links: Each live estimate.
        bottleneck: The user with the lowest rate for its weight.
        lagging: The nodes that follow an old schedule, with its `seq`.
        direct_bps: The minimum rate that the scheduled users would have without the relay.
        half_duplex_bps: The same with a half-duplex relay.
        reports: How many reports were accepted.
        refusals: How many requests were refused, by code.
        problems: A sentence for each thing that is wrong.
        weights: The users' weights, where they are not 1.
        lease_ms: The lease, if there is one.
        overrides: The settings that an operator has set, and that the file does not decide.
        advice: Sentences that name a setting which would help.
        nodes: The health of each node that reports.
        delivered: What arrived from each user. Empty if the destination reports no totals.
        user_margins_db: Each user's own margin, under `target_loss`.
        notices: The last things that happened, oldest first.
        lag_ms: How far the daemon is behind with its requests.
        traffic: What each user offers, has waiting and drops. Only for the users who report a queue.
    """

    uptime_s: float
    schedule: Schedule
    links: list[LinkState]
    bottleneck: str | None
    lagging: dict[str, int]
    direct_bps: float
    half_duplex_bps: float
    reports: int
    refusals: dict[str, int]
    problems: list[str]
    weights: dict[str, float] = {}
    lease_ms: int | None = None
    overrides: list[str] = []
    advice: list[str] = []
    nodes: dict[str, NodeState] = {}
    delivered: dict[str, DeliveryState] = {}
    user_margins_db: dict[str, float] = {}
    notices: list[Notice] = []
    lag_ms: int = 0
    traffic: dict[str, TrafficState] = {}


Request = Report | Leave | GetSchedule | GetStatus | Set | Mark
Reply = Ok | Error | Schedule | Status
