"""Released radios and daemons work with the current ones, both ways round."""

import os
import subprocess
from contextlib import ExitStack
from threading import Event, Thread

import pytest

from relayd.protocol import Delivered, Link, Refusal, slot_times
from relayd.radio import NodeAgent
from tests import harness
from tests.radio.fakes import Recorder
from tests.release.released import released
from tests.support import eventually, heard, running

OLD_RADIO = """
import sys
from relayd.protocol import Client, Link
from relayd.radio import NodeAgent

class Radio:
    def measure(self):
        return [Link("old", "dest", 8), Link("old", "relay", 15)]

    def run_frame(self, frame, schedule):
        if schedule and "old" in schedule.users:
            print([slot.tx for slot in schedule.slots].index("old"), len(schedule.slots), flush=True)

NodeAgent("old", Radio(), Client(*sys.argv[1:])).run()
"""
OLD_STATUS = """
import sys
from relayd.protocol import Client, NoReply
with Client(*sys.argv[1:], timeout_s=30) as client:
    print(sorted(client.status().schedule.users), client.set(mode="hybrid"), client.get_schedule().frame_us)
    while "new" not in [slot.tx for schedule in client.receive(1) for slot in schedule.slots]:
        pass
with Client(*sys.argv[1:], timeout_s=0.3) as client:
    try:
        client.status()
    except NoReply:
        print("no status")
"""


def start_agent(stack, daemon, node, radio):
    stop = Event()
    thread = Thread(target=NodeAgent(node, radio, stack.enter_context(daemon.client())).run, args=[stop])
    thread.start()
    stack.callback(thread.join)
    stack.callback(stop.set)


def user_radio(node):
    return Recorder(lambda: [Link(node, "dest", 5), Link(node, "relay", 20)])


def slots_among(radio, node, users):
    """The node's slots in its last frame, if that had these users."""
    frame, schedule = radio.frames[-1] if radio.frames else (0, None)
    return slot_times(schedule, frame, node) if schedule and set(schedule.users) == users else []


def test_an_old_radio_shares_the_frame_with_a_new_one_under_a_lease_and_a_rate_table():
    old, radio = released(), user_radio("new")
    with harness.daemon(stale_ms=10**8, lease_ms=300, rates="cqi", mode="af") as daemon, ExitStack() as stack:
        client = stack.enter_context(daemon.client())
        client.report("dest", [Link("relay", "dest", 18)])
        start_agent(stack, daemon, "new", radio)
        heard(client)
        where = daemon.control, daemon.broadcast
        old_radio = stack.enter_context(running("-P", "-c", OLD_RADIO, *where, env=os.environ | old.env))

        (new,) = eventually(lambda: slots_among(radio, "new", {"new", "old"}))
        position, count = map(int, old_radio.stdout.readline().split())
        assert ({position, new.position}, count, new.length_us) == ({0, 1}, 3, 3333)
        eventually(lambda: client.status().nodes["old"].following)
        status = client.status()
        assert (status.refusals, status.nodes["old"].clock_offset_us) == ({}, None)

        said = old.run("-c", OLD_STATUS, *where)
        assert said.splitlines() == ["['new', 'old'] None 10000", "no status"]


def start_released(stack, daemon, version):
    old = released(version)
    command = old.command("-m", "relayd", "run", "--until-eof", "--config", daemon.config)
    stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE, env=os.environ | old.env))


def test_new_radios_and_a_new_client_work_with_the_old_daemon():
    user = user_radio("new")
    dest = Recorder(lambda: [Link("relay", "dest", 18)])
    dest.delivered = lambda: {"new": Delivered(len(dest.frames), 0, 0)}
    with harness.daemon(started=False, stale_ms=10**8) as daemon, ExitStack() as stack:
        start_released(stack, daemon, "0.1.0")
        start_agent(stack, daemon, "new", user)
        start_agent(stack, daemon, "dest", dest)
        client = stack.enter_context(daemon.client())

        eventually(lambda: [each for each in slots_among(user, "new", {"new"}) if each.length_us == 5000])
        client.set(mode="df")
        status = client.status()
        assert (status.mode, status.rates, status.nodes, status.refusals) == ("df", "shannon", {}, {})
        for new_request in (lambda: client.mark("trial"), lambda: client.set(guard_us=50)):
            with pytest.raises(Refusal):
                new_request()
        for unknown in ({"guard_us": 50}, {"weights": {"new": 2}}, {"unset": "solver"}):
            with pytest.raises(Refusal, match=f"does not know {next(iter(unknown))}"):
                client.set(mode="af", **unknown)
        assert client.status().mode == "df"


def test_set_changes_nothing_if_the_daemon_of_0_2_0_would_ignore_a_part():
    with harness.daemon(started=False) as daemon, ExitStack() as stack:
        start_released(stack, daemon, "0.2.0")
        client = stack.enter_context(daemon.client())
        client.set(guard_us=50, weights={"a": 2}, unset="mode", fairness_ms=None)
        with pytest.raises(Refusal, match="does not know scheduler or fairness_ms, so nothing was changed"):
            client.set(guard_us=70, scheduler="direct", fairness_ms=1000)
        assert client.status().guard_us == 50
