"""What several test files share."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import zmq

from relayd.protocol import Link
from tests.harness import faults_in

ROOT = Path(__file__).parents[1]
PATIENCE_S = 60


def relayd(*arguments, code=0, **options):
    """Run the real command."""
    command = [sys.executable, "-m", "relayd", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stderr
    return done


def relayd_json(*arguments):
    return json.loads(relayd(*arguments, "--json").stdout)


@contextmanager
def running(*arguments, python=sys.executable, **options):
    with subprocess.Popen(
        [python, *map(str, arguments)], stdout=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def heard(client, wanted=lambda schedule: schedule.users):
    """The next broadcast that is `wanted`. All that pass must be valid."""
    until = time.monotonic() + PATIENCE_S
    while time.monotonic() < until:
        for schedule in client.receive(1):
            assert faults_in(schedule) == []
            if wanted(schedule):
                return schedule
    raise AssertionError("no such schedule came")


def eventually(look):
    """For a state that gives no event when it comes."""
    until = time.monotonic() + PATIENCE_S
    while not (found := look()):
        assert time.monotonic() < until, "it never came true"
        time.sleep(0.02)
    return found


def report_network(client, network):
    """In two reports, of which only the second lets anybody in."""
    direct = [Link(user, "dest", snr=snr) for user, snr in zip(network.users, network.snr_sd, strict=True)]
    client.report("dest", [Link("relay", "dest", snr=network.snr_rd), *direct])
    client.report(
        "relay",
        [Link(user, "relay", snr=snr) for user, snr in zip(network.users, network.snr_sr, strict=True)],
    )


@contextmanager
def raw(kind, endpoint, **options):
    with zmq.Context() as context, context.socket(kind) as socket:
        for name, value in {"linger": 0, "rcvtimeo": 1000 * PATIENCE_S, **options}.items():
            setattr(socket, name, value)
        socket.connect(endpoint)
        yield socket
