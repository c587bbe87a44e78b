"""The settings that can be changed while the daemon runs.

This is their only declaration. The configuration file, the messages `set` and `status`, and the command
line's options are all made from it.
"""

from typing import Annotated

from msgspec import Meta, Struct

from relayd.model.nodes import HIGHEST_DB, LOWEST_DB, MAX_NAME_LENGTH
from relayd.model.options import MAX_BACKOFF_DB, MAX_MARGIN_DB, MAX_WEIGHT, MIN_WEIGHT
from relayd.model.ratetable import SHANNON, RateTable
from relayd.model.terms import MAX_SLOTS, Mode, Solver

MAX_FRAME_US = 10_000_000
DEFAULT_SCHEDULER = "maxmin"
BUILT_IN_SCHEDULERS = (DEFAULT_SCHEDULER, "direct", "half_duplex", "random")
SnrDb = Annotated[float, Meta(ge=LOWEST_DB, le=HIGHEST_DB)]
Microseconds = Annotated[int, Meta(ge=0, le=MAX_FRAME_US)]
Weight = Annotated[float, Meta(ge=MIN_WEIGHT, le=MAX_WEIGHT)]


class LiveSettings(Struct, frozen=True, kw_only=True):
    """Each description is the option's help."""

    mode: Annotated[Mode, Meta(description="What the relay may do.")] = "auto"
    solver: Annotated[Solver, Meta(description="What finds and proves the schedule.")] = "auto"
    max_slots: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_SLOTS)] | None,
        Meta(description="Let weak users take several turns, in at most this many slots."),
    ] = None
    change_db: Annotated[
        float, Meta(ge=0, le=100, description="Solve again when a link has moved by this many dB.")
    ] = 0.5
    min_snr_db: Annotated[SnrDb, Meta(description="Leave out users whose best SNR is under this.")] = -10.0
    relay_backoff_db: Annotated[
        float,
        Meta(
            ge=0, le=MAX_BACKOFF_DB, description="In mode hybrid, how far the relay may turn its power down."
        ),
    ] = 0.0
    rates: Annotated[
        str | RateTable, Meta(description="The radio's rates: shannon, cqi, wifi, mock, or a CSV file.")
    ] = SHANNON
    """A file's rows travel with the setting, so neither the daemon nor a replay needs the file."""
    margin_db: Annotated[
        float,
        Meta(ge=0, le=MAX_MARGIN_DB, description="Taken off each turn's SNR before its rate is looked up."),
    ] = 0.0
    guard_us: Annotated[Microseconds, Meta(description="Time left unused at the end of each slot.")] = 0
    reserved_us: Annotated[Microseconds, Meta(description="Time left unused at the end of each frame.")] = 0
    forecast: Annotated[
        bool, Meta(description="Schedule on what each link is expected to be, not on what it last was.")
    ] = False
    target_loss: Annotated[
        Annotated[float, Meta(ge=0.0001, le=0.5)] | None,
        Meta(description="Move each user's own margin until this share of its packets fail."),
    ] = None
    scheduler: Annotated[
        Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)],
        Meta(description=f"What makes the frames: {', '.join(BUILT_IN_SCHEDULERS)}, or one of your own."),
    ] = DEFAULT_SCHEDULER
    fairness_ms: Annotated[
        Annotated[int, Meta(ge=10, le=600_000)] | None,
        Meta(description="Be fair over about this long, so that users send while their channel is good."),
    ] = None
    follow_demand: Annotated[
        bool, Meta(description="Give a user who reports its queue only the slots that it needs.")
    ] = False


LIVE_SETTINGS = LiveSettings.__struct_fields__
