"""A scheduler of one's own: in the controller, and under the real daemon."""

import json
import shutil
from random import Random

import pytest

import relayd
from relayd.config import load_config
from relayd.errors import InputError
from relayd.model.geometry import family
from relayd.protocol import Refusal
from tests import harness
from tests.control.bench import order, two_users
from tests.support import ROOT, eventually, heard, report_network

HEAD = "import relayd, sys, os, math\ncalls = []\ndef schedule(situation):\n    calls.append(situation)\n"
REVERSED = "return [relayd.Assignment(user, 'df') for user in sorted(situation.network.users, reverse=True)]"


def written(folder, body, name="mine"):
    """The scheduler's place. `body` begins on line 5."""
    path = folder / f"{name}.py"
    path.write_text(HEAD + "".join(f"    {line}\n" for line in body.split("\n")))
    return f"{path}:schedule"


def bench_with(folder, body, **settings):
    return two_users(scheduler="mine", schedulers={"mine": written(folder, body)}, **settings)


def work(bench, seconds, each=lambda: None):
    """Let time pass, with the test as the worker. Returns the jobs."""
    jobs = []
    for _ in range(round(seconds / 0.01)):
        each()
        bench.tick()
        job = bench.controller.planner.take_job()
        if job:
            jobs.append(job)
            bench.controller.answer(job, job.run_counted())
    return jobs


def test_its_frame_goes_on_the_air_whatever_its_minimum_with_rates_and_a_true_bound(tmp_path):
    bench = bench_with(tmp_path, "return [relayd.Assignment('b', 'direct')] * 2", rates="cqi")
    first = bench.tick()
    assert (first.scheduler, sorted(order(first))) == ("maxmin", ["a", "b"]), "until it has answered"
    work(bench, 0.5)
    schedule = bench.controller.schedule
    assert (schedule.scheduler, order(schedule), schedule.excluded) == ("mine", ["b", "b"], {})
    assert [slot.mcs for slot in schedule.slots] == ["CQI 8"] * 2  # 10 dB lies between 8.1 and 10.3
    assert schedule.users["b"].rate_bps == pytest.approx(22e6 * 1.9141)
    assert schedule.min_rate_bps == schedule.users["a"].rate_bps == 0
    assert schedule.bound_bps >= first.min_rate_bps
    assert bench.status().problems == []


def test_it_is_called_ten_times_a_second_on_still_channels_and_at_most_once_a_frame(tmp_path):
    bench = bench_with(tmp_path, REVERSED)
    work(bench, 0.1)
    seq = bench.controller.schedule.seq
    assert 10 <= len(work(bench, 1)) <= 15
    assert bench.controller.schedule.seq == seq, "the same frame is no news"
    rng = Random(0)
    assert len(work(bench, 0.2, lambda: [bench.user("a", rng.uniform(0, 30)) for _ in range(3)])) <= 20


def test_the_situation_lets_it_call_solve_and_each_run_has_its_own_state(tmp_path):
    body = (
        "weights = {'a': 3 if len(calls) > 3 else 1}\n"
        "return relayd.solve(situation.network, **situation.settings | {'weights': weights}).assignments"
    )
    for _ in range(2):
        bench, ratios = bench_with(tmp_path, body, mode="mixed", max_slots=8, margin_db=1), []
        for seconds in (0.1, 0.5):
            *_, job = work(bench, seconds)
            users = bench.controller.schedule.users
            ratios.append(users["a"].rate_bps / users["b"].rate_bps)
        assert ratios[0] < 1.5 < 2.3 < ratios[1]
    assert job.situation.previous == bench.controller.planner.plan.assignments
    assert job.situation.time_s == pytest.approx(0.55, abs=0.06)
    assert relayd.score(
        job.situation.network, job.situation.previous, **job.situation.settings
    ).rates_bps == {user: pytest.approx(share.rate_bps) for user, share in users.items()}


