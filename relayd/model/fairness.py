"""Who the weakest user is. Rates, weights and demands go by the users' names.

A user without a weight has 1. One without a demand wants all that it can get, and a demand of 0 is idle.
"""

from collections.abc import Mapping
from math import inf

DEMAND_MET = 1 - 1e-9
"""A rate of this share of a demand meets it, so that rounding error cannot leave a user wanting."""
ByUser = Mapping[str, float]


def weakest_first(
    rates_bps: ByUser, weights: ByUser | None = None, demands_bps: ByUser | None = None
) -> list[str]:
    """The users who want more than they get, then those whose demand is met, and last the idle.

    Each group is in the order of rate over weight, and users who tie keep the order that they came in.

    >>> weakest_first({"a": 6.0, "b": 4.0, "c": 1.0, "d": 0.0}, {"a": 2}, {"c": 1.0, "d": 0.0})
    ['a', 'b', 'c', 'd']
    """
    weight_of, demand_of = (weights or {}).get, (demands_bps or {}).get

    def rank(user: str) -> tuple[bool, bool, float]:
        rate, demand = rates_bps[user], demand_of(user, inf)
        return demand == 0, rate >= demand * DEMAND_MET, rate / weight_of(user, 1.0)

    return sorted(rates_bps, key=rank)


def weakest(
    rates_bps: ByUser, weights: ByUser | None = None, demands_bps: ByUser | None = None
) -> str | None:
    """The first of `weakest_first`, or None if there are no users."""
    return next(iter(weakest_first(rates_bps, weights, demands_bps)), None)


def weakest_bps(rates_bps: ByUser, weights: ByUser | None = None, demands_bps: ByUser | None = None) -> float:
    """The weakest user's rate over its weight, or 0 if there are no users."""
    user = weakest(rates_bps, weights, demands_bps)
    return 0.0 if user is None else rates_bps[user] / (weights or {}).get(user, 1.0)
