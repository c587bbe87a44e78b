"""Sentences about a plan, a schedule or a status."""

from collections.abc import Iterable, Mapping, Sequence

from relayd.formatting import count, duration, in_words, listed, megabits
from relayd.model.nodes import DEST, LOWEST_DB, RELAY
from relayd.protocol.messages import Schedule, Slot, Status
from relayd.protocol.settings import LIVE_SETTINGS, LiveSettings

Pair = tuple[str, str]
"""A link's sender and receiver."""
NOBODY = "Nobody is scheduled"
NO_HALF_DUPLEX = "with a half-duplex relay, some user would get nothing"
PREDICTED = "The rates are predicted: the destination does not report what is delivered"
_ALWAYS_SHOWN = ("mode", "solver")


def proof(rate_bps: float, bound_bps: float, optimal: bool) -> str:
    """How good a minimum rate is known to be."""
    if optimal or not bound_bps:
        return "optimal (proven)"
    return f"at most {1 - rate_bps / bound_bps:.2%} under the optimum"


def verdict(rate_bps: float, bound_bps: float, optimal: bool, weighted: bool = False) -> str:
    """The minimum rate. If the users are `weighted`, it is of each rate over its user's weight."""
    unit = "Mb/s for a weight of 1" if weighted else "Mb/s"
    return f"Minimum rate {megabits(rate_bps)} {unit}, {proof(rate_bps, bound_bps, optimal)}"


def is_weighted(schedule: Schedule) -> bool:
    """Whether any scheduled user has a weight other than 1."""
    return any(share.weight != 1 for share in schedule.users.values())


def links_db(state: Status) -> dict[Pair, float]:
    """The SNR of each live link."""
    return {(link.tx, link.rx): link.snr_db for link in state.links}


def without_the_relay(users: Iterable[str], links_db: Mapping[Pair, float]) -> str:
    """Why the minimum rate of direct TDMA is 0."""
    direct_db = {user: links_db.get((user, DEST), LOWEST_DB) for user in users}
    # If all are heard, then it is the weakest who reaches no row of the rate table.
    weakest_db = min(direct_db.values(), default=LOWEST_DB)
    unreached = [user for user, snr_db in direct_db.items() if snr_db == weakest_db]
    return f"without the relay, {listed(unreached or ['some user'])} cannot be reached"


def comparison(
    rate_bps: float,
    direct_bps: float,
    half_duplex_bps: float,
    users: Iterable[str],
    links_db: Mapping[Pair, float],
) -> list[str]:
    """The minimum rate of these `users` against that of each baseline."""

    def times(name: str, baseline_bps: float) -> str:
        return f"{rate_bps / baseline_bps:.2f} times {name} ({megabits(baseline_bps)} Mb/s)"

    return [
        times("direct TDMA", direct_bps) if direct_bps else without_the_relay(users, links_db),
        times("half duplex", half_duplex_bps) if half_duplex_bps else NO_HALF_DUPLEX,
    ]


def left_out(excluded: Mapping[str, str]) -> list[str]:
    """Who is not scheduled, and why."""
    return [f"Left out: {user}: {why}" for user, why in excluded.items()]


def hints(state: Status) -> list[str]:
    """The notes that are not problems: the schedule's own, the advice, and the nodes that lag."""
    said = [state.schedule.note] if state.schedule.note else []
    said += state.advice
    if state.lagging:
        behind = [f"{node} (on {seq or 'none'})" for node, seq in state.lagging.items()]
        said.append(f"Lagging behind schedule {state.schedule.seq}: {listed(behind)}")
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
    refusals = ", ".join(f"{number} {code}" for code, number in state.refusals.items()) or "none"
    said = [
        f"Schedule {state.schedule.seq}, up {duration(int(state.uptime_s))}, "
        f"{count(state.reports, 'report')}; refused: {refusals}",
        settings(state, state.weights, state.lease_ms),
    ]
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
