"""The blocks and the shipped flowgraphs, in real GNU Radio."""

import json
import os
import subprocess
import time
from contextlib import ExitStack
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import pytest

from relayd.protocol import Link
from relayd.protocol.keys import generate
from relayd.radio.gnuradio.install import companion_folder, install
from tests import harness
from tests.radio.gnuradio.support import COMPILER, HERE, SYSTEM_PYTHON, needs_gnuradio
from tests.release.released import released
from tests.support import PATIENCE_S, ROOT, eventually, heard, relayd, running

FRAME_US, GUARD_US, RESERVED_US, AHEAD = 50_000, 700, 41_000, 2
"""Long frames, so that a busy machine keeps up, and short slots, so that a few bursts fill one."""


def endpoints():
    return [f"tcp://127.0.0.1:{port}" for port in harness.free_ports(2)]


def test_the_blocks_go_where_this_release_of_companion_looks(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("GRC_HIER_PATH", "XDG_STATE_HOME"):
        monkeypatch.delenv(name, raising=False)
    assert str(tmp_path / ".grc_gnuradio") in relayd("blocks").stdout
    assert len(list(tmp_path.glob(".grc_gnuradio/*/*.block.yml"))) == 5
    (tmp_path / ".local/state/gnuradio").mkdir(parents=True)
    assert companion_folder() == tmp_path / ".local/state/gnuradio"


@needs_gnuradio
def test_what_each_block_makes_of_its_messages(tmp_path):
    install(tmp_path)
    command = [SYSTEM_PYTHON, HERE / "drive_blocks.py", tmp_path, *endpoints()]
    made = json.loads(subprocess.check_output(command, timeout=PATIENCE_S))
    slot = {"slot": 0, "slot_us": 1000, "rate_bps": 1e6, "mcs": "CQI 9", "snr_db": 11}
    assert made["bursts"] == [
        {"tx_time": [4_000_000_037, 0.000001], "burst_us": 800, "frame": 2, "mine": 7, **slot},
        {"tx_time": [4_000_000_037, 0.000811], "burst_us": 50, "frame": 2, **slot},
        {"tx_time": [4_000_000_037, 0.010001], "burst_us": 16, "frame": 3, **slot},
    ]
    dropped = {"dropped_full": 1, "dropped_too_long": 1, "dropped_invalid": 4}
    assert made["counts"] == {"released": 3, "queued": 0, "late_frames": 1, **dropped}
    assert made["late_frames"] == 2  # one that two blocks missed, and one of which the USRP complained twice
    keys = ("frame", "tx_time", "tx", "forwards", "action", "power_db")
    assert [[each[key] for key in keys] for each in made["slots"]] == [
        [2, [4_000_000_037, 0.000001], "a", None, None, None],
        [2, [4_000_000_037, 0.001101], None, "a", "df", -6.5],
        [3, [4_000_000_037, 0.010001], "a", None, None, None],
        [3, [4_000_000_037, 0.011101], None, "a", "df", -6.5],
    ]
    queues = [each["queue"] for each in made["reports"] if "queue" in each]
    assert queues[-1] == {"offered_bytes": 7, "waiting_bytes": 7, "dropped_bytes": 0, "oversize_bytes": 0}
    first, second, *totals, _ = (each for each in made["reports"] if each.get("links") != [])
    assert first["links"] + second["links"] == [
        {"rx": "dest", "snr_db": 3.5},
        {"tx": "b", "rx": "dest", "snr_db": 4},
    ]
    assert totals[-1]["delivered"]["a"] == {"packets": 2, "failed": 1, "bytes": 10}
    from_b = [each["delivered"]["b"] for each in totals if "b" in each["delivered"]]
    assert from_b[0] == {"packets": 1, "failed": 0, "bytes": 5, "snr_db": 8}


class Burst(NamedTuple):
    start_us: int
    end_us: int
    slot_us: int
    user: str


class User:
    """The example user's flowgraph, and its bridge."""

    def __init__(self, name, stack, daemon, compiled, **options):
        self.name, self.stack, self.daemon = name, stack, daemon
        self.endpoints, self.record = endpoints(), daemon.folder / f"{name}.jsonl"
        self.record.touch()
        self.unlocks = 0  # each of which starts the samples' count anew
        script = HERE / "record_user.py", compiled, *self.endpoints, self.record
        self.flowgraph = stack.enter_context(
            running(*script, python=SYSTEM_PYTHON, stdin=subprocess.PIPE, **options)
        )

    def start_bridge(self):
        reports, schedules = self.endpoints
        options = "--node", self.name, "--reports", reports, "--schedules", schedules, "--ahead", AHEAD
        command = running("-m", "relayd", "bridge", "--config", self.daemon.config, *options)
        self.bridge = self.stack.enter_context(command)

    def run(self, python):
        """In the flowgraph's process."""
        print(python, file=self.flowgraph.stdin, flush=True)

    def set_snr_db(self, snr_db):
        self.run(f"flowgraph.set_snr_db({snr_db})")

    def bursts(self):
        """From the tags in the sample stream. At 1 MS/s a sample is a microsecond."""
        tags = [json.loads(line) for line in self.record.read_text().split("\n")[:-1]]
        assert sum(a["offset"] + a["packet_len"] != b["offset"] for a, b in pairwise(tags)) <= self.unlocks
        starts_us = [10**6 * seconds + round(1e6 * part) for seconds, part in (t["tx_time"] for t in tags)]
        return [
            Burst(start_us, start_us + each["packet_len"], each["slot_us"], self.name)
            for start_us, each in zip(starts_us, tags, strict=True)
        ]


def order(schedule):
    return [slot.tx for slot in schedule.slots if slot.tx]


def schedule_of(burst, schedules):
    """By the protocol's page alone, as is the function below."""
    started = [each for each in schedules.values() if each.start_frame <= burst.start_us // FRAME_US]
    return max(started, key=lambda each: each.seq)


def spare_us(burst, schedule):
    """The time between the burst and its slot's guard. It must lie in a slot of its user's."""
    pitch_us = Fraction(FRAME_US - RESERVED_US, len(schedule.slots))
    frame, offset_us = divmod(burst.start_us, FRAME_US)
    position = offset_us // pitch_us
    assert frame < schedule.until_frame
    assert schedule.slots[position].tx == burst.user
    assert burst.slot_us == pitch_us - GUARD_US
    return frame * FRAME_US + (position + 1) * pitch_us - GUARD_US - burst.end_us


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compiled")
    blocks = install(folder / "it's a ${folder} <%é").parent
    command = [
        SYSTEM_PYTHON,
        COMPILER,
        "-o",
        folder,
        *ROOT.glob("config/gnuradio/*.grc"),
        HERE / "receiver.grc",
    ]
    subprocess.run(command, check=True, env={**os.environ, "GRC_HIER_PATH": str(blocks)})
    return folder


@needs_gnuradio
def test_companion_makes_the_receivers_blocks(compiled):
    subprocess.run([SYSTEM_PYTHON, "-c", "import receiver; receiver.receiver()"], cwd=compiled, check=True)


@needs_gnuradio
def test_the_usrp_gets_timed_bursts_and_its_complaints_are_counted(compiled):
    source = (compiled / "relayd_user_usrp.py").read_text()
    compile(source, "relayd_user_usrp.py", "exec")
    assert "set_time_next_pps(uhd.time_spec(int(time.time())" in source
    assert "(self.sink, 'async_msgs'), (self.bridge, 'late')" in source


@needs_gnuradio
def test_the_flowgraph_without_the_blocks_through_the_bridge_to_a_daemon_with_keys(compiled, tmp_path):
    _, key, operator = generate(tmp_path / "keys", ["ue7"], ["op"])
    reports, schedules = endpoints()
    wiring = ["--node", "ue7", "--reports", reports, "--schedules", schedules]
    with (
        harness.daemon(keys_dir=str(tmp_path / "keys"), stale_ms=10**8) as daemon,
        daemon.client(key_file=operator) as client,
        running("-m", "relayd", "bridge", "--config", daemon.config, "--key", key, *wiring) as bridge,
        running(compiled / "relayd_node.py", *wiring, python=SYSTEM_PYTHON) as flowgraph,
    ):
        assert any(line.startswith("ue7 sends in slots [0]") for line in flowgraph.stdout)
        # Its pilots have amplitude 1, and its noise 0.1.
        heard(client, lambda schedule: schedule.slots and abs(schedule.slots[0].snr_db - 20) < 1)
        bridge.terminate()
        assert bridge.wait(30) == 0
        heard(client, lambda schedule: not schedule.users)


@needs_gnuradio
def test_three_users_keep_to_their_slots_through_a_join_a_new_order_and_a_killed_bridge(compiled):
    timing = {"frame_us": FRAME_US, "guard_us": GUARD_US, "reserved_us": RESERVED_US, "lease_ms": 600}
    with ExitStack() as stack:
        settings = {"mode": "af", "stale_ms": 10**8, "lead_frames": AHEAD + 1, **timing}
        daemon = stack.enter_context(harness.daemon(**settings))
        client, schedules = stack.enter_context(daemon.client()), {}

        def wait_for(condition):
            def look():
                schedules.update((each.seq, each) for each in client.receive(0.1))
                return condition()

            eventually(look)

        def on_the_air(senders, first=None):
            """Whether each one's latest burst followed an order of just these senders."""
            latest = [burst for user in senders for burst in user.bursts()[-1:]]
            orders = {tuple(order(schedule_of(burst, schedules))) for burst in latest}
            if len(latest) < len(senders) or len(orders) > 1:
                return False
            (found,) = orders
            return len(found) == len(senders) and (first is None or found[0] == first.name)

        wait_for(lambda: schedules)
        client.report("relay", [Link("relay", "dest", 15)])
        users = ue1, ue2, ue3 = [User(name, stack, daemon, compiled) for name in ("ue1", "ue2", "ue3")]
        ue1.start_bridge()
        ue2.start_bridge()
        ue1.set_snr_db(10)  # the weakest goes first, where the relay is silent
        wait_for(lambda: on_the_air([ue1, ue2], first=ue1))
        assert ue3.bursts() == []

        ue3.start_bridge()
        wait_for(lambda: on_the_air(users, first=ue1))
        ue1.set_snr_db(20)
        ue3.set_snr_db(10)
        wait_for(lambda: on_the_air(users, first=ue3))

        ue2.bridge.kill()
        ue2.bridge.wait()
        silent_from_us = time.time_ns() // 1000 + (AHEAD + 1) * FRAME_US
        wait_for(lambda: "quiet" in client.status().nodes["ue2"].trouble)
        wait_for(lambda: ue1.bursts()[-1].start_us > silent_from_us)
        silent_until_us = time.time_ns() // 1000
        ue2.start_bridge()
        wait_for(lambda: ue2.bursts()[-1].start_us > silent_until_us)
        assert client.status().refusals == {}
        assert not [notice for notice in client.status().notices if notice.trouble == "fault"]

        for user in users:
            user.flowgraph.stdin.close()
        wait_for(lambda: all(user.flowgraph.poll() == 0 for user in users))
        wait_for(lambda: not schedules[max(schedules)].users)
        bursts = sorted(burst for user in users for burst in user.bursts())

    spares_us = [spare_us(burst, schedule_of(burst, schedules)) for burst in bursts]
    assert 0 <= min(spares_us) < bursts[0].end_us - bursts[0].start_us + 10  # slots were filled to the guard
    assert all(first.end_us < second.start_us for first, second in pairwise(bursts))
    assert not [b for b in bursts if b.user == "ue2" and silent_from_us <= b.start_us < silent_until_us]
    print(f"{len(bursts)} bursts under {len(schedules)} schedules; {min(spares_us)} us to the guard")


@needs_gnuradio
def test_a_pdu_that_kills_the_next_block_is_named_and_no_bursts_pile_up_behind_it(tmp_path):
    install(tmp_path)
    command = [SYSTEM_PYTHON, HERE / "oversize.py", tmp_path, "9000"]
    said = subprocess.check_output(command, text=True, timeout=PATIENCE_S)
    assert 'stopped: a PDU of 9000 items is too large for the buffer of "to_stream"' in said


@needs_gnuradio
def test_a_lock_is_no_leave_and_status_has_the_queue_and_names_what_stops_the_transmitter(compiled):
    with ExitStack() as stack:
        settings = {"stale_ms": 10**8, "lead_frames": AHEAD + 1, "frame_us": 100_000}
        daemon = stack.enter_context(harness.daemon(**settings))
        client, user = stack.enter_context(daemon.client()), User("ue1", stack, daemon, compiled)
        user.start_bridge()

        def sends_again():
            now_us = time.time_ns() // 1000 + 10**5 * (AHEAD + 1)
            eventually(lambda: any(burst.start_us > now_us for burst in user.bursts()[-1:]))

        def is_named(cause):
            return any("ue1" in problem and cause in problem for problem in client.status().problems)

        sends_again()
        user.unlocks = 1
        user.run("flowgraph.lock(); time.sleep(0.7); flowgraph.unlock()")
        eventually(lambda: client.status().traffic.get("ue1"))
        user.run("offer(30_000)")  # which takes 120 ms at 2 Mb/s
        eventually(lambda: client.status().traffic["ue1"].dropped_bytes == 30_000)
        sends_again()
        notices = client.status().notices
        assert [each.kind for each in notices if each.kind in ("join", "leave")] == ["join"]
        assert not [each for each in notices if "transmitter" in each.text]

        user.run("usrp_event('burst_ack'); usrp_event('seq_error')")
        eventually(lambda: any("sequence errors" in each.text for each in client.status().notices))

        user.run("recorder.stalled = True")
        eventually(lambda: is_named('the sink "recorder" takes no more samples'))
        user.run("recorder.stalled = False")
        eventually(lambda: not is_named("transmitter"))

        user.run("offer(20_000)")  # 80,000 symbols, where their buffer holds 65,535
        eventually(lambda: is_named('the block "symbols" gives no output; if a burst is too large'))
        user.flowgraph.stdin.close()
        eventually(lambda: not client.get_schedule().users)


@needs_gnuradio
def test_the_blocks_of_0_2_0_send_in_their_slots_under_this_bridge(compiled, tmp_path):
    (tmp_path / "relayd_blocks").symlink_to(released("0.2.0").folder / "relayd/radio/gnuradio/blocks")
    with ExitStack() as stack:
        daemon = stack.enter_context(harness.daemon(lead_frames=AHEAD + 1, frame_us=FRAME_US))
        user = User("ue1", stack, daemon, compiled, env={**os.environ, "PYTHONPATH": str(tmp_path)})
        user.start_bridge()
        assert eventually(user.bursts)[0].start_us % FRAME_US == 0
        user.run("print(sys.modules['relayd_blocks'].__file__, flush=True)")
        assert user.flowgraph.stdout.readline().startswith(str(tmp_path))
        with daemon.client() as client:
            assert (client.status().traffic, client.status().refusals) == ({}, {})
