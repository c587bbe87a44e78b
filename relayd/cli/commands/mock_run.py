"""The work of `demo` and `mock`, apart from their options so that other commands need not load it."""

import csv
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import asdict, fields
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

from msgspec import structs, to_builtins
from rich.console import Console

from relayd.cli import common
from relayd.cli.commands.mock_options import RunOptions
from relayd.cli.commands.web import serving_page
from relayd.cli.launch import private_daemon, private_folder
from relayd.cli.link_options import LinkOptions, read_links, without_file
from relayd.cli.plot_options import check_plot
from relayd.cli.settings import Given, checked, levels_of
from relayd.cli.views import mock_summary
from relayd.config import given_settings
from relayd.control.settings.types import Settings
from relayd.errors import InputError, shown
from relayd.extras import need_extra
from relayd.formatting import duration
from relayd.journal.trace import is_recording
from relayd.mock import realtime
from relayd.mock.plotting import plotting
from relayd.mock.scenario import LONGEST_S, Scenario
from relayd.mock.setup import Setup, demo_settings, from_scenario, from_trace, load_scenario, stray_weights
from relayd.mock.sigmf import recording
from relayd.mock.simulation import Simulation
from relayd.mock.tally import Tally
from relayd.mock.testbed import FrameRecord, Testbed
from relayd.model.ratetable import Rate, RateTable
from relayd.protocol import Client, NoReply, Status
from relayd.schedulers.call import load_failure

if TYPE_CHECKING:
    from relayd.traffic.ip import IpNetwork

Observers = list[Callable[[FrameRecord], None]]


def demo(
    run: RunOptions, links: LinkOptions, given: Given, config: Path | None, simulated: bool, web: bool
) -> None:
    """Run the radios with a controller of their own, and print the result."""
    if simulated and (web or run.ip):
        raise InputError(f"{'--web' if web else '--ip'} needs real time, so it does not go with --simulated")
    if web:
        need_extra("web")
    in_file = given_settings(config) if config else {}
    setup = _setup(run, links, endless=web or run.ip, levels=levels_of(in_file))
    if (web or run.ip) and not run.seconds:  # a trace's last values then hold
        setup = setup._replace(scenario=structs.replace(setup.scenario, seconds=LONGEST_S))
    settings = _checked_settings(setup.scenario, given, in_file)
    with ExitStack() as stack:
        observers = _outputs(run, stack)
        if simulated:
            with _busy(setup.scenario, run.json):
                tally, status = _simulate(setup, settings, observers)
        else:
            stop, ip = common.until_interrupted(), _ip_network(run, setup.scenario, stack)
            connect = stack.enter_context(_daemon(settings))
            if web:
                _announce(run, f"The page is at {stack.enter_context(serving_page(connect))}")
            with _busy(setup.scenario, run.json):
                tally, status = _run_against(connect, setup, observers, stop, ip)
    mock_summary.report(tally, status, run.json)


def mock(run: RunOptions, links: LinkOptions, connect: Callable[[], Client]) -> None:
    """Run the radios against the daemon that `connect` reaches, and print the result."""
    setup = _setup(run, links, endless=True)
    with ExitStack() as stack:
        observers, stop = _outputs(run, stack), common.until_interrupted()
        tally, status = _run_against(connect, setup, observers, stop, _ip_network(run, setup.scenario, stack))
    mock_summary.report(tally, status, run.json)


def _setup(run: RunOptions, links: LinkOptions, endless: bool, levels: Settings | None = None) -> Setup:
    """`endless` is for a run without `--seconds`: a scenario goes on, and a trace keeps its own pace."""
    if run.trace and run.scenario:
        raise InputError("give either --scenario or --trace")
    if run.ip_prefix is not None and not run.ip:
        raise InputError("--ip-prefix has no effect without --ip")
    if run.trace:
        # Fading must keep its speed in a journal. A link file is mostly a slow survey, so it is fitted.
        trace, fitted = read_links(run.trace, links, levels), not is_recording(run.trace)
        if not fitted and run.seconds and abs(run.seconds - trace.duration_s) > 1:
            effect = "its last values then hold" if run.seconds > trace.duration_s else "the rest is left out"
            common.complain(
                f"{run.trace} lasts {duration(trace.duration_s)} and is played at its own pace "
                f"for {duration(run.seconds)}; {effect}"
            )
        return from_trace(trace, run.seconds, run.seed, own_pace=endless, fitted=fitted)
    without_file(links)
    seconds = run.seconds or (LONGEST_S if endless else None)
    return from_scenario(load_scenario(run.scenario or "paper"), seconds, run.seed)