def test_a_user_who_leaves_loses_its_turn_at_once_and_a_dead_relay_makes_the_turns_direct(tmp_path):
    bench = bench_with(tmp_path, REVERSED)
    work(bench, 0.1)
    bench.controller.leave("b", bench.now)
    assert order(bench.tick()) == ["a"]
    bench.controller.leave("relay", bench.now)
    schedule = bench.tick()
    assert (schedule.scheduler, [slot.relay for slot in schedule.slots]) == ("mine", [None])


FAULTS = {
    "raise KeyError('x\\x1b[2J')": "raised KeyError at mine.py:5",
    "while True: pass": "gave no answer in 0.02 s at mine.py:5",
    "while True: print('x' * 10000)": "gave no answer in 0.02 s at mine.py:5",
    "try: os.read(os.pipe()[0], 1)\nexcept Exception: pass": "gave no answer in 0.02 s at mine.py:5",
    "sys.exit(3)": "tried to exit at mine.py:5",
    "return schedule(situation)": "raised RecursionError at mine.py:",
    "return [relayd.Assignment('stranger', 'df')]": "impossible frame: turn 1 is for 'stranger'",
    "return [relayd.Assignment('a', 'df', math.nan)]": "impossible frame",
    "return [relayd.Assignment('a', 'jam')]": "impossible frame",
    "return [relayd.Assignment('a', 'df')] * 5000": "impossible frame",
    "return None": "impossible frame",
    "return ['a', 'b']": "impossible frame",
}


@pytest.mark.parametrize(("body", "cause"), FAULTS.items())
def test_when_it_fails_maxmin_makes_the_frames_and_the_cause_is_named(tmp_path, body, cause, capsys):
    bench = bench_with(tmp_path, body, time_limit_ms=20 if "answer" in cause else 60_000)
    jobs = work(bench, 0.6)
    assert len(jobs) <= 4, "it rests for longer after each failure"
    assert {(each.scheduler, len(order(each))) for each in bench.broadcasts} == {("maxmin", 2)}
    (problem,) = bench.status().problems
    assert problem.startswith("the scheduler mine ")
    assert cause in problem
    assert problem.isprintable()
    assert capsys.readouterr().out == ""


def test_it_is_back_on_the_air_when_it_works_again_and_the_problem_is_seen_first(tmp_path):
    bench = bench_with(tmp_path, f"assert len(calls) != 3, 'once'\n{REVERSED}")
    work(bench, 1)
    makers = [each.scheduler for each in bench.broadcasts]
    assert makers[:4] == ["maxmin", "mine", "maxmin", "mine"]
    assert "AssertionError at mine.py:5: once" in bench.status().problems[0]
    work(bench, 2)
    assert bench.status().problems == []


def test_it_is_never_called_without_users(tmp_path):
    bench = bench_with(tmp_path, REVERSED)
    bench.tick()
    for user in "ab":
        bench.controller.leave(user, bench.now)
    assert work(bench, 0.3) == []


def test_long_frames_do_not_make_it_late(tmp_path):
    bench = bench_with(tmp_path, REVERSED, frame_us=2_000_000, stale_ms=10**6)
    work(bench, 8)
    assert (bench.controller.schedule.scheduler, bench.notices("trouble")) == ("mine", [])


def test_a_reload_takes_the_file_as_it_is_now(tmp_path):
    bench = bench_with(tmp_path, "return 1 / 0")
    work(bench, 0.5)
    bench.reload(scheduler="mine", schedulers={"mine": written(tmp_path, REVERSED)})
    work(bench, 0.15)
    assert (bench.controller.schedule.scheduler, order(bench.controller.schedule)) == ("mine", ["b", "a"])


def test_a_call_that_never_comes_back_is_not_credited_for_ever(tmp_path):
    bench = bench_with(tmp_path, REVERSED, time_limit_ms=100)
    work(bench, 0.05)
    bench.run(0.1)
    assert bench.controller.planner.take_job()
    bench.run(1)
    assert bench.controller.schedule.scheduler == "maxmin"
    assert "does not answer" in bench.status().problems[0]


