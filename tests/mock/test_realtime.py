"""The mock radios against the real daemon process."""

import itertools
import time
from contextlib import closing
from math import sqrt
from random import Random
from threading import Event
from types import SimpleNamespace

import pytest

from relayd import solve
from relayd.mock import realtime
from relayd.mock import scenario as events
from relayd.mock.channel import Gains, SimulatedChannel
from relayd.mock.tally import Tally
from relayd.mock.testbed import Testbed
from relayd.model.geometry import family
from relayd.model.options import Options
from relayd.solver.pipeline import counted_plan
from tests import harness
from tests.mock.experiments import scenario


def test_join_fade_leave_silence_and_restarts_under_live_radios():
    site = scenario("paper", fading="none", events=[events.ScenarioEvent(1e8, "join", "ue6")])
    with (
        harness.daemon(True, frame_us=20_000, lead_frames=5, stale_ms=1500) as daemon,
        closing(Testbed(site, SimulatedChannel(site), daemon.client)) as testbed,
    ):
        moments = realtime.run(testbed, Tally(), 120, Event())

        def until(users, also=lambda schedule: True):
            """These users, and no others, are scheduled and get their bytes through."""
            for moment in moments:
                schedule = moment.schedules["dest"]
                assert not schedule or harness.faults_in(schedule) == []
                through = {
                    packet.user[2] for packet in moment.frame.packets if packet.received == packet.payload
                }
                if (
                    schedule
                    and through == {user[2] for user in schedule.users} == set(users)
                    and also(schedule)
                ):
                    return schedule
            raise AssertionError("it never happened")

        def happens(*event, **keys):
            site.events.append(events.ScenarioEvent(next(moments).time_s, *event, **keys))

        until("12345", lambda schedule: schedule.slots[-1].relay)
        happens("join", "ue6")
        before = until("123456")
        happens("block", "ue1", loss_db=6)
        until("123456", lambda schedule: schedule.min_rate_bps < 0.8 * before.min_rate_bps)
        happens("leave", "ue1")
        happens("fail", "ue2")
        until("3456")
        site.events.pop()  # ue2 boots again, and is a late subscriber
        before = until("23456")

        daemon.kill()
        until("23456")
        daemon.start()
        until("23456", lambda schedule: schedule.run != before.run)
        happens("fail", "relay")
        until("23456", lambda schedule: not schedule.slots[-1].relay)


def test_a_network_that_the_quick_stages_leave_to_cpsat():
    network = family("tight", 9, Random(10))
    assert not counted_plan(network, Options(mode="af"), effort=20_000).optimal
    sd, sr = (
        dict(zip(network.users, map(sqrt, snrs), strict=True)) for snrs in (network.snr_sd, network.snr_sr)
    )
    steady = SimpleNamespace(at=lambda _: Gains(sd, sr, sqrt(network.snr_rd)))
    site = events.Scenario(users=dict.fromkeys(network.users, events.User((0, 0))))
    with (
        harness.daemon(
            mode="af", frame_us=50_000, change_db=3, stale_ms=10**8, time_limit_ms=600_000
        ) as daemon,
        closing(Testbed(site, steady, daemon.client)) as testbed,
    ):
        followed = (moment.schedules["dest"] for moment in realtime.run(testbed, Tally(), 120, Event()))
        proven = next(each for each in followed if each and each.optimal and len(each.slots) == 10)
    assert proven.solver == "cpsat"
    assert proven.min_rate_bps == pytest.approx(solve(network, "af", time_limit=60).min_rate_bps, rel=0.02)


def test_it_says_when_it_cannot_keep_up(caplog, monkeypatch):
    site, tally, lost_ns = scenario("paper"), Tally(), [0]
    with (
        harness.daemon() as daemon,
        closing(Testbed(site, SimulatedChannel(site), daemon.client)) as testbed,
        monkeypatch.context() as patch,
    ):
        wall, steady = time.time_ns, time.monotonic
        patch.setattr(time, "time_ns", lambda: wall() + lost_ns[0])
        patch.setattr(time, "monotonic", lambda: steady() + lost_ns[0] / 1e9)
        for _ in itertools.islice(realtime.run(testbed, tally, 99, Event()), 3):
            lost_ns[0] += 10**9
    assert tally.counts["skipped_frames"] >= 190
    assert "cannot keep up" in caplog.text
