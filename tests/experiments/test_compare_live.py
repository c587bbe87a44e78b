"""`relayd compare --live` against the real daemon, and how it reads a status."""

import json
import signal
import subprocess
from collections import deque

import pytest
from msgspec import structs

from relayd.control.settings.types import Settings
from relayd.experiments.compare.observation import Observation, in_force
from relayd.mock import setup
from relayd.mock.scenario import Scenario, ScenarioEvent, User
from relayd.mock.simulation import Simulation
from relayd.protocol.messages import Notice, Set
from tests.harness import daemon
from tests.support import PATIENCE_S, eventually, relayd, running

USERS = {"a": User((90, 120)), "b": User((130, 380))}


def observed(*events, meddle=None, polls=25):
    """A live trial's view of a simulated run, and the mock's own summary of the same time."""
    site = setup.from_scenario(Scenario(users=USERS, fading="rayleigh", doppler_hz=4, events=list(events)))
    simulation = Simulation(*site, Settings(rates="mock", frame_us=25_000), settle_s=0.5)
    deque(simulation.run(0.5), 0)
    observation = Observation(simulation.status(), in_force(simulation.status()))
    if meddle:
        simulation.controller.set(meddle, simulation.now)
    for poll in range(6, 6 + polls):
        deque(simulation.run(poll / 10), 0)
        observation.add(simulation.status())
    return observation, simulation


def test_polling_the_status_measures_what_the_mock_counts():
    block = ScenarioEvent(1, "block", "a", until_s=2, loss_db=25)
    observation, simulation = observed(block)
    trial, summary = observation.trial("arm", 1), simulation.tally.summary()
    assert (trial.counted, trial.flags) == (True, [])
    assert trial.min_goodput_bps == pytest.approx(summary["min_goodput_bps"], rel=0.08)
    for user, counted in summary["users"].items():
        polled = trial.users[user]
        assert polled["goodput_bps"] == pytest.approx(counted["goodput_bps"], rel=0.08)
        assert polled["packet_error_rate"] == pytest.approx(counted["packet_error_rate"], abs=0.04)
        assert polled["longest_wait_ms"] == pytest.approx(counted["longest_wait_ms"], abs=200)
    assert trial.users["a"]["longest_wait_ms"] > 500

    status = simulation.status()
    observation.add(structs.replace(status, schedule=structs.replace(status.schedule, run="another")))
    assert observation.trial("arm", 1)[-2:] == (["the daemon restarted"], False)


def test_a_poll_that_comes_before_the_next_totals_is_no_wait():
    simulation = Simulation(*setup.from_scenario(Scenario(users=USERS)), Settings())
    deque(simulation.run(0.3), 0)
    observation = Observation(simulation.status(), in_force(simulation.status()))
    for _ in simulation.run(0.7):
        observation.add(simulation.status())
    assert [user["longest_wait_ms"] for user in observation.trial("arm", 1).users.values()] == [0, 0]


@pytest.mark.parametrize(
    ("events", "meddle", "flag"),
    [
        ([ScenarioEvent(0.6, "fail", "relay")], None, "relay went quiet"),
        ([ScenarioEvent(0.6, "leave", "b")], None, "b left"),
        ([ScenarioEvent(1, "join", "b")], None, "b joined"),
        ([], Set(v=1, mode="df"), "somebody else changed the settings"),
    ],
)
def test_a_trial_that_was_disturbed_is_left_out(events, meddle, flag):
    observation, _ = observed(*events, meddle=meddle, polls=20)
    trial = observation.trial("arm", 1)
    assert (flag in trial.flags, trial.counted) == (True, False), trial.flags


@pytest.mark.parametrize(("trouble", "counted"), [("scheduler", False), ("stall", True)])
def test_a_trouble_of_the_daemon_between_two_polls_is_flagged(trouble, counted):
    observation, simulation = observed(polls=3)
    notice = Notice(simulation.now.unix_us, "trouble", "it went wrong", trouble=trouble)
    observation.add(structs.replace(simulation.status(), notices=[notice]))
    assert observation.trial("arm", 1)[-2:] == (["it went wrong"], counted)


def test_arms_start_from_the_file_and_the_operators_settings_come_back(tmp_path):
    (site := tmp_path / "site.yaml").write_text("users: {a: {at: [90, 120]}, b: {at: [130, 380]}}")
    file = tmp_path / "c.yaml"
    in_file = {"frame_us": 20_000, "lead_frames": 3, "rates": "mock", "nodes": {"b": {"weight": 2}}}
    with (
        daemon(**in_file) as made,
        made.client() as client,
        running("-m", "relayd", "mock", "--scenario", site, "-c", made.config),
    ):
        client.set(mode="hybrid", relay_backoff_db=10, margin_db=3, weights={"a": 4})
        client.set(unset="mode")

        def state():
            status = client.status()
            return in_force(status), sorted(status.overrides)

        found, command = state(), ("compare", file, "--live", "-c", made.config, "--json")
        eventually(lambda: client.status().delivered)

        file.write_text("arms:\n  a: {guard_us: 7}\n  b: {scheduler: mine}")
        assert 'c.yaml:3: arm "b": the daemon refuses it' in relayd(*command, code=2).stderr
        assert state() == found

        file.write_text(
            "seconds: 0.4\nsettle_s: 0.2\nrepeats: 500\n"
            "arms: {direct: {scheduler: direct, weights: {a: 3}}, plain: {}}"
        )
        with running("-m", "relayd", *command, stderr=subprocess.PIPE) as process:

            def marks():
                return [each.text for each in client.status().notices if each.kind == "mark"]

            eventually(lambda: marks().count("direct") + marks().count("plain") >= 3)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=PATIENCE_S)
        assert (process.returncode, state(), marks()[-1]) == (130, found, "compare: ended"), err
    direct, plain = (arm["settings"] for arm in json.loads(out)["arms"].values())
    assert (direct["scheduler"], direct["weights"], direct["margin_db"]) == ("direct", {"a": 3, "b": 2}, 0)
    assert (plain["scheduler"], plain["weights"], plain["relay_backoff_db"]) == ("maxmin", {"b": 2}, 0)
    assert {trial["arm"] for trial in json.loads(out)["trials"]} == {"direct", "plain"}