def test_a_flood_of_printing_is_named_and_kept_out_of_the_output(tmp_path, capsys, caplog):
    caplog.set_level("INFO")
    bench = bench_with(tmp_path, f"print('x' * 10**6)\n{REVERSED}")
    work(bench, 0.9)
    assert bench.controller.schedule.scheduler == "mine"
    assert "prints 1,000,001 characters" in bench.status().problems[0]
    assert (capsys.readouterr().out, 1000 < len(caplog.text) < 3000) == ("", True)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("mine.py", "is not like mine.py:schedule"),
        ("absent.py:schedule", "absent.py: No such file"),
        ("broken.py:schedule", "broken.py:2: "),
        ("no.such.module:schedule", "nor a module"),
    ],
)
def test_the_file_is_checked_without_being_run(tmp_path, spec, cause):
    (tmp_path / "broken.py").write_text("x = 1\ndef schedule(:\n")
    (tmp_path / "mine.py").write_text("raise SystemExit")
    (path := tmp_path / "relayd.yaml").write_text(f"mode: af\nschedulers:\n  mine: {spec}\n")
    with pytest.raises(InputError, match=f"relayd.yaml:2: .*{cause}"):
        load_config(path)
    path.write_text("scheduler: mine\nschedulers: {mine: 'mine.py:schedule'}")
    assert load_config(path).schedulers == {"mine": f"{tmp_path}/mine.py:schedule"}


def test_a_module_of_a_package_and_a_file_as_windows_saves_it(tmp_path, monkeypatch):
    (package := tmp_path / "lab_package").mkdir()
    (package / "__init__.py").write_text("ACTION = 'af'")
    code = "import relayd\nfrom . import ACTION\nschedule = lambda s: [relayd.Assignment('a', ACTION)]\n"
    (package / "mine.py").write_text(code, encoding="utf-8-sig", newline="\r\n")
    monkeypatch.syspath_prepend(tmp_path)
    bench = two_users(scheduler="mine", schedulers={"mine": "lab_package.mine:schedule"})
    work(bench, 0.1)
    assert bench.controller.schedule.slots[1].relay.action == "af"


def test_the_daemon_outlives_its_schedulers_and_set_loads_no_file(tmp_path):
    shutil.copy(ROOT / "config/proportional_fair.py", tmp_path)
    schedulers = {
        "fair": f"{tmp_path}/proportional_fair.py:schedule",
        "hangs": written(tmp_path, "while True: print('x' * 1000)", "hangs"),
        "dies": written(tmp_path, "os._exit(7)", "dies"),
    }
    (tmp_path / "other.py").write_text(f"open({json.dumps(str(tmp_path / 'ran'))}, 'w')")
    with (
        harness.daemon(stale_ms=10**8, schedulers=schedulers, time_limit_ms=300) as daemon,
        daemon.client() as client,
    ):
        report_network(client, family("paper", 3, Random(0)))
        for name, cause in (("hangs", "at hangs.py:5"), ("dies", "crashed or hung the worker")):
            client.set(scheduler=name)
            eventually(lambda: any(cause in each for each in client.status().problems))  # noqa: B023
            assert client.get_schedule().scheduler == "maxmin"
            assert len(order(client.get_schedule())) == 3
        with pytest.raises(Refusal, match="is not one of maxmin, direct, half_duplex, random, fair"):
            client.set(scheduler=f"{tmp_path}/other.py:schedule"[-64:])
        client.set(scheduler="fair")
        for user in ("ue1", "ue2", "ue3"):
            heard(client, lambda schedule: (schedule.scheduler, order(schedule)) == ("fair", [user]))  # noqa: B023
        eventually(lambda: not client.status().problems)
        assert daemon.log.stat().st_size < 50_000
    assert not (tmp_path / "ran").exists()
