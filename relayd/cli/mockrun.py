"""What `demo` and `mock` do: set the mock radios up, and run them."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, nullcontext
from itertools import takewhile
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from msgspec import structs, to_builtins
from rich.console import Console

from relayd.cli import common, mockview
from relayd.cli.launch import private_daemon
from relayd.cli.linkfiles import LinkOptions, read_links, without_file
from relayd.cli.settings import Given, settings_from
from relayd.config import given_settings
from relayd.control.settings import Settings
from relayd.errors import InputError, shown
from relayd.inputs.yamlfile import load
from relayd.mock import realtime
from relayd.mock.channel import TRACE_SHARE, Channel, Recorded, SimulatedChannel
from relayd.mock.plotting import plotting
from relayd.mock.scenario import LONGEST_S, MAX_USERS, Scenario, User
from relayd.mock.sigmf import recording
from relayd.mock.simulation import Simulation
from relayd.mock.tally import Tally
from relayd.mock.testbed import FrameRecord, Testbed
from relayd.protocol import Client, NoReply, Status

if TYPE_CHECKING:
    from relayd.cli.radios import RunOptions

Observers = list[Callable[[FrameRecord], None]]
_TRACE_DEMO_S = 10
"""`demo` fits a trace into this time, unless it is told another."""
_SLOT_US, _SHORTEST_FRAME_US, _LONGEST_FRAME_US = 2000, 20_000, 512_000
"""The demo's frames give the mock time to work out each slot on a small machine."""
_NOTICE_US = 60_000
"""Enough for a schedule to reach every node on a busy machine."""
_SHORTEST_STALE_MS, _STALE_AFTER_REPORTS = 1000, 5
"""A node that fails is dropped soon enough to see it in a short run, but not for one lost report."""


class Site(NamedTuple):
    """Who is there and for how long, and the gains between them."""

    scenario: Scenario
    channel: Channel


def demo(run: "RunOptions", links: LinkOptions, given: Given, config: Path | None, simulated: bool) -> None:
    """Run the radios with a controller of their own, and print the result."""
    in_file = given_settings(config) if config else {}
    levels = {key: in_file[key] for key in ("tx_power_dbm", "noise_dbm", "nodes") if key in in_file}
    site = _site(run, links, endless=False, levels=Settings(**levels))
    settings = demo_settings(site.scenario, given, in_file)
    for user in sorted(settings.weights().keys() - site.scenario.users.keys()):
        common.complain(f"{shown(user)} has a weight, but there is no such user")
    users, seconds = len(site.scenario.users), site.scenario.seconds
    doing = f"Running {users} mock users, a relay and a destination for {seconds:g} s"
    with ExitStack() as stack:
        observers = _outputs(run, stack)
        with nullcontext() if run.json else Console(stderr=True).status(doing, refresh_per_second=4):
            if simulated:
                tally, status = _simulate(site, settings, observers)
            else:
                with private_daemon(_as_file(settings)) as connect:
                    tally, status = _run_against(connect, site, observers)
    mockview.report(tally, status, run.json)


def mock(run: "RunOptions", links: LinkOptions, connect: Callable[[], Client]) -> None:
    """Run the radios against the daemon that `connect` reaches, and print the result."""
    site = _site(run, links, endless=True)
    with ExitStack() as stack:
        tally, status = _run_against(connect, site, _outputs(run, stack))
    mockview.report(tally, status, run.json)


def demo_settings(scenario: Scenario, given: Given, in_file: dict[str, Any]) -> Settings:
    """The options, over a file's keys, over a pace that the mock can keep in real time."""
    chosen = in_file | given
    turns = max(len(scenario.users) + 1, chosen.get("max_slots") or 0)
    frame_us = chosen.get("frame_us", min(max(_SLOT_US * turns, _SHORTEST_FRAME_US), _LONGEST_FRAME_US))
    report_ms = max(scenario.report_ms, frame_us / 1000)
    pace = {
        "frame_us": frame_us,
        "lead_frames": ceil(_NOTICE_US / frame_us),
        "stale_ms": ceil(max(_SHORTEST_STALE_MS, _STALE_AFTER_REPORTS * report_ms)),
    }
    return settings_from(given, **(pace | in_file))


def _site(run: "RunOptions", links: LinkOptions, endless: bool, levels: Settings | None = None) -> Site:
    """`endless` is for a run without `--seconds`: a scenario goes on, and a trace keeps its own pace."""
    if run.trace and run.scenario:
        raise InputError("give either --scenario or --trace")
    seed = {} if run.seed is None else {"seed": run.seed}
    if not run.trace:
        without_file(links)
        scenario = load(_scenario_path(run.scenario), Scenario)
        seconds = run.seconds or (LONGEST_S if endless else scenario.seconds)
        scenario = structs.replace(scenario, seconds=seconds, **seed)
        return Site(scenario, SimulatedChannel(scenario))

    trace = read_links(run.trace, links, levels)
    if not 0 < len(trace.users) <= MAX_USERS:
        raise InputError(f"{run.trace}: the mock takes 1 to {MAX_USERS} users, not {len(trace.users)}")
    scenario = Scenario(users=dict.fromkeys(trace.users, User((0, 0))))
    if run.seconds:
        seconds = run.seconds
    elif trace.duration_s:
        seconds = trace.duration_s / TRACE_SHARE if endless else _TRACE_DEMO_S
    else:
        seconds = LONGEST_S if endless else scenario.seconds
    scenario = structs.replace(scenario, seconds=seconds, **seed)
    return Site(scenario, Recorded(trace, seconds, scenario.seed))


def _scenario_path(name: str | None) -> Path:
    """The user's own file wins over a shipped scenario of that name."""
    shipped = common.shipped("config") / "scenarios" / f"{name or 'paper'}.yaml"
    if name and (Path(name).is_file() or not shipped.is_file()):
        return Path(name)
    return shipped


def _as_file(settings: Settings) -> dict[str, Any]:
    """The keys of a configuration file, which refuses a back-off that `--mode` has put to rest."""
    if settings.options().resting:
        settings = structs.replace(settings, relay_backoff_db=0)
    return dict(to_builtins(settings))


def _outputs(run: "RunOptions", stack: ExitStack) -> Observers:
    observers: Observers = []
    if run.plot:
        observers.append(stack.enter_context(plotting(run.plot)))
    if run.sigmf:
        observers.append(stack.enter_context(recording(run.sigmf)))
    return observers


def _observed(records: Iterator[FrameRecord], observers: Observers) -> None:
    for record in records:
        for observer in observers:
            observer(record)


def _simulate(site: Site, settings: Settings, observers: Observers) -> tuple[Tally, Status | None]:
    simulation, stop = Simulation(site.scenario, site.channel, settings), common.until_interrupted()
    _observed(takewhile(lambda _: not stop.is_set(), simulation.run(site.scenario.seconds)), observers)
    return simulation.tally, simulation.status()


def _run_against(
    connect: Callable[[], Client], site: Site, observers: Observers
) -> tuple[Tally, Status | None]:
    tally = Tally()
    with connect() as client, closing(Testbed(site.scenario, site.channel, connect)) as testbed:
        testbed.frame_us = client.get_schedule().frame_us  # which also fails early if nobody is there
        _observed(realtime.run(testbed, tally, site.scenario.seconds, common.until_interrupted()), observers)
        try:
            return tally, client.status()
        except NoReply as error:  # what was measured still stands
            common.complain(error)
            return tally, None
