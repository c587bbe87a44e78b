"""`relayd demo` and `relayd mock`."""

import json
import re
import signal
import subprocess
from urllib.request import urlopen

import pytest
import sigmf

from relayd.config import shipped
from relayd.mock.scenario import ScenarioEvent
from tests import harness
from tests.journal.journals import recording
from tests.mock.experiments import scenario, simulation_of
from tests.release import drive
from tests.support import heard, relayd, relayd_json, running


def test_the_demo_with_its_recording_and_plot(tmp_path):
    result = relayd_json("demo", "--seconds", 2, "--sigmf", tmp_path / "run", "--plot", tmp_path / "run.svg")
    assert (len(result["users"]), result["collisions"]) == (6, 0)
    assert result["schedules"] > 1
    for user in result["users"].values():
        assert user["measured_snr_db"] == pytest.approx(user["predicted_snr_db"], abs=1.5)
        assert user["goodput_bps"] > 1e6
    assert "ue6" in (tmp_path / "run.svg").read_text()
    samples = sigmf.fromfile(tmp_path / "run.sigmf-meta")
    samples.validate()
    slots = samples.get_annotations()
    assert len(samples.read_samples()) == sum(slot["core:sample_count"] for slot in slots)
    assert sum(slot["core:label"] == "ue1" for slot in slots) == result["users"]["ue1"]["packets"]


def test_the_demo_follows_a_trace_to_its_end(tmp_path):
    (trace := tmp_path / "t.csv").write_text("time_s,tx,rx,snr_db\n0,R,D,40\n0,a,R,25\n7200,a,R,12\n")
    result = relayd_json(
        "demo", "--trace", trace, "--relay", "R", "--dest", "D", "--seconds", 3, "--simulated", "--mode", "df"
    )
    assert 23 < result["users"]["a"]["measured_snr_db"] < 24.5
    assert result["schedule"]["slots"][0]["snr_db"] == pytest.approx(12, abs=0.2)


def test_mock_status_set_and_watch_against_a_daemon():
    with harness.daemon(frame_us=20_000) as daemon, daemon.client() as client:
        where = "--config", daemon.config
        with running("-m", "relayd", "mock", *where, "--json") as mock:
            heard(client, lambda schedule: len(schedule.users) == 6)
            relayd("set", *where, "mode=mixed", "--max-slots", 12)
            heard(client, lambda schedule: len(schedule.slots) > 7)
            assert relayd_json("status", *where)["max_slots"] == 12
            assert "mode" in relayd("set", *where, "mode=xf", code=2).stderr
            with running("-m", "relayd", "watch", *where, "--json", "--every-s", 0.05) as watch:
                first, second = (json.loads(watch.stdout.readline()) for _ in range(2))
                assert first["uptime_s"] < second["uptime_s"]
                watch.send_signal(signal.SIGINT)
                assert watch.wait(30) == 0
            mock.send_signal(signal.SIGINT)
            assert json.loads(mock.stdout.read())["min_goodput_bps"] > 0
        heard(client, lambda schedule: not schedule.users)


def test_the_demo_leads_with_the_delivered_rate():
    said = relayd("demo", "--simulated", "--seconds", 0.3, "--weight", "nobody=2")
    assert re.match(r"The weakest user for its weight, ue\d, got [\d.]+ Mb/s", said.stdout)
    assert max(map(len, said.stdout.splitlines())) <= 80
    assert '"nobody" has a weight, but there is no such user' in said.stderr


def test_options_win_over_the_file_which_wins_over_the_demos_own_pace(tmp_path):
    (file := tmp_path / "relayd.yaml").write_text("mode: df\nguard_us: 40\nnodes: {ue2: {weight: 2}}\n")
    briefly = "demo", "--simulated", "--seconds", 0.1, "--config", file
    schedule = drive.relayd_json(*briefly, "--mode", "af", "--reserved-us", 15_000)["schedule"]
    assert (schedule["frame_us"], schedule["guard_us"], schedule["reserved_us"]) == (20_000, 40, 15_000)
    assert (schedule["slots"][1]["relay"]["action"], schedule["users"]["ue2"]["weight"]) == ("af", 2)
    file.write_text("frame_us: 10000\n")
    assert drive.relayd_json(*briefly)["schedule"]["frame_us"] == 10_000


