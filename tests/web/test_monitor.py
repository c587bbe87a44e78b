import json

from relayd.protocol.messages import Forward, LinkState, NodeState, Notice, Slot
from relayd.web import monitor as module
from relayd.web.monitor import Monitor
from tests.plot.runs import schedule_of
from tests.wording.states import delivery, fair_over_time, mixed_traffic, status_of

UNIX_S = 1_790_000_000


def after(*statuses, users=()):
    """The page's state after one of these each second. A string is a failure to get one."""
    monitor = Monitor(every_s=1)
    for second, status in enumerate(statuses):
        (monitor.lose if isinstance(status, str) else monitor.take)(status, second, UNIX_S + second)
    return json.loads(monitor.state(users))


def tiles(state):
    return {tile["label"]: (tile["value"], tile["detail"]) for tile in state["content"]["tiles"]}


def test_the_headline_is_what_was_delivered_and_says_when_it_is_only_predicted():
    assert tiles(after(status_of())) == {
        "Weakest user, predicted": ("2.00", "a"),
        "Minimum promised": ("2.00", "optimal (proven)"),
        "Predicted gain over no relay": ("2.00", "direct TDMA would give 1.00 Mb/s"),
        "Predicted gain over half duplex": ("4.00", "half duplex would give 0.50 Mb/s"),
    }
    links = [LinkState("relay", "dest", 30, 5), LinkState("a", "relay", 9, 5), LinkState("b", "relay", 9, 5)]
    status = status_of(
        delivered={"a": delivery(1.9e6, 2e6), "b": delivery(1e6, 4e6)}, direct_bps=0, links=links
    )
    shown = tiles(after(status))
    assert shown["Weakest user, delivered"] == ("1.00", "b, of 4.00 Mb/s promised")
    assert shown["Predicted gain over no relay"] == ("∞", "without the relay, a and b cannot be reached")


def test_a_dead_relay_has_no_gain_in_the_figures_or_the_chart():
    dead = status_of(links=[])
    state = after(status_of(), dead, dead)
    assert list(tiles(state))[2:] == ["Predicted gains"]
    assert tiles(state)["Predicted gains"][0] == "-"
    assert state["overview"]["testbed"]["curves"]["half_duplex"] == [0.5, None]


def test_an_idle_user_is_neither_the_weakest_nor_in_an_outage():
    state = after(*[mixed_traffic()] * 3, users=["sensor"])
    assert tiles(state)["Weakest user, delivered"] == ("8.55", "camera, of 9.00 Mb/s promised")
    assert state["overview"]["testbed"]["curves"]["min_delivered"] == [8.55, 8.55]
    assert state["overview"]["testbed"]["outages"] == []
    assert state["users"]["sensor"]["curves"]["offered"] == [0.3, 0.3]
    assert "waiting\nkB" in state["content"]["users"]["heads"]


def test_with_fairness_the_charts_have_the_promise_over_the_window():
    state = after(fair_over_time(), fair_over_time(), users=["waiting"])
    assert state["overview"]["testbed"]["curves"]["min_rate"] == [4]
    assert state["users"]["waiting"]["outages"] == []
    assert state["users"]["waiting"]["curves"]["promised"] == [5]
    assert state["content"]["users"]["troubled"] == []


def test_a_slots_rate_is_its_rows_or_shannons_less_the_margin():
    slots = [Slot("a", None, 7.77, "slow"), Slot("b", Forward("a", "af", -3.0), 1.0)]
    table = after(status_of(schedule_of({"a": 1e6}, slots=slots, mcs_bits_per_hz={"slow": 0.5})))
    assert [(slot["bits_per_hz"], slot["power"]) for slot in table["content"]["slots"]] == [
        ("0.50", ""),
        ("0.00", "-3.0 dB"),
    ]
    shannon = after(status_of(schedule_of({"a": 1e6}, slots=[Slot("a", None, 7.77)], margin_db=3.0)))
    assert shannon["content"]["slots"][0]["bits_per_hz"] == "2.00"  # 4.77 dB is 3, and log2(1 + 3)


def test_trouble_and_those_left_out_are_marked():
    schedule = schedule_of({"a": 2e6, "weaker": 1e6}, excluded={"far": "unheard"})
    status = status_of(schedule, problems=["a is late"], nodes={"a": NodeState(5, trouble=["late"])})
    content = after(status)["content"]
    assert (content["condition"], content["problems"]) == ("trouble", ["a is late"])
    assert content["warnings"] == ["Left out: far: unheard"]
    assert [row[0] for row in content["users"]["rows"]] == ["far", "a", "weaker"]
    assert content["users"]["troubled"] == ["a", "far"]


def test_the_time_without_a_daemon_is_a_hole_and_not_a_guess():
    status = status_of(delivered={"a": delivery(1.5e6, 2e6)})
    state = after(status, status, "no reply", "no reply", status, status, users=["a", "nobody"])
    assert state["overview"]["start_ms"] == 1000 * UNIX_S
    assert state["users"]["a"]["curves"]["promised"] == [2, 2, None, None, 2]
    assert state["users"]["a"]["curves"]["delivered"] == [1.5, None, None, None, 1.5]
    assert not any(state["users"]["nobody"]["curves"].values())
    assert [event["kind"] for event in state["content"]["events"]] == ["recovery", "trouble"]


def test_a_link_that_expires_ends_its_line():
    state = after(status_of(), status_of(links=[]), status_of(links=[]), users=["a"])
    assert state["users"]["a"]["curves"]["to_dest"] == [12, None]


def test_each_event_is_kept_once_and_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(module, "WINDOW_S", 10)
    monkeypatch.setattr(module, "MAX_EVENTS", 20)
    notices = [Notice(number, "join", str(number)) for number in range(50)]
    state = after(*(status_of(notices=notices[max(0, count - 5) : count]) for count in range(51)))
    assert [int(event["text"]) for event in state["content"]["events"]] == list(range(49, 29, -1))
    assert state["overview"]["steps"] == 10


def test_a_user_who_gets_far_less_than_promised_is_marked():
    status = status_of(delivered={"a": delivery(2e6, 2e6), "b": delivery(1e5, 4e6, short=True)})
    assert after(status)["content"]["users"]["troubled"] == ["b"]
