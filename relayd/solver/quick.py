"""The first stage: the weakest user's bound, the previous frame, two obvious orders and a short search."""

from collections.abc import Sequence
from math import inf

from relayd.model.network import Action, Network, Step, Turn
from relayd.model.rates import bits, fresh_snr
from relayd.solver.problem import Scheme
from relayd.solver.progress import Progress
from relayd.solver.search import POSING, Search

AF, DF, DIRECT = Scheme(("af",)), Scheme(("df",)), Scheme(("direct",), closed=True)
_ANY: tuple[Action, ...] = ("af", "df", "direct")

SCHEMES = {
    "af": (AF,),
    "df": (DF,),
    "auto": (AF, DF),
    # The last two include the first three, which are there so that `mixed` never ends up behind them.
    "mixed": (DIRECT, AF, DF, Scheme(_ANY, closed=True), Scheme(_ANY)),
    "direct": (DIRECT,),  # what the daemon is left with when there is no relay
}
ACTIONS = {mode: {a for scheme in schemes for a in scheme.actions} for mode, schemes in SCHEMES.items()}


def best_snrs(network: Network, actions: Sequence[Action]) -> list[float]:
    """The most that each user can get from a turn: a fresh slot, with the action that suits it."""
    rd = network.snr_rd
    links = list(zip(network.snr_sd, network.snr_sr, strict=True))
    each = [[fresh_snr(action, sd, sr, rd) for sd, sr in links] for action in actions]
    return each[0] if len(each) == 1 else list(map(max, *each))


def start(network: Network, mode: str, previous: Sequence[Step] = ()) -> Progress:
    """A first frame and bound, in about the time of a sort. `previous` wins ties."""
    progress = Progress(network)
    sds, srs, rd, bounds = network.snr_sd, network.snr_sr, network.snr_rd, progress.bounds
    # The weakest relayed copy has the most need of a clean direct one.
    order = sorted(range(len(srs)), key=srs.__getitem__)
    if previous:
        progress.offer(previous)
    for scheme in SCHEMES[mode]:
        action, several = scheme.actions[0], len(scheme.actions) > 1
        slot_hz = network.bandwidth_hz / (len(order) + (not scheme.closed) or 1)
        # No user beats its own best turn. The first in that order is usually the one that settles it.
        bound_bps = (
            inf
            if several or not order
            else slot_hz * bits(fresh_snr(action, sds[order[0]], srs[order[0]], rd))
        )
        if not (several or progress.reaches(bound_bps)):
            progress.offer([(user, action) for user in order])
        if not progress.reaches(bound_bps):
            bound_bps = slot_hz * bits(min(best_snrs(network, scheme.actions), default=0.0))
        bounds[scheme] = bound_bps, "bound"
    return progress


def search(progress: Progress, effort: int, until: float = inf) -> None:
    schemes = progress.unproven()
    for scheme in schemes:
        share = effort // len(schemes)
        if share > POSING * len(progress.network.users):
            progress.narrow("search", scheme, Search(share, share // 6, until), until)


def carry_over(network: Network, mode: str, turns: Sequence[Turn]) -> list[Step]:
    """An earlier frame on today's network: without those who left, and with newcomers at its end."""
    index = {name: user for user, name in enumerate(network.users)}
    steps = [(index[name], action) for name, action in turns if name in index]
    actions = {action for _, action in steps}
    if not steps or not actions <= ACTIONS[mode] or (mode != "mixed" and len(actions) > 1):
        return []
    present = {user for user, _ in steps}
    if len(present) < len(index):
        steps += [(user, steps[-1][1]) for user in range(len(index)) if user not in present]
    return steps
