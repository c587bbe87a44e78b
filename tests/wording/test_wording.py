import pytest
from msgspec import structs

from relayd.model.ratetable import BUILT_IN
from relayd.protocol.messages import Forward, LinkState, NodeState, Slot
from relayd.protocol.settings import LIVE_SETTINGS, LiveSettings
from relayd.wording import sentences, tables
from tests.plot.runs import schedule_of
from tests.wording.states import delivery, status_of


def test_the_verdict_is_a_plain_sentence():
    assert sentences.verdict(2e6, 2e6, True) == "Minimum rate 2.00 Mb/s, optimal (proven)"
    assert sentences.verdict(1.9e6, 2e6, False, weighted=True) == (
        "Minimum rate 1.90 Mb/s for a weight of 1, at most 5.00% under the optimum"
    )


@pytest.mark.parametrize(
    ("direct_db", "named"),
    [({"a": 9, "b": 3}, "c"), ({"a": 9, "b": -200}, "b and c"), ({"a": 9, "b": -20, "c": -8}, "b")],
)
def test_those_who_need_the_relay_are_named(direct_db, named):
    links_db = {(user, "dest"): snr_db for user, snr_db in direct_db.items()}
    assert sentences.comparison(2e6, 0, 1e6, "abc", links_db) == [
        f"without the relay, {named} cannot be reached",
        "2.00 times half duplex (1.00 Mb/s)",
    ]


@pytest.mark.parametrize("name", LIVE_SETTINGS)
def test_every_live_setting_is_shown_once_it_is_not_the_default(name):
    changed = sentences.settings(structs.replace(LiveSettings(), **{name: 0.125}), {}, None)
    assert f"{name} 0.125" in changed
    assert (f" {name} " in sentences.settings(LiveSettings(), {}, None)) == (name in ("mode", "solver"))


def test_the_daemons_lines_give_the_operators_settings_and_the_self_interference():
    links = [LinkState("relay", "dest", 30, 5), LinkState("relay", "relay", 9.96, 5)]
    state = status_of(
        links=links, rates=BUILT_IN["wifi"], forecast=True, weights={"a": 3.0}, overrides=["forecast"]
    )
    assert sentences.daemon(state)[1:] == [
        "Settings: mode auto, solver auto, rates wifi, forecast true, weights a=3",
        "Set by an operator: forecast",
        "Relay to dest 30.0 dB, 5 ms old; self-interference 10.0 dB",
    ]


def columns(table):
    heads = [head.replace("\n", " ") for head in table.heads]
    return dict(zip(heads, zip(*table.rows, strict=True), strict=True))


def test_without_deliveries_the_rates_are_called_predicted():
    state = status_of()
    shown = columns(tables.live_users(state, tables.live_rates(state)))
    assert shown["predicted Mb/s"] == ("2.00", "4.00")
    assert not shown.keys() & {"delivered Mb/s", "failed", "weight"}


def test_the_user_who_gets_least_for_its_weight_comes_first():
    state = status_of(
        schedule_of({"a": 2e6, "camera": 6e6, "new": 3e6}, {"camera": 3}),
        delivered={"a": delivery(1.9e6, 2.1e6), "camera": delivery(3e6, 6e6, 0.5)},
    )
    shown = columns(tables.live_users(state, tables.live_rates(state)))
    assert shown["user"] == ("camera", "a", "new")
    assert shown["weight"] == ("3", "1", "1")
    assert shown["promised Mb/s"] == ("6.00", "2.10", "3.00")
    assert shown["delivered Mb/s"] == ("3.00", "1.90", "-")
    assert shown["failed"] == ("50.0%", "0.0%", "-")


def test_a_node_in_trouble_comes_first_and_its_trouble_is_in_words():
    nodes = {
        "a": NodeState(20),
        "b": NodeState(20, 0, -10, 0),
        "c": NodeState(2500, 7, 5040, 3, ["clock", "late"]),
    }
    assert tables.nodes(status_of(nodes=nodes, lagging={"b": 0})).rows == [
        ["c", "clock off, misses frames", "2.5 s", "7", "+5.0", "3"],
        ["a", "ok", "20 ms", "-", "-", "-"],
        ["b", "lagging", "20 ms", "none", "+0.0", "0"],
    ]


def test_only_a_lone_relay_within_the_frame_is_half_duplex():
    turn = [Slot("a", None), Slot(None, Forward("a", "df"))]
    assert sentences.half_duplex_slots(turn) is None
    assert "in 2 slots" in sentences.half_duplex_slots(turn * 3)
