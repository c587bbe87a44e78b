import pytest
from msgspec import structs

from relayd.protocol.messages import LinkState, NodeState, Share
from relayd.wording import minimum
from tests.plot.runs import schedule_of
from tests.wording.states import fair_over_time, mixed_traffic, status_of


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((2e6, 2e6, True), "2.00 Mb/s, optimal (proven)"),
        ((1.9e6, 2e6, False), "1.90 Mb/s, at most 5.00% under the optimum"),
        ((0, 0, True), "0.00 Mb/s, since no frame serves every user"),
        ((0, 1e6, False), "0.00 Mb/s, since no frame was found that serves every user"),
        ((0, 2e6, False, "mine"), "0.00 Mb/s, by mine; the max-min bound is 2.00 Mb/s"),
    ],
)
def test_the_verdict_is_a_plain_sentence(arguments, said):
    assert minimum.Minimum(arguments[0], "", minimum.proof(*arguments)).sentence() == f"Minimum rate {said}"


def test_a_weighted_minimum_says_so():
    lowest = minimum.live_minimum(status_of(schedule_of({"a": 6e6, "b": 4e6}, {"a": 3})))
    assert lowest.sentence() == "Minimum rate 2.00 Mb/s for a weight of 1, optimal (proven)"


@pytest.mark.parametrize(
    ("direct_db", "named"),
    [({"a": 9, "b": 3}, "c"), ({"a": 9, "b": -200}, "b and c"), ({"a": 9, "b": -20, "c": -8}, "b")],
)
def test_those_who_need_the_relay_are_named(direct_db, named):
    links_db = {(user, "dest"): snr_db for user, snr_db in direct_db.items()}
    assert minimum.gains(2e6, 0, 1e6, minimum.without_the_relay("abc", links_db)) == [
        f"without the relay, {named} cannot be reached",
        "2.00 times half duplex (1.00 Mb/s)",
    ]


def heard(*pairs):
    return [LinkState(*pair.split(), 10.0, 5) for pair in pairs]


@pytest.mark.parametrize(
    "fields",
    [
        {"links": heard("a dest", "a relay")},
        {"links": [*heard("a dest", "a relay"), LinkState("relay", "dest", -200, 5)]},
        {"links": heard("a dest", "relay dest", "relay relay")},
        {"nodes": {"relay": NodeState(1500, trouble=["quiet"])}},
    ],
)
def test_no_gain_is_claimed_with_a_dead_relay(fields):
    assert minimum.why_no_gains(status_of()) is None
    assert minimum.why_no_gains(status_of(**fields)) == minimum.NO_RELAY


def test_with_fairness_the_minimum_is_over_the_window_and_is_set_against_no_single_frame():
    state = fair_over_time()
    assert state.schedule.min_rate_bps == 0
    assert minimum.live_minimum(state).sentence() == "Minimum rate 4.00 Mb/s, as a mean over 1 s"
    assert "relayd compare" in minimum.why_no_gains(state)


def test_the_minimum_over_the_window_counts_weights_and_passes_over_light_users():
    shares = {
        "light": Share(0.0, demand_bps=3e5, window_bps=2.9e5),
        "camera": Share(0.0, weight=3, window_bps=6e6),
        "plain": Share(2e7, window_bps=3e6),
    }
    assert minimum.min_promise_bps(schedule_of({}, users=shares)) == 2e6


def test_a_user_whose_slot_carries_nothing_is_not_waiting_and_neither_is_an_idle_one():
    unheard = schedule_of({"a": 1e6, "unheard": 0}, scheduler="direct")
    assert not minimum.has_waiting_users(unheard)
    assert not minimum.has_waiting_users(mixed_traffic().schedule)
    assert minimum.has_waiting_users(structs.replace(unheard, slots=unheard.slots[:1]))


def test_with_demands_the_minimum_says_whose_it_is():
    said = minimum.live_minimum(mixed_traffic()).sentence()
    assert said == "Minimum rate 9.00 Mb/s among the users who want more, optimal (proven)"
    all_met = schedule_of({}, users={"light": Share(5e6, demand_bps=3e5), "idle": Share(0.0, demand_bps=0.0)})
    assert minimum.live_minimum(status_of(all_met)) is None
