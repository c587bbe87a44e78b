import fcntl
import json
import os
import pty
import select
import signal
import struct
import subprocess
import sys
import termios
import time
from contextlib import contextmanager
from random import Random

import jsonschema
import pyte
import pytest

from relayd.model.geometry import family
from relayd.protocol import Link
from relayd.protocol.codec import encode
from tests import harness
from tests.release.drive import relayd, relayd_json
from tests.support import PATIENCE_S, heard, report_network, running


@pytest.fixture(scope="module")
def crowded():
    """A daemon with 32 users, and one who is left out."""
    with harness.daemon(stale_ms=10**8, time_limit_ms=10) as daemon, daemon.client() as client:
        report_network(client, family("paper", 30, Random(0)))
        odd = [Link("[/bold]:smile:", "relay", 30), Link("名" * 64, "relay", 30), Link("weak", "relay", -40)]
        client.report("relay", odd)
        heard(client, lambda schedule: len(schedule.users) > 31)
        yield daemon


class Terminal:
    """The real command on a pseudo-terminal of 80 by 24, and what a person would see there."""

    def __init__(self, ours, theirs, process):
        self.ours, self.theirs, self.process = ours, theirs, process
        self.screen = pyte.HistoryScreen(80, 24, history=1000)
        self._stream = pyte.ByteStream(self.screen)

    def type(self, keys):
        os.write(self.ours, keys)

    def shows(self, text):
        """The screen, once it has `text` on it."""
        until = time.monotonic() + PATIENCE_S
        while text not in self.text():
            ready, _, _ = select.select([self.ours], [], [], max(0, until - time.monotonic()))
            assert ready, self.text()
            self._stream.feed(os.read(self.ours, 1 << 16))
        return self.text()

    def text(self):
        rows = (self.screen.buffer[row] for row in range(24))
        return "\n".join("".join(row[column].data for column in range(80)).rstrip() for row in rows)


@contextmanager
def terminal(*arguments):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    env = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "LINES")}
    command = [sys.executable, "-m", "relayd", *map(str, arguments)]
    try:
        with subprocess.Popen(command, stdin=theirs, stdout=theirs, env=env | {"TERM": "xterm"}) as process:
            try:
                yield Terminal(ours, theirs, process)
            finally:
                process.kill()
    finally:
        os.close(ours)
        os.close(theirs)


def test_status_keeps_its_warnings_and_weakest_users_on_the_screen(crowded):
    with terminal("status", "--control", crowded.control) as small:
        screen = small.shows("everything.")
        assert small.process.wait(PATIENCE_S) == 0
    assert not small.screen.history.top
    assert "Left out: weak" in screen
    bottleneck = screen.split("Bottleneck: ")[1].split()[0]
    assert screen.split("age ms\n")[1].startswith(bottleneck)


def test_status_all_scrolls_instead(crowded):
    with terminal("status", "--all", "--control", crowded.control) as small:
        assert "Not shown" not in small.shows("health")
    assert small.screen.history.top


def test_piped_status_fits_80_columns_and_its_schema(crowded, monkeypatch):
    monkeypatch.setattr("relayd.cli.views.terminal.console._width", 80)
    said = relayd("status", "--control", crowded.control).out
    assert max(len(line) + line.count("名") for line in said.splitlines()) <= 80
    for part in (
        "[/bold]:smile:",
        "Bottleneck: ",
        "Left out: weak",
        "times half duplex",
        "age ms",
        "predicted",
    ):
        assert part in said
    with crowded.client() as client:
        state = client.status()
    assert all(f"\n{user[:8]}" in said for user in state.schedule.users)
    jsonschema.validate(json.loads(encode(state)), json.loads(relayd("schema").out)["reply"])


def test_watch_scrolls_by_keys_outlives_the_daemon_and_gives_the_terminal_back(daemon, client):
    report_network(client, family("paper", 30, Random(0)))
    heard(client, lambda schedule: len(schedule.users) == 30)
    with terminal("watch", "--control", daemon.control, "--every-s", 0.2) as watch:
        assert "Minimum rate" in watch.shows("lines 1-23 of")
        assert not termios.tcgetattr(watch.theirs)[3] & termios.ECHO
        for keys, place in ((b"\x1b[B\x1b[B", "3-25"), (b"\x1b[6~", "26-48"), (b"k", "25-47")):
            watch.type(keys)
            watch.shows(f"lines {place} of")
        assert "Minimum rate" not in watch.text()
        watch.type(b"\x1b[F")
        watch.shows("follows")
        daemon.kill()
        watch.shows("no daemon")
        watch.type(b"\x1b[H")
        watch.shows("The daemon is gone")
        watch.type(b"q")
        while watch.process.poll() is None:  # it must not block on a full terminal
            if select.select([watch.ours], [], [], 0.05)[0]:
                os.read(watch.ours, 1 << 16)
        assert watch.process.returncode == 0
        assert termios.tcgetattr(watch.theirs)[3] & termios.ECHO


def test_watch_prints_a_line_of_json_for_each_update(crowded):
    with running("-m", "relayd", "watch", "--config", crowded.config, "--json", "--every-s", 0.05) as watch:
        first, second = (json.loads(watch.stdout.readline()) for _ in range(2))
        assert first["uptime_s"] < second["uptime_s"]
        watch.send_signal(signal.SIGINT)
        watch.stdout.read()
        assert watch.wait(30) == 0


def test_set_says_what_it_did_and_unset_gives_the_file_its_say_again(daemon, client):
    def set_(*arguments):
        outcome = relayd("set", "--config", daemon.config, *arguments)
        assert outcome.code == 0, outcome.err
        return outcome.out.splitlines()

    user = min(client.get_schedule().users)
    assert set(set_("mode=mixed", "--max-slots", 12, "--solver", "auto")) == {
        "mode is now mixed; it was auto.",
        "max_slots is now 12; it was none.",
        "solver stays auto.",
    }
    heard(client, lambda schedule: len(schedule.slots) > 5)
    assert relayd_json("status", "--config", daemon.config)["max_slots"] == 12
    assert set_("--weight", f"{user}=3", "weight.absent=2") == [
        f"The weight of {user} is now 3; it was 1.",
        "The weight of absent is now 2; it was 1.",
        "No user is called absent at present. The weight is kept for when one joins.",
    ]
    assert client.status().weights == {user: 3, "absent": 2}
    assert set_("--unset", "max-slots", "--unset", "weights", "--unset", "forecast") == [
        "The file decides max_slots again: none.",
        "The file decides weights again: all 1.",
        "No operator had set forecast, so there was nothing to drop.",
    ]
    assert set(client.status().overrides) == {"mode", "solver"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("mode=xf", "mode"),
        ("colour=red", "KEY=VALUE"),
        ("--unset colour", "--unset takes one of mode, "),
        ("--unset mode --mode df", "both set and unset"),
        ("--weight 3", "camera=3"),
        ("", "nothing to set"),
    ],
)
def test_set_refuses_a_mistake_before_it_asks_any_daemon(arguments, cause, tmp_path):
    outcome = relayd("set", "--control", f"ipc://{tmp_path}/nobody", *arguments.split())
    assert outcome.code == 2
    assert cause in outcome.err
