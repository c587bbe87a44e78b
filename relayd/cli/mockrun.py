"""What `demo` and `mock` do: set the mock radios up, run them, and report."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from math import ceil
from pathlib import Path

from msgspec import structs
from rich.console import Console

from relayd.cli import common, views
from relayd.cli.launch import private_daemon
from relayd.control.settings import Settings
from relayd.errors import InputError
from relayd.inputs.traces import read_trace
from relayd.inputs.yamlfile import load
from relayd.mock import realtime
from relayd.mock.channel import TRACE_SHARE, Channel, Recorded, SimulatedChannel
from relayd.mock.scenario import MAX_USERS, Scenario, User
from relayd.mock.sigmf import recording
from relayd.mock.simulation import Simulation
from relayd.mock.tally import Tally
from relayd.mock.testbed import FrameRecord, Testbed
from relayd.protocol import Client, NoReply, Status

Observer = Callable[[FrameRecord], None]
_FOREVER_S = 1e9


def prepare(
    name: str | None,
    seconds: float | None,
    seed: int | None,
    trace_file: Path | None,
    trace_options: tuple[str, str, int | None, float],
    endless: bool = False,
) -> tuple[Scenario, Channel]:
    if not trace_file:
        if trace_options[:3] != ("relay", "dest", None):
            raise InputError("--relay, --dest and --channel need --trace")
        ours = common.shipped("config") / "scenarios" / f"{name or 'paper'}.yaml"
        scenario = load(
            ours if not name or (not Path(name).is_file() and ours.is_file()) else Path(name), Scenario
        )
        seconds = seconds or (_FOREVER_S if endless else scenario.seconds)
        scenario = structs.replace(scenario, seconds=seconds, seed=scenario.seed if seed is None else seed)
        return scenario, SimulatedChannel(scenario)
    if name:
        raise InputError("give either --scenario or --trace")
    trace = read_trace(trace_file, *trace_options)
    for warning in trace.warnings:
        common.complain(warning)
    if len(trace.users) > MAX_USERS:
        raise InputError(f"{trace_file}: the mock takes {MAX_USERS} users at most, not {len(trace.users)}")
    seconds = seconds or (
        (trace.duration_s / TRACE_SHARE or _FOREVER_S) if endless else 10 if trace.duration_s else 5
    )
    scenario = Scenario(
        users=dict.fromkeys(trace.users, User((0, 0))), seconds=seconds, seed=1 if seed is None else seed
    )
    return scenario, Recorded(trace, seconds, scenario.seed)


@contextmanager
def outputs(scenario: Scenario, plot: Path | None, sigmf: Path | None) -> Iterator[Observer]:
    observers: list[Observer] = []

    def observe(moment: FrameRecord) -> None:
        for observer in observers:
            observer(moment)

    with ExitStack() as stack:
        if plot:
            if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
                raise InputError(f"--plot: {plot} must end in .png, .svg or .pdf")
            common.need_plots()
            from relayd.mock.plot import plotting

            observers.append(stack.enter_context(plotting(plot, list(scenario.users))))
        if sigmf:
            observers.append(stack.enter_context(recording(sigmf)))
        yield observe


def demo_settings(scenario: Scenario, mode: str, max_slots: int | None) -> dict[str, object]:
    """Frames long enough for the mock to work each one out, and notice enough for a busy machine."""
    frame_us = max(20_000, 2000 * max(len(scenario.users) + 1, min(max_slots or 0, 256)))
    return {
        "mode": mode,
        "max_slots": max_slots,
        "frame_us": frame_us,
        "lead_frames": ceil(60_000 / frame_us),
        "stale_ms": ceil(max(1000, 5 * scenario.report_ms, frame_us / 200)),
    }


def demo(
    scenario: Scenario,
    channel: Channel,
    mode: str,
    max_slots: int | None,
    simulated: bool,
    observe: Observer,
    quiet: bool,
) -> tuple[Tally, Status | None]:
    settings = demo_settings(scenario, mode, max_slots)
    doing = f"Running {len(scenario.users)} mock users, a relay and a destination for {scenario.seconds:g} s"
    with nullcontext() if quiet else Console(stderr=True).status(doing, refresh_per_second=4):
        if not simulated:
            with private_daemon(settings) as connect:
                return against(connect, scenario, channel, observe)
        simulation = Simulation(scenario, channel, Settings(**settings))  # type: ignore[arg-type]
        for moment in simulation.run(scenario.seconds):
            observe(moment)
        return simulation.tally, simulation.status()


def against(
    connect: Callable[[], Client], scenario: Scenario, channel: Channel, observe: Observer
) -> tuple[Tally, Status | None]:
    tally = Tally()
    with connect() as client, closing(Testbed(scenario, channel, connect)) as testbed:
        testbed.frame_us = client.get_schedule().frame_us  # which also fails early if nobody is there
        for moment in realtime.run(testbed, tally, scenario.seconds, common.until_interrupted()):
            observe(moment)
        try:
            return tally, client.status()
        except NoReply as error:  # what was measured still stands
            common.complain(error)
            return tally, None


def report(tally: Tally, status: Status | None, json: bool) -> None:
    summary = tally.summary()
    schedule = status.schedule if status else tally.schedule
    if json:
        summary["min_rate_bps"] = schedule and schedule.min_rate_bps
        summary |= {name: status and getattr(status, name) for name in ("direct_bps", "half_duplex_bps")}
        common.print_json(summary | {"schedule": schedule})
        return
    rows = [
        [
            name,
            views.decibels(user["predicted_snr_db"]),
            views.decibels(user["measured_snr_db"]),
            views.megabits(user["predicted_rate_bps"]),
            views.megabits(user["goodput_bps"]),
            str(user["packets"]),
            f"{user['packet_error_rate']:.1%}",
        ]
        for name, user in sorted(summary["users"].items())
    ]
    heads = [
        "user",
        "predicted\nSNR dB",
        "measured\nSNR dB",
        "model\nMb/s",
        "goodput\nMb/s",
        "packets",
        "failed",
    ]
    counts = tally.counts
    views.show(
        views.timeline(schedule.slots if schedule else []),
        views.table(heads, rows),
        views.lines(
            "{schedules} schedules in {frames} frames, {collisions} collisions".format_map(counts),
            f"Nodes followed different schedules in {n} frames" if (n := counts["split_frames"]) else None,
            f"The mock fell behind real time, and skipped {n} frames"
            if (n := counts["skipped_frames"])
            else None,
        ),
        views.lines("At the end:", *views.outcome(status)) if status else views.lines(),
    )
