"""Sentences about a plan, a schedule or a status."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

from relayd.formatting import NAMES_LISTED, count, duration, in_words, listed
from relayd.model.nodes import DEST, LOWEST_DB, RELAY, Pair
from relayd.protocol.messages import Slot, Status
from relayd.protocol.settings import LIVE_SETTINGS, LiveSettings

NOBODY = "Nobody is scheduled"
NO_TURNS = "Nobody has a turn in this frame"
PREDICTED = "The rates are predicted: the destination does not report what is delivered"
ALL_SATISFIED = "Every user gets all that it offers"
_ALWAYS_SHOWN = ("mode", "solver")
_DECIBELS = re.compile(r"(-?\d+(?:\.\d+)?)(?= dB)")


def links_db(state: Status) -> dict[Pair, float]:
    """The SNR of each live link."""
    return {(link.tx, link.rx): link.snr_db for link in state.links}


def left_out(excluded: Mapping[str, str], most: int = NAMES_LISTED) -> list[str]:
    """A line for each reason why users are not scheduled, which names the first `most` of them.

    Reasons that differ only in their decibels count as one.

    >>> left_out({"a": "reaches -12.0 dB", "b": "unheard", "c": "reaches -15.5 dB"})
    ['Left out: a and c: each reaches -15.5 to -12.0 dB', 'Left out: b: unheard']
    """
    by_reason: defaultdict[str, list[str]] = defaultdict(list)
    for user, why in excluded.items():
        by_reason[_DECIBELS.sub("", why)].append(user)
    return [
        f"Left out: {listed(users, most)}: {_one_reason([excluded[user] for user in users])}"
        for users in by_reason.values()
    ]


def _one_reason(reasons: Sequence[str]) -> str:
    """Reasons of the same words as one, with the range of each figure that differs among them."""
    reason = "each " if len(reasons) > 1 and reasons[0].startswith("reaches") else ""
    for versions in zip(*map(_DECIBELS.split, reasons), strict=False):
        if len(set(versions)) == 1:
            reason += versions[0]
        else:
            reason += f"{min(versions, key=float)} to {max(versions, key=float)}"
    return reason


def hints(state: Status) -> list[str]:
    """The notes that are not problems: a stand-in scheduler, the schedule's note, advice, and who lags."""
    schedule, said = state.schedule, []
    if schedule.users and schedule.scheduler != state.scheduler:
        said.append(
            f"This frame is by {schedule.scheduler}, although the scheduler is set to {state.scheduler}"
        )
    if schedule.note:
        said.append(schedule.note)
    said += state.advice
    if state.lagging:
        behind = [f"{node} (on {seq or 'none'})" for node, seq in state.lagging.items()]
        said.append(f"Lagging behind schedule {schedule.seq}: {listed(behind)}")
    return said


def settings(live: LiveSettings | Status, weights: Mapping[str, float], lease_ms: int | None) -> str:
    """The mode and the solver, and each other setting that is not at its default."""
    defaults = LiveSettings()
    shown: dict[str, object] = {
        name: getattr(live, name)
        for name in LIVE_SETTINGS
        if name in _ALWAYS_SHOWN or getattr(live, name) != getattr(defaults, name)
    }
    if lease_ms:
        shown["lease_ms"] = lease_ms
    if weights:
        shown["weights"] = weights
    return "Settings: " + ", ".join(f"{name} {in_words(value)}" for name, value in shown.items())


def daemon(state: Status) -> list[str]:
    """Lines with the daemon's counters, its settings and the relay's links."""
    schedule = state.schedule
    counters = f"Schedule {schedule.seq} by {schedule.scheduler}; up {duration(int(state.uptime_s))}"
    counters += f", {count(state.reports, 'report')}"
    if state.lag_ms:
        counters += f", {duration(state.lag_ms / 1000)} behind with them"
    if state.refusals:
        counters += "; refused: " + ", ".join(f"{number} {code}" for code, number in state.refusals.items())
    said = [counters, settings(state, state.weights, state.lease_ms)]
    if state.overrides:
        said.append(f"Set by an operator: {', '.join(state.overrides)}")
    return [*said, _relay(state)]


def _relay(state: Status) -> str:
    heard = {link.rx: link for link in state.links if link.tx == RELAY and link.snr_db > LOWEST_DB}
    interference = f"{heard[RELAY].snr_db:.1f} dB" if RELAY in heard else "none"
    if DEST not in heard:
        return f"The destination does not hear the relay; self-interference {interference}"
    link = heard[DEST]
    return f"Relay to dest {link.snr_db:.1f} dB, {link.age_ms} ms old; self-interference {interference}"


def half_duplex_slots(slots: Sequence[Slot]) -> str | None:
    """How many turns are half duplex. The relay's slot at the end of a frame is not counted."""
    alone = sum(slot.tx is None for slot in slots[:-1])
    return f"Half duplex: the relay sends alone in {count(alone, 'slot')} within the frame" if alone else None
