"""A comparison in simulated time. Each trial is a job that carries all that it needs to any worker."""

import random
import tempfile
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from pathlib import Path
from threading import Event
from typing import NamedTuple

import numpy as np
from msgspec import structs

from relayd.control.settings import overrides
from relayd.control.settings.types import Settings
from relayd.errors import FieldError, InputError
from relayd.experiments import jobs
from relayd.experiments.compare.comparison import Comparison, Keys, checking, given, layered
from relayd.experiments.compare.results import Results, Trial
from relayd.formatting import duration
from relayd.inputs.links.traces import Trace
from relayd.journal.trace import is_recording
from relayd.mock import setup
from relayd.mock.scenario import Scenario
from relayd.mock.simulation import Simulation
from relayd.schedulers import loader
from relayd.schedulers.call import load_failure

_KEYS_FOR_A_TRACE = ("events", "report_ms", "margin_db")
"""The other keys of a scenario describe channels, which a trace replaces."""


class Arm(NamedTuple):
    """An arm's settings, and the text of its scheduler's file if it has one of its own."""

    name: str
    settings: Settings
    code: bytes | None


class Playback(NamedTuple):
    """A trace, and whether it is fitted into a trial. If not, it keeps its own pace."""

    trace: Trace
    fitted: bool


class SimulatedComparison:
    """Checks a comparison file's arms, and runs their trials. A fault raises `InputError`.

    Args:
        path: The file, for the lines of errors.
        comparison: What it says.
        source: The scenario or the trace that it names.
        base: The settings of a configuration file, which the comparison's own go over.
    """

    def __init__(self, path: Path, comparison: Comparison, source: Scenario | Trace, base: Keys) -> None:
        self._path = path
        trace = source if isinstance(source, Trace) else None
        scenario = setup.from_trace(source).scenario if isinstance(source, Trace) else source
        seconds = comparison.seconds or scenario.seconds
        if trace and trace.duration_s and not comparison.seconds:
            seconds = trace.duration_s - comparison.settle_s
            if seconds <= 0:
                with checking(path, "settle_s"):
                    raise InputError(f"the trace lasts only {duration(trace.duration_s)}")
        run_s = comparison.settle_s + seconds
        self._playback = None
        if trace:
            self._playback = Playback(trace, fitted=bool(comparison.seconds) and not is_recording(trace.path))
        with checking(path, "scenario_changes"):
            self._scenario = self._changed(scenario, given(comparison.scenario_changes))
        self._scenario = structs.replace(self._scenario, seconds=run_s)
        self._arms = []
        for name in comparison.arms:
            with checking(path, "arms", name):
                arm = _arm(name, comparison.keys_of(name), base, path.parent)
                _check_times(arm, seconds, comparison.settle_s)
            self._arms.append(arm)
        inputs = {
            "scenario": self._scenario,
            "trace": str(trace.path) if trace else None,
            "scheduler_sha256": {arm.name: sha256(arm.code).hexdigest() for arm in self._arms if arm.code},
        }
        settings = {arm.name: arm.settings for arm in self._arms}
        self.results = Results(False, seconds, comparison.settle_s, comparison.seeds, settings, inputs)

    def warnings(self) -> list[str]:
        """What is allowed, but may not be what the user meant."""
        said = []
        for arm in self._arms:
            said += arm.settings.warnings()
            if arm.settings.solver != "auto":
                said.append(
                    f"solver {arm.settings.solver} runs by the clock, so its trials need not repeat exactly"
                )
            said += setup.stray_weights(self._scenario, arm.settings)
        if self._playback and self._playback.trace.duration_s:
            trace_s, run_s = self._playback.trace.duration_s, self._scenario.seconds
            lengths = f"the trace lasts {duration(trace_s)}, and a trial with its settling {duration(run_s)}"
            if self._playback.fitted:
                said.append(f"{lengths}; it is fitted into that, and without `seconds` keeps its own pace")
            elif abs(trace_s - run_s) > 1:
                said.append(f"{lengths}; it keeps its own pace")
        return list(dict.fromkeys(said))

    def run(self, executor: Executor, stop: Event) -> None:
        """Add each trial to `results` as it finishes, until `stop` is set. Whole repeats come first."""
        own = [arm for arm in self._arms if arm.code is not None]
        if own:
            checks = [partial(_load_failure, arm) for arm in own]
            for index, failure in jobs.completed(executor, checks, "checking the schedulers", stop):
                if failure:
                    with checking(self._path, "arms", own[index].name):
                        raise FieldError(
                            f"the scheduler {own[index].settings.scheduler} {failure}", "scheduler"
                        )
        trials = [
            partial(run_trial, arm, self._scenario, self._playback, seed, self.results.settle_s)
            for seed in self.results.seeds
            for arm in self._arms
        ]
        for _, trial in jobs.completed(executor, trials, "trials", stop):
            self.results.trials.append(trial)

    def _changed(self, scenario: Scenario, changes: Keys) -> Scenario:
        for key in changes:
            if self._playback and key not in _KEYS_FOR_A_TRACE:
                raise FieldError(f"with a trace, only {', '.join(_KEYS_FOR_A_TRACE)} can be changed", key)
        return Scenario(**structs.asdict(scenario) | changes)


