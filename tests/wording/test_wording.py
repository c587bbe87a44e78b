import pytest
from msgspec import structs

from relayd.control.health.troubles import KINDS
from relayd.model.ratetable import BUILT_IN
from relayd.protocol.messages import Forward, LinkState, NodeState, Slot
from relayd.protocol.settings import LIVE_SETTINGS, LiveSettings
from relayd.wording import sentences, tables
from tests.plot.runs import schedule_of
from tests.wording.states import delivery, fair_over_time, mixed_traffic, status_of


def test_many_users_who_are_left_out_for_one_reason_take_one_line():
    why = "reaches {:.1f} dB at best, and the lowest rate needs 2.0 dB"
    excluded = {f"u{number}": why.format(1 - number) for number in range(30)} | {
        "7": "unheard",
        "8": "unheard",
    }
    assert sentences.left_out(excluded) == [
        "Left out: u0, u1, u2, u3 and 26 others: each reaches -28.0 to 1.0 dB at best, "
        "and the lowest rate needs 2.0 dB",
        "Left out: 7 and 8: unheard",
    ]


def test_a_frame_is_credited_to_the_scheduler_that_made_it():
    failing = status_of(scheduler="mine")
    assert sentences.daemon(failing)[0].startswith("Schedule 1 by maxmin;")
    assert sentences.hints(failing) == ["This frame is by maxmin, although the scheduler is set to mine"]
    working = status_of(schedule_of({"a": 1e6}, scheduler="mine"), scheduler="mine")
    assert sentences.daemon(working)[0].startswith("Schedule 1 by mine;")
    assert sentences.hints(working) == []


def test_the_daemons_lag_and_refusals_are_shown_when_there_are_any():
    assert sentences.daemon(status_of())[0] == "Schedule 1 by maxmin; up 1 min 15 s, 100 reports"
    behind = sentences.daemon(status_of(lag_ms=2500, refusals={"invalid": 3}))[0]
    assert behind.endswith("100 reports, 2.5 s behind with them; refused: 3 invalid")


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


def columns(state):
    users = tables.live_rates(state)
    table = tables.table_of(users, tables.rate_columns(users) | tables.traffic_columns(users))
    heads = [head.replace("\n", " ") for head in table.heads]
    return dict(zip(heads, zip(*table.rows, strict=True), strict=True))


def test_without_deliveries_the_rates_are_called_predicted():
    state = status_of()
    shown = columns(state)
    assert shown["predicted Mb/s"] == ("2.00", "4.00")
    assert not shown.keys() & {"delivered Mb/s", "failed", "weight", "offered Mb/s"}


def test_the_user_who_gets_least_for_its_weight_comes_first():
    state = status_of(
        schedule_of({"a": 2e6, "camera": 6e6, "new": 3e6}, {"camera": 3}),
        delivered={"a": delivery(1.9e6, 2.1e6), "camera": delivery(3e6, 6e6, 0.5)},
    )
    shown = columns(state)
    assert shown["user"] == ("camera", "a", "new")
    assert shown["weight"] == ("3", "1", "1")
    assert shown["promised Mb/s"] == ("6.00", "2.10", "3.00")
    assert shown["delivered Mb/s"] == ("3.00", "1.90", "-")
    assert shown["failed"] == ("50.0%", "0.0%", "-")


def test_idle_and_satisfied_users_come_after_those_who_want_more():
    shown = columns(mixed_traffic())
    assert shown["user"] == ("camera", "plain", "sensor", "idle")
    assert shown["offered Mb/s"] == ("40.00", "-", "0.30", "0.00")
    assert shown["waiting kB"] == ("64.0", "-", "0.1", "0")
    assert shown["dropped kB"] == ("1500.0", "-", "0", "0")
    assert shown["wants more"] == ("yes", "-", "no", "idle")


def test_a_user_who_waits_for_its_turn_shows_its_promise_over_the_window():
    shown = columns(fair_over_time())
    assert (shown["user"], shown["predicted Mb/s"]) == (("sending", "waiting"), ("4.00", "5.00"))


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


def test_every_trouble_of_a_node_has_words():
    of_the_daemon = {"stall", "lag", "clock_step", "daemon_clock", "scheduler"}
    assert set(tables._TROUBLES) == set(KINDS) - of_the_daemon


def test_only_a_lone_relay_within_the_frame_is_half_duplex():
    turn = [Slot("a", None), Slot(None, Forward("a", "df"))]
    assert sentences.half_duplex_slots(turn) is None
    assert "in 2 slots" in sentences.half_duplex_slots(turn * 3)
