"""What a user should be told about a plan: who was left out, and where it is not what was asked for."""

from relayd.model.frame import slot_count
from relayd.model.network import Network, to_db
from relayd.model.options import Options
from relayd.model.rates import best_snrs
from relayd.model.scoring import RateModel
from relayd.solver.incumbent import Incumbent
from relayd.solver.schemes import allowed_actions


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


def note_on(best: Incumbent, trouble: str | None = None) -> str | None:
    """The plan's note. `trouble` is a sentence on what went wrong in the solve, if anything did."""
    options = best.model.options
    if best.level_bps and not (trouble or options.max_slots or options.relay_backoff_db):
        return None
    notes = [options.resting, trouble, _too_few_slots(best), _no_rate(best)]
    return "; ".join(filter(None, notes)) or None


def _too_few_slots(best: Incumbent) -> str | None:
    max_slots, slots = best.model.options.max_slots, slot_count(best.steps)
    if max_slots and slots > max_slots:
        return f"max_slots {max_slots} is too small: one turn each takes {slots} slots, and is used"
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
    who = starved[0] if len(starved) == 1 else f"{starved[0]} and {len(starved) - 1} more"
    return f"no frame was found that serves everybody, and this one gives nothing to {who}"