def _arm(name: str, keys: Keys, base: Keys, folder: Path) -> Arm:
    if ":" in keys.get("scheduler", ""):  # as `--scheduler mine.py:schedule` of the other commands
        keys = layered(keys, {"schedulers": loader.located({keys["scheduler"]: keys["scheduler"]}, folder)})
    settings = overrides.apply(Settings(), layered(base, keys))
    if "relay_backoff_db" in keys:
        settings.refuse_resting()
    spec = settings.schedulers.get(settings.scheduler)
    return Arm(name, settings, loader.file_of(spec).read_bytes() if spec else None)


def _check_times(arm: Arm, seconds: float, settle_s: float) -> None:
    settings = arm.settings
    if settings.frame_us > 1e6 * seconds:
        raise FieldError(f"a frame is longer than the {duration(seconds)} of a trial", "frame_us")
    start_s = 2 * settings.notice_s() + settings.lease_us() / 1e6
    if arm.code is not None and settle_s < start_s:
        raise InputError(f"settle_s must be at least {start_s:g}, since maxmin makes the very first frames")


def run_trial(arm: Arm, scenario: Scenario, playback: Playback | None, seed: int, settle_s: float) -> Trial:
    """Run one arm on the channel of one seed. The result depends on nothing but the arguments."""
    scenario = structs.replace(scenario, seed=seed)
    if playback:
        _, channel = setup.from_trace(playback.trace, scenario.seconds, seed, fitted=playback.fitted)
    else:
        _, channel = setup.from_scenario(scenario)
    with _with_its_code(arm) as settings:
        random.seed(seed)
        np.random.seed(seed)
        simulation = Simulation(scenario, channel, settings, settle_s)
        deque(simulation.run(scenario.seconds), 0)
    summary = simulation.tally.summary()
    flags = [f"{node} failed, as the scenario says" for node in summary["failed_nodes"]]
    stand_ins = sorted(summary["schedulers"].keys() - {settings.scheduler})
    notices = simulation.controller.notices.take()
    problems = [each.text for each in notices if (each.kind, each.trouble) == ("trouble", "scheduler")]
    flags += problems[:1] or [f"{other} made frames in place of {settings.scheduler}" for other in stand_ins]
    return Trial(arm.name, seed, summary["min_goodput_bps"], summary["users"], flags, not stand_ins)


def _load_failure(arm: Arm) -> str | None:
    with _with_its_code(arm) as settings:
        return load_failure(settings.schedulers[settings.scheduler])


@contextmanager
def _with_its_code(arm: Arm) -> Iterator[Settings]:
    """The arm's settings, which name a copy of its scheduler's file if this host's is missing or differs."""
    settings = arm.settings
    source, _, function = settings.schedulers.get(settings.scheduler, "").rpartition(":")
    path = Path(source)
    if arm.code is None or path.suffix != ".py" or _contents(path) == arm.code:
        yield settings
        return
    with tempfile.TemporaryDirectory(prefix="relayd-") as folder:
        copy = Path(folder, path.name)
        copy.write_bytes(arm.code)
        yield structs.replace(settings, schedulers={settings.scheduler: f"{copy}:{function}"})


def _contents(path: Path) -> bytes | None:
    try:
        return path.read_bytes()
    except OSError:
        return None