def test_the_private_daemon_gets_the_files_settings_but_not_its_places_and_has_a_page(tmp_path):
    (tmp_path / "rates.csv").write_text("name,snr_db,bits_per_hz\nlangsam \N{TURTLE},3,0.6\n", "utf-8")
    settings = {"mode": "hybrid", "relay_backoff_db": 20, "rates": "rates.csv", "lease_ms": 900}
    places = {"control": f"ipc://{tmp_path}/c", "broadcast": f"ipc://{tmp_path}/b", "state_dir": "state"}
    (file := tmp_path / "relayd.yaml").write_text(json.dumps(settings | places))
    options = "--config", file, "--mode", "df", "--web", "--json"
    with running("-m", "relayd", "demo", *options, stderr=subprocess.PIPE, encoding="utf-8") as demo:
        with urlopen(demo.stderr.readline().split()[-1]) as page:
            assert b"relayd" in page.read()
        assert 'no rate called "langsam \N{TURTLE}"' in demo.stderr.readline()
        demo.send_signal(signal.SIGINT)
        schedule = json.loads(demo.stdout.read())["schedule"]
        assert demo.wait(30) == 0
    assert (schedule["slots"][1]["relay"]["action"], "until_frame" in schedule) == ("df", True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rates.csv", "relayd.yaml"]


def test_the_example_with_everything_on_runs():
    options = "--scenario", "everything", "--config", shipped("config") / "everything.yaml"
    result = drive.relayd_json("demo", "--simulated", "--seconds", 0.1, *options)
    assert result["min_goodput_bps"] > 0
    assert any("power_db" in (slot["relay"] or {}) for slot in result["schedule"]["slots"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--web --simulated", "does not go with --simulated"),
        ("--ip --simulated", "--ip needs real time"),
        ("--ip-prefix lab", "without --ip"),
        ("--ip --ip-prefix ../lab", "letters, digits"),
        ("--scenario paper --trace links.csv", "either --scenario or --trace"),
        ("--relay-backoff-db 10", "only in mode hybrid"),
        ("--guard-us 20000", "no airtime"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, cause):
    outcome = drive.relayd("demo", *options.split())
    assert (outcome.code, cause in outcome.err) == (2, True)


def test_the_simulated_demo_uses_the_solver_that_is_asked_for():
    outcome = drive.relayd(
        "demo", "--simulated", "--seconds", 0.1, "--mode", "af", "--solver", "paper", "--json"
    )
    assert json.loads(outcome.out)["schedule"]["solver"] == "paper"
    assert "runs by the clock" in outcome.err


def test_no_gain_over_half_duplex_is_claimed_with_a_dead_relay(tmp_path):
    users = "users: {a: {at: [130, 380]}, b: {at: [360, 430]}}\n"
    (site := tmp_path / "site.yaml").write_text(users + "events: [{at_s: 0.2, event: fail, node: relay}]")
    alive, dead = (
        drive.relayd("demo", "--simulated", "--scenario", site, "--seconds", s).out for s in (0.2, 0.5)
    )
    assert ("half duplex" in alive, "half duplex" in dead) == (True, False)


ONLY_UE4 = """
import relayd
def schedule(situation):
    assert situation.time_s < {fails_s}
    return [relayd.Assignment("ue4", "direct")]
"""


def test_a_scheduler_of_ones_own_runs_and_its_replacement_is_named(tmp_path):
    (file := tmp_path / "mine.py").write_text(ONLY_UE4.format(fails_s=0.3))
    options = "demo", "--simulated", "--scheduler", f"{file}:schedule"
    result = drive.relayd_json(*options, "--seconds", 0.3)
    assert [slot["tx"] for slot in result["schedule"]["slots"]] == ["ue4"]
    assert result["schedulers"]["mine.py:schedule"] >= result["users"]["ue4"]["packets"] - 1 > 5
    said = " ".join(drive.relayd(*options, "--seconds", 1).out.split())
    assert re.search(r"frames were made by maxmin \(\d\d\) and mine.py:schedule \(\d\d\)", said)
    assert "AssertionError at mine.py:4" in said
    file.write_text("1 / 0")
    assert "raised ZeroDivisionError at mine.py:1" in drive.relayd(*options).err


def test_the_summary_shows_each_users_traffic(tmp_path):
    options = "demo", "--simulated", "--scenario", "traffic", "--rates", "mock", "--seconds", 0.5
    said = drive.relayd(*options, "--plot", tmp_path / "run.svg", "--plot-width", "column").out
    assert said.startswith("The weakest user, camera, got")
    assert re.search(r"^alarm +0.00 +0 +- +-$", said, re.MULTILINE)
    assert 'width="252pt"' in (tmp_path / "run.svg").read_text()


def test_a_journals_channels_are_played_again(tmp_path):
    fade = ScenarioEvent(0.6, "block", "ue1", loss_db=10)  # the first half second must not reach it
    recorded = simulation_of(scenario("paper", fading="none", events=[fade]), frame_us=20_000, rates="mock")
    with recording(tmp_path, recorded.controller, recorded.now) as journal:
        list(recorded.run(0.5))
        first = recorded.tally.summary()
        list(recorded.run(1.8))
    options = "--simulated", "--trace", journal, "--rates", "mock", "--seconds", 0.5
    outcome = drive.relayd("demo", *options, "--json")
    played = json.loads(outcome.out)
    assert played["users"].keys() == first["users"].keys()
    assert played["min_goodput_bps"] == pytest.approx(first["min_goodput_bps"], rel=0.1)
    assert "played at its own pace" in outcome.err
