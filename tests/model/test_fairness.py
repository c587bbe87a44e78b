"""The one definition of the weakest user."""

import pytest

from relayd.model.fairness import weakest, weakest_bps, weakest_first

RATES = {"a": 6.0, "b": 4.0, "c": 0.3, "d": 0.0}


@pytest.mark.parametrize(
    ("weights", "demands", "order", "lowest"),
    [
        (None, None, "dcba", 0),
        (None, {"d": 0}, "cbad", 0.3),
        (None, {"c": 0.1 + 0.2, "d": 0}, "bacd", 4),
        (None, {"c": 0.31, "d": 0}, "cbad", 0.3),
        ({"a": 3}, {"c": 0.3, "d": 0}, "abcd", 2),
        (None, {"a": 1, "b": 1, "c": 0.1, "d": 0}, "cbad", 0.3),
        (None, dict.fromkeys(RATES, 0), "dcba", 0),
    ],
)
def test_those_who_want_more_come_first_by_rate_over_weight(weights, demands, order, lowest):
    assert weakest_first(RATES, weights, demands) == list(order)
    assert (weakest(RATES, weights, demands), weakest_bps(RATES, weights, demands)) == (order[0], lowest)


def test_without_users_nobody_is_the_weakest():
    assert (weakest({}), weakest_bps({})) == (None, 0)
