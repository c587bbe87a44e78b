import math

import pytest

from relayd import Network
from relayd.model.baselines import direct_bps, half_duplex_bps
from relayd.model.network import Assignment, from_db
from relayd.model.options import Options
from relayd.model.ratetable import BUILT_IN, Rate, RateTable
from relayd.model.scoring import score

TABLE = RateTable((Rate("fast", 18, 2), Rate("slow", 5, 0.5), Rate("useless", 10, 0.4)))


def test_power_scales_the_relayed_copy_and_the_next_slots_interference():
    network = Network("ab", [0, 0], [100, 22], 40, self_interference=40)
    frame = [Assignment("a", "df", power=0.25), Assignment("b", "df")]
    assert score(network, frame, Options()).snrs == (10, 2)


def test_a_half_duplex_turn_takes_a_slot_and_leaves_a_fresh_one():
    network = Network("ab", [0, 7], [15, 0], 40, self_interference=40, bandwidth_hz=3)
    scored = score(network, [Assignment("a", "df", half_duplex=True), Assignment("b", "direct")], Options())
    assert (scored.slots, scored.rates_bps) == (3, pytest.approx({"a": 4, "b": 3}))


@pytest.mark.parametrize(
    ("snr_db", "mcs", "bits"),
    [
        (18.5, None, 0.5),
        (18.5, "fast", 2),
        (17.9, "fast", 0),
        (30, "slow", 0.5),
        (30, "other", 0),
        (6, None, 0),
    ],
)
def test_a_named_row_may_use_up_the_margin_but_carries_nothing_unless_reached(snr_db, mcs, bits):
    network = Network("a", [from_db(snr_db)], [0], 0, bandwidth_hz=1)
    assert (
        score(network, [Assignment("a", "direct", mcs=mcs)], Options(rates=TABLE, margin_db=2)).min_rate_bps
        == bits
    )


def test_an_snr_that_is_written_as_a_threshold_plus_the_margin_reaches_its_row():
    for row in BUILT_IN["cqi"].rows:
        network = Network("a", [from_db(round(row.snr_db + 1.5, 1))], [0], 0, bandwidth_hz=1)
        options = Options(rates=BUILT_IN["cqi"], margin_db=1.5)
        assert score(network, [("a", "direct")], options).min_rate_bps == row.bits_per_hz


@pytest.mark.parametrize(("turn", "words"), [(("a", "xf"), "'xf'"), (("z", "af"), "'z' has a turn")])
def test_an_unknown_action_or_user_is_refused(turn, words):
    with pytest.raises(ValueError, match=words):
        score(Network("a", [1], [1], 1), [turn], Options())


def test_the_baselines_get_the_same_table_guard_and_weights():
    network = Network("ab", [100, 100], [100, 100], 100, bandwidth_hz=1)
    options = Options(rates=TABLE, guard_us=100, reserved_us=1000, weights={"a": 2}, max_slots=7)
    assert direct_bps(network, options) == pytest.approx(2 * (0.9 / 3 - 0.01))  # a, a, b
    assert half_duplex_bps(network, options) == pytest.approx(2 * (0.9 / 6 - 0.01))


def test_the_built_in_tables():
    assert [row.bits_per_hz for row in BUILT_IN["wifi"].rows] == [0.3, 0.45, 0.6, 0.9, 1.2, 1.8, 2.4, 2.7]
    assert BUILT_IN["mock"].by_name["QPSK 4/8"].bits_per_hz == (448 - 32) / 512
    assert all(table.useful == table.rows for table in BUILT_IN.values())


@pytest.mark.parametrize(
    "rows",
    [[], [("a", 1, 1), ("a", 2, 2)], [("", 1, 1)], [("a\n", 1, 1)], [("a", math.nan, 1)], [("a", 1, 0)]],
)
def test_a_bad_table_is_refused(rows):
    with pytest.raises(ValueError, match=r"rate|'a'"):
        RateTable(tuple(Rate(*row) for row in rows))
