"""What `demo` and `mock` do: set the mock radios up, and run them."""

import csv
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import asdict, fields
from math import ceil
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any, NamedTuple

from msgspec import structs, to_builtins
from rich.console import Console

from relayd.cli import common
from relayd.cli.commands.web import serving_page
from relayd.cli.launch import private_daemon, private_folder
from relayd.cli.link_options import LinkOptions, read_links, without_file
from relayd.cli.settings import Given, settings_from
from relayd.cli.views import mock_summary
from relayd.config import given_settings
from relayd.control.settings.types import Settings
from relayd.errors import InputError, shown
from relayd.extras import need_extra
from relayd.inputs.yaml.loader import load
from relayd.mock import realtime
from relayd.mock.channel import TRACE_SHARE, Channel, Recorded, SimulatedChannel
from relayd.mock.plotting import plotting
from relayd.mock.scenario import LONGEST_S, MAX_USERS, Scenario, User
from relayd.mock.sigmf import recording
from relayd.mock.simulation import Simulation
from relayd.mock.tally import Tally
from relayd.mock.testbed import FrameRecord, Testbed
from relayd.model.ratetable import Rate, RateTable
from relayd.protocol import Client, NoReply

if TYPE_CHECKING:
    from relayd.cli.commands.mock import RunOptions

Observers = list[Callable[[FrameRecord], None]]
_TRACE_DEMO_S = 10
"""`demo` fits a trace into this time, unless it is told another."""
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


def demo(
    run: "RunOptions", links: LinkOptions, given: Given, config: Path | None, simulated: bool, web: bool
) -> None:
    """Run the radios with a controller of their own, and print the result."""
    if web and simulated:
        raise InputError("--web shows a daemon in real time, so it does not go with --simulated")
    if web:
        need_extra("web")
    in_file = given_settings(config) if config else {}
    levels = {key: in_file[key] for key in ("tx_power_dbm", "noise_dbm", "nodes") if key in in_file}
    setup = _setup(run, links, endless=web, levels=Settings(**levels))
    if web and not run.seconds:  # a trace's last values then hold
        setup = setup._replace(scenario=structs.replace(setup.scenario, seconds=LONGEST_S))
    settings = demo_settings(setup.scenario, given, in_file)
    for user in sorted(settings.weights().keys() - setup.scenario.users.keys()):
        common.complain(f"{shown(user)} has a weight, but there is no such user")
    with ExitStack() as stack:
        observers = _outputs(run, stack)
        if simulated:
            simulation = Simulation(setup.scenario, setup.channel, settings)
            with _busy(setup.scenario, run.json):
                _observe(simulation.run(setup.scenario.seconds), observers)
            outcome = mock_summary.Outcome(simulation.tally, simulation.status())
        else:
            connect, stop = (
                stack.enter_context(_daemon(settings)),
                common.until_interrupted(),
            )
            if web:
                url = stack.enter_context(serving_page(connect))
                print(f"The page is at {url}", file=sys.stderr if run.json else sys.stdout, flush=True)
            with _busy(setup.scenario, run.json):
                outcome = _run_against(connect, setup, observers, stop)
    mock_summary.report(outcome, run.json)


def mock(run: "RunOptions", links: LinkOptions, connect: Callable[[], Client]) -> None:
    """Run the radios against the daemon that `connect` reaches, and print the result."""
    setup = _setup(run, links, endless=True)
    with ExitStack() as stack:
        outcome = _run_against(connect, setup, _outputs(run, stack), common.until_interrupted())
    mock_summary.report(outcome, run.json)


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


def _setup(run: "RunOptions", links: LinkOptions, endless: bool, levels: Settings | None = None) -> Setup:
    """`endless` is for a run without `--seconds`: a scenario goes on, and a trace keeps its own pace."""
    if run.trace and run.scenario:
        raise InputError("give either --scenario or --trace")
    seed = {} if run.seed is None else {"seed": run.seed}
    if not run.trace:
        without_file(links)
        scenario = load(_scenario_path(run.scenario), Scenario)
        seconds = run.seconds or (LONGEST_S if endless else scenario.seconds)
        scenario = structs.replace(scenario, seconds=seconds, **seed)
        return Setup(scenario, SimulatedChannel(scenario))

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
    return Setup(scenario, Recorded(trace, seconds, scenario.seed))


def _scenario_path(name: str | None) -> Path:
    """The user's own file wins over a shipped scenario of that name."""
    shipped = common.shipped("config") / "scenarios" / f"{name or 'paper'}.yaml"
    if name and (Path(name).is_file() or not shipped.is_file()):
        return Path(name)
    return shipped


def _busy(scenario: Scenario, quiet: bool) -> AbstractContextManager[object]:
    how_long = "until Ctrl-C" if scenario.seconds == LONGEST_S else f"for {scenario.seconds:g} s"
    doing = f"Running {len(scenario.users)} mock users, a relay and a destination {how_long}"
    return nullcontext() if quiet else Console(stderr=True).status(doing, refresh_per_second=4)


@contextmanager
def _daemon(settings: Settings) -> Iterator[Callable[[], Client]]:
    """A private daemon with these settings, put as a configuration file must have them."""
    keys = to_builtins(settings)
    if settings.options().resting:  # `--mode` has put it to rest, which a file may not do
        keys["relay_backoff_db"] = 0
    with private_folder() as folder:
        if isinstance(settings.rates, RateTable):
            keys["rates"] = str(folder / "rates.csv")
            with open(keys["rates"], "w", encoding="utf-8", newline="") as file:
                writer = csv.DictWriter(file, [field.name for field in fields(Rate)])
                writer.writeheader()
                writer.writerows(map(asdict, settings.rates.rows))
        with private_daemon(keys) as connect:
            yield connect


def _outputs(run: "RunOptions", stack: ExitStack) -> Observers:
    observers: Observers = []
    if run.plot:
        observers.append(stack.enter_context(plotting(run.plot)))
    if run.sigmf:
        observers.append(stack.enter_context(recording(run.sigmf)))
    return observers


def _observe(records: Iterator[FrameRecord], observers: Observers) -> None:
    for record in records:
        for observer in observers:
            observer(record)


def _run_against(
    connect: Callable[[], Client], setup: Setup, observers: Observers, stop: Event
) -> mock_summary.Outcome:
    tally = Tally()
    with connect() as client, closing(Testbed(setup.scenario, setup.channel, connect)) as testbed:
        testbed.frame_us = client.get_schedule().frame_us  # which also fails early if nobody is there
        _observe(realtime.run(testbed, tally, setup.scenario.seconds, stop), observers)
        try:
            return mock_summary.Outcome(tally, client.status())
        except NoReply as error:  # what was measured still stands
            common.complain(error)
            return mock_summary.Outcome(tally, None)
