"""What a user should be told about a plan: who was left out, and where it is not what was asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from relayd.model.frame import slot_count
from relayd.model.network import Network, to_db
from relayd.model.options import Options
from relayd.model.rates import best_snrs
from relayd.model.scoring import RateModel
from relayd.model.terms import ACTIONS
from relayd.solver import initial
from relayd.solver.incumbent import Incumbent
from relayd.solver.schemes import allowed_actions, slot_limit

NO_ROOM = "no room in a frame with the others"
"""Why a user who could be served alone is left out."""


def unreachable(network: Network, options: Options) -> dict[str, str]:
    """The users who reach no row of the table even in a fresh slot, each with the reason."""
    if not options.rates:
        return {}
    model, slowest = RateModel(network, options), options.rates.useful[0]
    reasons = {}
    for user, snr in enumerate(best_snrs(network, allowed_actions(options))):
        if not model.bits(user, snr):
            needed_db = slowest.snr_db + to_db(model.margins[user])
            reason = f"reaches {to_db(snr):.1f} dB at best, and the lowest rate needs {needed_db:.1f} dB"
            reasons[network.users[user]] = reason if snr else "unheard"
    return reasons


def note_on(best: Incumbent, *others: str | None) -> str | None:
    """The plan's note. `others` are further sentences for it."""
    notes = [best.model.options.resting, *others, _too_few_slots(best), _no_rate(best)]
    return "; ".join(filter(None, notes)) or None


def left_out(excluded: Mapping[str, str], options: Options) -> str | None:
    """A sentence on the users for whom there was no room, if there are any."""
    users = [user for user, reason in excluded.items() if reason == NO_ROOM]
    is_unlimited = options.half_duplex and not options.max_slots
    cure = "a lower guard_us" if is_unlimited else "mode hybrid without max_slots"
    return f"{_gives_nothing_to(users)}; {cure} has more room" if users else None


def held_back(best: Incumbent, effort: int) -> str | None:
    """A sentence, if a search of `effort` shows that mode hybrid would do better without `max_slots`."""
    model, users = best.model, len(best.model.users)
    limit = slot_limit(model.options, users)
    if not (model.options.half_duplex and limit and limit < 2 * users):
        return None
    if best.reaches(model.fresh_level_bps(ACTIONS, limit + 1)):
        return None
    free = initial.start(RateModel(model.network, replace(model.options, max_slots=None)))
    initial.search(free, effort)
    if slot_count(free.steps) <= limit or best.reaches(free.level_bps):
        return None
    return (
        f"max_slots {limit} leaves too little room for half-duplex turns, and the minimum would be higher "
        f"without it; clear it, or raise it to {2 * users}"
    )


def _too_few_slots(best: Incumbent) -> str | None:
    max_slots, slots = best.model.options.max_slots, slot_count(best.steps)
    if max_slots and slots > max_slots:
        return f"max_slots {max_slots} is too small for one turn each, so the frame has {slots} slots"
    return None


def _no_rate(best: Incumbent) -> str | None:
    options, slots, users = best.model.options, slot_count(best.steps), best.model.network.users
    if best.level_bps or not (slots and any(best.model.demands)):
        return None
    if not options.airtime(slots):
        return (
            f"guard_us {options.guard_us:.10g} leaves no airtime in the {slots} slots that {len(users)} "
            "users need; lower guard_us or raise frame_us"
        )
    if not options.rates and options.max_slots != len(users):
        return None  # somebody is unheard, which no setting would change
    starved = [user for user, rate in zip(users, best.rates_bps, strict=True) if not rate] or users
    return _gives_nothing_to(starved)


def _gives_nothing_to(users: Sequence[str]) -> str:
    who = users[0] if len(users) == 1 else f"{users[0]} and {len(users) - 1} more"
    return f"this frame gives nothing to {who}"
