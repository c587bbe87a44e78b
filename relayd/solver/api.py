"""The public `solve` and `score`: plain arguments in, a plan out."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any

from relayd.inputs.rates import Rates, rate_table
from relayd.model.network import Assignment, Network, Turn
from relayd.model.options import OptionError, Options
from relayd.model.ratetable import SHANNON
from relayd.model.terms import DEFAULT_FRAME_US
from relayd.solver import pipeline
from relayd.solver.given import plan_of
from relayd.solver.plan import Plan


def solve(
    network: Network,
    mode: str = "auto",
    solver: str = "auto",
    time_limit: float = 1.0,
    max_slots: int | None = None,
    *,
    previous: Sequence[Turn | Assignment] = (),
    epsilon: float = 0.01,
    relay_backoff_db: float = 0.0,
    rates: Rates = SHANNON,
    margin_db: float = 0.0,
    guard_us: float = 0,
    reserved_us: float = 0,
    frame_us: float = DEFAULT_FRAME_US,
    weights: Mapping[str, float] | None = None,
    demands_bps: Mapping[str, float] | None = None,
) -> Plan:
    """Find the frame with the highest minimum rate, and a bound that no frame beats.

    Args:
        network: The users and the SNRs of their links.
        mode: Which frames are allowed. In "af" the relay amplifies every turn and in "df" it decodes every
            turn; "auto" is the better of those two. "mixed" chooses for each turn, and may leave the relay
            silent. "hybrid" may also give the relay a slot to itself.
        solver: "auto", or "cpsat" to have OR-Tools' CP-SAT prove the plan, or "paper" for the paper's own
            algorithm, which knows only the modes "af", "df" and "auto" on an ideal radio.
        time_limit: Seconds. When they run out you get the best plan so far, with a true bound.
        max_slots: Let users take several turns, in a frame of at most this many slots. None is one turn each.
        previous: An earlier plan's `assignments` or `turns`. They are kept unless another frame is better.
        epsilon: The gap at which solver "paper" stops.
        relay_backoff_db: How far the relay may turn its power down, slot by slot. Only for mode "hybrid".
        rates: The radio's rates: "shannon", "cqi", "wifi", "mock", the path of a CSV file with the columns
            name, snr_db and bits_per_hz, or rows of those three. A user who can reach no row is left out,
            and so are as few others as possible if not all fit in a frame. `Plan.excluded` lists them.
        margin_db: Taken off each turn's SNR before its rate is looked up.
        guard_us: The time that is unused at the end of each slot.
        reserved_us: The time that is unused at the end of each frame.
        frame_us: The frame's length. It matters only with `guard_us` or `reserved_us`.
        weights: By user's name, how many times the common rate that user should get. The others have 1.
        demands_bps: By user's name, the rate that is enough for that user. The others want all that they can
            get. A user with 0 is idle, and has no turn.

    Raises:
        ValueError: An argument is out of range or does not go with another, or the rate table is unreadable.

    >>> network = Network(["a", "b"], snr_sd=[1.2, 30.0], snr_sr=[5.0, 80.0], snr_rd=62.5)
    >>> plan = solve(network, mode="af")
    >>> [turn.user for turn in plan.turns], round(plan.min_rate_bps / 1e6, 1), plan.optimal
    (['a', 'b'], 20.2, True)
    >>> [turn.mcs for turn in solve(network, mode="hybrid", relay_backoff_db=30, rates="cqi").assignments]
    ['CQI 7', 'CQI 8']
    """
    if not time_limit >= 0:
        raise ValueError(f"time_limit must be zero or more seconds, not {time_limit}")
    if not 0 < epsilon < 1:
        raise ValueError(f"epsilon must lie between 0 and 1, not {epsilon}")
    options = _options(
        network,
        mode=mode,
        solver=solver,
        max_slots=max_slots,
        relay_backoff_db=relay_backoff_db,
        rates=rates,
        margin_db=margin_db,
        guard_us=guard_us,
        reserved_us=reserved_us,
        frame_us=frame_us,
        weights=weights,
        demands_bps=demands_bps,
    )
    return pipeline.solve(network, options, time_limit, previous, epsilon)


def score(network: Network, assignments: Sequence[Assignment | Turn], **settings: Any) -> Plan:
    """The plan of a frame of your own: what it gives each user, and a bound that no frame beats.

    Args:
        network: The users and the SNRs of their links.
        assignments: The turns, in order. A user may have several, or none and a rate of 0. They need not keep
            to `mode` or `max_slots`. Each turn gets the best row that it reaches, whatever its `mcs`.
        settings: The keywords of `solve`. Those that only steer its search have no effect.

    Raises:
        ValueError: No radio could follow the frame, or a setting is out of range.

    >>> network = Network(["a", "b"], snr_sd=[1.2, 30.0], snr_sr=[5.0, 80.0], snr_rd=62.5)
    >>> plan = score(network, [Assignment("b", "af"), Assignment("a", "af")], mode="af")
    >>> round(plan.min_rate_bps / 1e6, 1), round(plan.bound_bps / 1e6, 1)
    (18.7, 20.2)
    """
    signature(solve).bind(network, **settings)  # a TypeError for any other keyword
    for key in ("time_limit", "previous", "epsilon"):
        settings.pop(key, None)
    return plan_of(network, _options(network, **settings), assignments)


def _options(network: Network, rates: Rates = SHANNON, **settings: Any) -> Options:
    by_user = {key: settings.pop(key, None) for key in ("weights", "demands_bps")}
    given = {key: values for key, values in by_user.items() if values is not None}
    options = Options(rates=rate_table(rates, network.bandwidth_hz), **settings, **given)
    options.refuse_resting()
    for key, values in given.items():
        strangers = set(values).difference(network.users)
        if strangers:
            raise OptionError(f"{key} names {min(strangers, key=str)!r}, who is not in the network", key)
    return options
