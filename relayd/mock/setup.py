"""Sets a run up: its scenario, its channels, and settings at a pace that the mock can keep."""

from collections.abc import Mapping
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import structs

from relayd.config import shipped
from relayd.control.settings import overrides
from relayd.control.settings.types import Settings
from relayd.errors import InputError, shown
from relayd.inputs.links.traces import Trace
from relayd.inputs.yaml.loader import load
from relayd.mock.channel import TRACE_SHARE, Channel, RecordedChannel, SimulatedChannel
from relayd.mock.scenario import LONGEST_S, MAX_USERS, SHORTEST_S, Scenario, User

_TRACE_S = 10
"""A trace is fitted into this time, unless another is given."""
_SLOT_US, _SHORTEST_FRAME_US, _LONGEST_FRAME_US = 2000, 20_000, 512_000
"""The demo's frames give the mock time to work out each slot on a small machine."""
_NOTICE_US = 60_000
"""Enough for a schedule to reach every node on a busy machine."""
_SHORTEST_STALE_MS, _STALE_AFTER_REPORTS = 1000, 5
"""A node that fails is dropped soon enough to see it in a short run, but not for one lost report."""


class Setup(NamedTuple):
    """Who is there and for how long, and the gains between them."""

    scenario: Scenario
    channel: Channel


def scenario_path(name: str, folder: Path = Path()) -> Path:
    """The file `name` in `folder`, or else the shipped scenario of that name if there is one."""
    own, ours = folder / name, shipped("config") / "scenarios" / f"{name}.yaml"
    return ours if ours.is_file() and not own.is_file() else own


def load_scenario(name: str, folder: Path = Path()) -> Scenario:
    """Read the scenario at `scenario_path`. A fault raises `InputError`."""
    return load(scenario_path(name, folder), Scenario)


def from_scenario(scenario: Scenario, seconds: float | None = None, seed: int | None = None) -> Setup:
    """A run on simulated channels. `seconds` and `seed` replace the scenario's own."""
    scenario = structs.replace(
        scenario, seconds=seconds or scenario.seconds, seed=scenario.seed if seed is None else seed
    )
    return Setup(scenario, SimulatedChannel(scenario))


def from_trace(
    trace: Trace,
    seconds: float | None = None,
    seed: int | None = None,
    own_pace: bool = False,
    fitted: bool = True,
) -> Setup:
    """A run on recorded channels, which are fitted into `seconds`.

    Without `seconds` it takes 10 s, or with `own_pace` as long as the trace did. If it is not `fitted`, it
    keeps its own pace whatever the run's length, which by default is its own.
    """
    if not 0 < len(trace.users) <= MAX_USERS:
        raise InputError(f"{trace.path}: the mock takes 1 to {MAX_USERS} users, not {len(trace.users)}")
    scenario = Scenario(users=dict.fromkeys(trace.users, User((0, 0))))
    if not seconds and not fitted and trace.duration_s:
        seconds = max(trace.duration_s, SHORTEST_S)
    elif not seconds and own_pace:
        seconds = trace.duration_s / TRACE_SHARE or LONGEST_S
    elif not seconds:
        seconds = _TRACE_S if trace.duration_s else scenario.seconds
    scenario = structs.replace(scenario, seconds=seconds, seed=scenario.seed if seed is None else seed)
    speed = trace.duration_s / (TRACE_SHARE * seconds) if fitted else 1.0
    return Setup(scenario, RecordedChannel(trace, speed, scenario.seed))


def demo_settings(scenario: Scenario, chosen: Mapping[str, Any]) -> Settings:
    """The `chosen` settings, over a frame, a notice and a lifetime of estimates that suit the mock.

    `chosen` has keys of the configuration, and perhaps `weights` by user. Raises `InputError` if they do not
    go together.
    """
    turns = max(len(scenario.users) + 1, chosen.get("max_slots") or 0)
    frame_us = chosen.get("frame_us", min(max(_SLOT_US * turns, _SHORTEST_FRAME_US), _LONGEST_FRAME_US))
    report_ms = max(scenario.report_ms, frame_us / 1000)
    pace = {
        "frame_us": frame_us,
        "lead_frames": ceil(_NOTICE_US / frame_us),
        "stale_ms": ceil(max(_SHORTEST_STALE_MS, _STALE_AFTER_REPORTS * report_ms)),
    }
    return overrides.apply(Settings(), {**pace, **chosen})


def stray_weights(scenario: Scenario, settings: Settings) -> list[str]:
    """A warning for each weight that is nobody's."""
    unknown = sorted(settings.weights().keys() - scenario.users.keys())
    return [f"{shown(user)} has a weight, but there is no such user" for user in unknown]