def _checked_settings(scenario: Scenario, given: Given, in_file: Given) -> Settings:
    settings = checked(demo_settings(scenario, in_file | given), given)
    spec = settings.schedulers.get(settings.scheduler)
    if spec and (failure := load_failure(spec)):
        raise InputError(f"the scheduler {shown(settings.scheduler)} {failure}")
    for warning in stray_weights(scenario, settings):
        common.complain(warning)
    return settings


def _busy(scenario: Scenario, quiet: bool) -> AbstractContextManager[object]:
    how_long = "until Ctrl-C" if scenario.seconds == LONGEST_S else f"for {scenario.seconds:g} s"
    doing = f"Running {len(scenario.users)} mock users, a relay and a destination {how_long}"
    return nullcontext() if quiet else Console(stderr=True).status(doing, refresh_per_second=4)


@contextmanager
def _daemon(settings: Settings) -> Iterator[Callable[[], Client]]:
    """Start a private daemon with these settings, and give what connects to it."""
    keys = to_builtins(settings)
    if settings.options().resting:  # a file may not give a back-off that its mode has no use for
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


def _ip_network(run: RunOptions, scenario: Scenario, stack: ExitStack) -> "IpNetwork | None":
    """With `--ip`, make the namespaces and say how to use them."""
    if not run.ip:
        return None
    from relayd.traffic.ip import ip_hosts, ip_network

    common.end_on_hangup()
    hosts = ip_hosts(list(scenario.users), "relayd" if run.ip_prefix is None else run.ip_prefix)
    network = stack.enter_context(ip_network(hosts))
    _announce(run, mock_summary.ip_instructions(hosts))
    return network


def _announce(run: RunOptions, text: str) -> None:
    print(text, file=sys.stderr if run.json else sys.stdout, flush=True)


def _outputs(run: RunOptions, stack: ExitStack) -> Observers:
    observers: Observers = []
    check_plot(run.plot, run.plot_width)
    if run.plot:
        observers.append(stack.enter_context(plotting(run.plot, run.plot_width)))
    if run.sigmf:
        observers.append(stack.enter_context(recording(run.sigmf)))
    return observers


def _observe(records: Iterator[FrameRecord], observers: Observers) -> None:
    for record in records:
        for observer in observers:
            observer(record)


def _simulate(setup: Setup, settings: Settings, observers: Observers) -> tuple[Tally, Status | None]:
    if settings.solver != "auto":
        common.complain(
            f"the solver {settings.solver} runs by the clock, so this run may be slow, and repeats "
            "exactly only if no solve reaches time_limit_ms"
        )
    logging.basicConfig(format="relayd: %(message)s")
    logging.getLogger("relayd.control").setLevel(logging.INFO)  # for what a scheduler prints
    simulation = Simulation(*setup, settings)
    _observe(simulation.run(setup.scenario.seconds), observers)
    return simulation.tally, simulation.status()


def _run_against(
    connect: Callable[[], Client], setup: Setup, observers: Observers, stop: Event, ip: "IpNetwork | None"
) -> tuple[Tally, Status | None]:
    tally = Tally()
    with connect() as client, closing(Testbed(setup.scenario, setup.channel, connect, ip=ip)) as testbed:
        testbed.frame_us = client.get_schedule().frame_us  # which also fails early if nobody is there
        _observe(realtime.run(testbed, tally, setup.scenario.seconds, stop), observers)
        try:
            return tally, client.status()
        except NoReply as error:  # what was measured still stands
            common.complain(error)
            return tally, None
