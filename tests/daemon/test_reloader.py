"""Reloads of the real daemon, and its start after a crash."""

import os
import signal

import pytest

from relayd.daemon.reload.channel import ask
from relayd.protocol import Link, NoReply
from relayd.protocol.keys import generate
from tests.support import eventually, heard, relayd

BAD_FILES = [
    'mode: "\\U00110000"',
    'mode: "\\ud800"',
    '"\\ud800": 1',
    'nodes: {"\\udc80": {weight: x}}',
    'keys_dir: "a\\0b"',
    'keys_dir: "\\ud800"',
    'rates: "a\\0b"',
    'state_dir: "~\\0"',
    'control: "ipc://\\ud800"',
    "frame_us: " + "9" * 5000,
    "mode: " + "[" * 5000,
    "mode: !!python/object/apply:os.abort []",
    "&a [*a]",
    "\0",
]


def test_no_file_ends_the_daemon_and_status_says_what_is_wrong(daemon, client):
    good = daemon.config.read_text()
    for text in BAD_FILES:
        daemon.config.write_text(text)
        problem = daemon.reload().problem
        assert "the old configuration stays" in problem, text
        assert client.status().problems == [problem]
    daemon.config.unlink()
    assert "No such file" in relayd("reload", daemon.process.pid, code=2).stderr

    os.mkfifo(daemon.config)  # as a file server that does not answer
    daemon.signal(signal.SIGHUP)
    with daemon.config.open("w") as slow:
        client.report("new", [Link("new", "relay", 25)])
        heard(client, lambda schedule: "new" in schedule.users)
        slow.write(good)
    eventually(lambda: not client.status().problems)


def test_a_file_that_conflicts_with_the_operator_is_refused_until_that_is_unset(daemon, client):
    client.set(max_slots=16, change_db=2)
    daemon.configure(solver="paper")
    assert "--unset max_slots" in daemon.reload().problem
    status = client.status()
    assert (status.solver, status.max_slots, status.change_db) == ("auto", 16, 2)
    client.set(unset=["max_slots"])
    assert daemon.reload().problem is None
    status = client.status()
    assert (status.solver, status.max_slots, status.change_db, status.problems) == ("paper", None, 2, [])


def test_reloading_what_is_no_daemon_fails():
    with pytest.raises(ValueError, match="not a running relayd"):
        ask(os.getpid())


def test_after_a_refused_reload_a_crash_brings_the_old_configuration_back(daemon):
    systemd = {"STATE_DIRECTORY": str(daemon.folder)}
    keys = daemon.folder / "keys"
    _, node_key, operator_key = generate(keys, ["ue1"], ["op"])
    (daemon.folder / "rates.csv").write_text("name,snr_db,bits_per_hz\nslow,0,0.5\n")
    daemon.configure(keys_dir="keys", rates="rates.csv", nodes={"ue1": {"weight": 2}})

    def crash():
        daemon.kill()
        daemon.start(**systemd)
        with daemon.client(key_file=operator_key) as operator:
            status = operator.status()
        assert ([row.name for row in status.rates.rows], status.weights) == (["slow"], {"ue1": 2})
        (problem,) = status.problems
        return problem

    daemon.start(**systemd)
    daemon.configure(control=f"ipc://{daemon.folder}/elsewhere")
    assert "needs a restart" in daemon.reload().problem
    assert "needs a restart" in crash()

    daemon.configure(control=daemon.control)
    assert daemon.reload().problem is None
    daemon.configure(mdoe="df")  # and nobody has reloaded it
    (keys / "nodes/ue1.key").write_text("spoilt")
    assert "mdoe" in crash()
    with daemon.client(key_file=node_key, timeout_s=0.2) as node, pytest.raises(NoReply):
        node.status()

    daemon.stop()
    assert "mdoe" in relayd("run", "-c", daemon.config, code=2, env=os.environ | systemd).stderr
