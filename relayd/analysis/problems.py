"""The sentences at the top of a report: causes first, then their effects, then the recording's own flaws."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby

from relayd.analysis.accounts import SHORTEST_OUTAGE_S
from relayd.analysis.results import TroubleSummary, UserSummary
from relayd.control.health.troubles import cause_rank
from relayd.formatting import count, date, duration, listed

_WELL_MEASURED = 0.9
"""If totals cover less than this share of a user's time, its goodput is not that of the whole selection."""
_SENTENCES_A_KIND = 3
"""If more users than this have one kind of trouble, they share a sentence."""


@dataclass
class RecordingFlaws:
    """What a report finds wrong by itself, without a notice from the daemon.

    Attributes:
        down_s: The time between runs.
        stand_ins_s: How long frames were by another scheduler, by the one that was set and that other one.
        first_start_s: If no schedule went on the air, how long after the end the first was to start.
        flooders: The nodes whose reports were thinned.
        lost: How many events the recording lacks.
    """

    down_s: float = 0.0
    stand_ins_s: defaultdict[tuple[str, str], float] = field(default_factory=lambda: defaultdict(float))
    first_start_s: float | None = None
    flooders: dict[str, None] = field(default_factory=dict)
    lost: int = 0


def problems(
    troubles: Sequence[TroubleSummary], users: Mapping[str, UserSummary], flaws: RecordingFlaws
) -> list[str]:
    """All the sentences. `troubles` come with their causes first."""
    said = [f"the daemon was down for {duration(flaws.down_s)} between runs"] if flaws.down_s else []
    for _, group in groupby(troubles, lambda trouble: cause_rank(trouble.node, trouble.kind)):
        longest, *others = alike = list(group)
        if len(alike) <= _SENTENCES_A_KIND:
            said += map(_sentence, alike)
        else:
            seconds = {trouble.node or "": trouble.seconds for trouble in others}
            said.append(f"{_sentence(longest)}; likewise {_longest(seconds)}")
    said += [
        f"{made_by} made the frames for {duration(seconds)} while the scheduler was set to {wanted}"
        for (wanted, made_by), seconds in flaws.stand_ins_s.items()
        if seconds >= SHORTEST_OUTAGE_S
    ]
    if flaws.first_start_s is not None:
        said.append(
            f"no schedule went on the air: the first was due {duration(flaws.first_start_s)} after the end"
        )
    said += _effects(users)
    if flaws.flooders:
        said.append(f"{listed(list(flaws.flooders))} reported so often that only some reports were recorded")
    if flaws.lost:
        said.append(f"the recording lacks {count(flaws.lost, 'event')}")
    return said


def _sentence(trouble: TroubleSummary) -> str:
    """The daemon's own words for a stall or a silence have a length in them that is not the whole."""
    length, first = duration(trouble.seconds), f"{date(trouble.first_unix_us)}Z"
    when = f"from {first}" if trouble.spells == 1 else f"in {count(trouble.spells, 'spell')} from {first} on"
    if trouble.kind == "stall":
        return f"the daemon stood still for {length}, {when}"
    if trouble.kind == "quiet":
        return f"nothing was heard from {trouble.node} for {length}, {when}"
    if trouble.kind == "clock_step":
        later = f", and was set {count(trouble.spells - 1, 'more time')}" if trouble.spells > 1 else ""
        return f"{trouble.text}, at {first}{later}"
    return f"{trouble.text} (for {length}, {when})"


def _effects(users: Mapping[str, UserSummary]) -> Iterator[str]:
    silent = {name: user.silent_s for name, user in users.items() if user.silent_s}
    off_air = {name: user.off_air_s for name, user in users.items() if user.off_air_s >= SHORTEST_OUTAGE_S}
    unmeasured = {
        name: user.seconds - user.measured_s
        for name, user in users.items()
        if 0 < user.measured_s < min(_WELL_MEASURED * user.seconds, user.seconds - SHORTEST_OUTAGE_S)
    }
    if silent:
        yield f"nothing arrived from {_longest(silent)}, in spite of the schedule"
    if off_air:
        yield f"no schedule on the air had a rate for {_longest(off_air)}"
    if unmeasured:
        yield f"the destination reported no totals for {_longest(unmeasured)}, and the rates leave that out"


def _longest(seconds: Mapping[str, float]) -> str:
    """The users with the longest times, each with its time."""
    users = sorted(seconds, key=lambda user: -seconds[user])
    return listed([f"{user} ({duration(seconds[user])})" for user in users])
