"""Commands that run the mock radios."""

from pathlib import Path
from typing import Annotated

from typer import Option

from relayd.cli import linkfiles
from relayd.cli.common import Broadcast, ConfigFile, Control, Json, clients, number
from relayd.cli.settings import Given, settings_from, with_settings

Seconds = Annotated[float | None, number(0.1, 1e9, "How long to run.")]
ScenarioName = Annotated[str | None, Option(metavar="FILE", help="A file, or paper, walking or indoor.")]
TraceFile = Annotated[Path | None, Option(help="Take the channels from a K7 file or a link table.")]
Seed = Annotated[int | None, Option(min=0, max=2**32, metavar="N", help="In place of the scenario's.")]
Plot = Annotated[Path | None, Option(help="Draw the run into this .png, .svg or .pdf file.")]
Sigmf = Annotated[Path | None, Option(help="Record the destination's samples under this name.")]


@with_settings("mode", "max_slots")
def demo(
    given: Given,
    seconds: Seconds = None,
    scenario: ScenarioName = None,
    trace: TraceFile = None,
    relay: linkfiles.RelayId = "relay",
    dest: linkfiles.DestId = "dest",
    channel: linkfiles.Channel = None,
    noise_dbm: linkfiles.NoiseDbm = -100,
    seed: Seed = None,
    simulated: Annotated[
        bool, Option("--simulated", help="Use simulated time: no sockets, and repeatable.")
    ] = False,
    plot: Plot = None,
    sigmf: Sigmf = None,
    json: Json = False,
) -> None:
    """Run a daemon and mock radios together, and show what they measured."""
    from relayd.cli import mockrun

    settings = settings_from(given)
    site, gains = mockrun.prepare(scenario, seconds, seed, trace, (relay, dest, channel, noise_dbm))
    with mockrun.outputs(site, plot, sigmf) as observe:
        result = mockrun.demo(site, gains, settings.mode, settings.max_slots, simulated, observe, quiet=json)
    mockrun.report(*result, json)


def mock(
    seconds: Annotated[
        float | None, number(0.1, 1e9, "How long to run; else until Ctrl-C or the trace's end.")
    ] = None,
    scenario: ScenarioName = None,
    trace: TraceFile = None,
    relay: linkfiles.RelayId = "relay",
    dest: linkfiles.DestId = "dest",
    channel: linkfiles.Channel = None,
    noise_dbm: linkfiles.NoiseDbm = -100,
    seed: Seed = None,
    config: ConfigFile = None,
    control: Control = None,
    broadcast: Broadcast = None,
    key: Annotated[
        Path | None, Option(envvar="RELAYD_KEY", help="An operator's key, which all nodes use.")
    ] = None,
    plot: Plot = None,
    sigmf: Sigmf = None,
    json: Json = False,
) -> None:
    """Run mock radios in real time against a running daemon."""
    from relayd.cli import mockrun

    connect = clients(config, control, broadcast, key)
    site, gains = mockrun.prepare(
        scenario, seconds, seed, trace, (relay, dest, channel, noise_dbm), endless=True
    )
    with mockrun.outputs(site, plot, sigmf) as observe:
        result = mockrun.against(connect, site, gains, observe)
    mockrun.report(*result, json)


COMMANDS = (demo, mock)
