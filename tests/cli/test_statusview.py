import re

import pytest
from rich.cells import cell_len

from relayd.cli.views import status_screen, terminal
from relayd.protocol.messages import Forward, Notice, Slot
from tests.plot.runs import schedule_of
from tests.wording.states import delivery, fair_over_time, mixed_traffic, status_of


@pytest.fixture(autouse=True)
def eighty_columns(monkeypatch):
    monkeypatch.setattr(terminal.console, "_width", 80)


def shown(state, height=None):
    return [text.plain for text in status_screen.status_lines(state, height)]


def crowded(users, problems=0, left_out=0):
    """With every column, and `u0` the weakest."""
    rates = {f"u{number}": 1e6 + 1e4 * number for number in range(users)}
    excluded = {f"gone{number}": "unheard" for number in range(left_out)}
    return status_of(
        schedule_of(rates, {f"u{users - 1}": 0.5}, excluded=excluded),
        problems=[f"node{number} has gone quiet" for number in range(problems)],
        advice=["A half-duplex relay would do better. Mode hybrid includes it, and the relay can turn down."],
        delivered={user: delivery(rate, rate) for user, rate in rates.items()},
        user_margins_db=dict.fromkeys(rates, 1.5),
        overrides=["mode"],
    )


@pytest.mark.parametrize(("users", "problems", "left_out"), [(30, 0, 0), (30, 2, 1), (1000, 40, 40)])
@pytest.mark.parametrize("height", [23, 50])
def test_a_screen_keeps_the_warnings_and_the_weakest_and_counts_the_rest(users, problems, left_out, height):
    screen = shown(crowded(users, problems, left_out), height)
    text = " ".join(" ".join(screen).split())
    assert len(screen) <= height
    assert max(map(cell_len, screen)) <= 80
    assert "Mode hybrid includes it" in text
    assert "Minimum rate 1.00 Mb/s" in text
    for noun, start, total in (("user", r"u\d+ ", users), ("problem", "Problem: node", problems)):
        rows = [line for line in screen if re.match(start, line)]
        hidden = re.search(rf"Not shown:.*?([\d,]+) {noun}", text)
        assert len(rows) >= min(total, 3)
        assert len(rows) + (int(hidden[1].replace(",", "")) if hidden else 0) == total
    assert [line.split()[0] for line in screen if re.match(r"u\d+ ", line)][:3] == ["u0", "u1", "u2"]
    assert text.count("Left out: gone0") == text.count("Left out") == bool(left_out)


def test_without_a_height_nothing_is_left_out():
    words = " ".join(shown(crowded(300, 40, 40))).split()
    assert words.count("u299") == 3  # among the users, in the frame, and among the nodes
    assert {"node39", "gone39:", "301"} <= set(words)
    assert "shown:" not in words


def test_the_frame_shows_half_duplex_slots_power_and_rows():
    slots = [
        Slot("a", None, 12, "CQI 9"),
        Slot(None, Forward("a", "df", -6.5)),
        Slot("b", None, 16, "CQI 11"),
        Slot(None, Forward("b", "af")),
    ]
    screen = shown(status_of(schedule_of({"a": 1e6, "b": 1e6}, slots=slots)))
    first = screen.index("Half duplex: the relay sends alone in 1 slot within the frame")
    assert screen[first + 1 : first + 6] == [
        "slot   1        2        3        4",
        "user   a        -        b        -",
        "rate   CQI 9    -        CQI 11   -",
        "relay  -        df       -        af",
        "power  -        -6.5 dB  -        full",
    ]


def test_nothing_that_the_daemon_sends_can_steer_the_terminal():
    bad = "\x1b[2J[/bold]"
    state = status_of(
        schedule_of({bad: 1e6}, note=bad, excluded={bad: bad}),
        problems=[bad],
        notices=[Notice(0, "mark", bad)],
    )
    text = "\n".join(shown(state))
    assert "\x1b" not in text
    assert "1970-01-01 00:00:00Z  mark: \\x1b[2J[/bold]" in text


def test_the_queues_have_a_table_of_their_own_and_a_light_user_is_not_the_bottleneck():
    screen = shown(mixed_traffic())
    assert "Bottleneck: camera in this frame; lately camera delivered the least, 8.55 Mb/s" in screen
    first = screen.index("        offered  waiting  dropped  wants")
    assert screen[first + 1 : first + 5] == [
        "user       Mb/s       kB       kB   more",
        "camera    40.00     64.0   1500.0    yes",
        "sensor     0.30      0.1        0     no",
        "idle       0.00        0        0   idle",
    ]


def test_a_waiting_user_is_neither_left_out_nor_a_minimum_of_nothing():
    text = "\n".join(shown(fair_over_time()))
    assert "Minimum rate 4.00 Mb/s" in text
    assert not re.search(r"Left out|Problem|0\.00|times", text)


def test_problems_keep_the_daemons_order():
    problems = ["the relay has gone quiet", "b gets too little", "a gets too little"]
    assert shown(status_of(problems=problems))[:3] == [f"Problem: {text}" for text in problems]


def test_an_empty_testbed_says_so():
    assert "Nobody is scheduled" in shown(status_of(schedule_of({}, slots=[])))
