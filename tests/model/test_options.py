import math

import pytest

from relayd.model.options import OptionError, Options
from relayd.model.ratetable import BUILT_IN


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("mode", "mixed"),
        ("mode", "hybrid"),
        ("max_slots", 8),
        ("rates", BUILT_IN["cqi"]),
        ("margin_db", 1),
        ("guard_us", 1),
        ("reserved_us", 1),
        ("weights", {"a": 2}),
    ],
)
def test_the_papers_solver_refuses_by_name_what_it_does_not_know(key, value):
    with pytest.raises(OptionError, match=key) as refused:
        Options(solver="paper", **{key: value})
    assert refused.value.key == "solver"


def test_a_weight_of_one_is_no_weight():
    assert Options(solver="paper", weights={"a": 1}) == Options(solver="paper")


@pytest.mark.parametrize(
    ("given", "key"),
    [
        ({"guard_us": 10_000}, "guard_us"),
        ({"guard_us": 500, "reserved_us": 9500}, "guard_us"),
        ({"reserved_us": 100, "frame_us": 100}, "reserved_us"),
        ({"margin_db": -1}, "margin_db"),
        ({"max_slots": 2.5}, "max_slots"),
        ({"rates": "cqi"}, "rates"),
        ({"user_margins_db": {"a": math.nan}}, "user_margins_db"),
    ],
)
def test_a_refusal_carries_its_key(given, key):
    with pytest.raises(OptionError, match=key) as refused:
        Options(**given)
    assert refused.value.key == key


def test_back_off_rests_outside_hybrid_and_is_refused_only_on_request():
    options = Options(mode="af", relay_backoff_db=30)
    assert options.least_power == 1
    with pytest.raises(OptionError, match="only in mode hybrid"):
        options.refuse_resting()
    assert Options(mode="hybrid", relay_backoff_db=30).least_power == pytest.approx(1e-3)
