"""The options that `demo` and `mock` share."""

from pathlib import Path
from typing import Annotated, NamedTuple

from typer import Option

from relayd.cli.common import Json, number
from relayd.cli.plot_options import PlotWidth
from relayd.config import shipped
from relayd.mock.scenario import LONGEST_S, MAX_SEED, SHORTEST_S

_SCENARIOS = ", ".join(sorted(path.stem for path in (shipped("config") / "scenarios").glob("*.yaml")))


class RunOptions(NamedTuple):
    """Each field is an option."""

    seconds: Annotated[float | None, number(SHORTEST_S, LONGEST_S, "How long to run, in seconds.")] = None
    scenario: Annotated[str | None, Option(metavar="FILE", help=f"A file, or one of {_SCENARIOS}.")] = None
    trace: Annotated[
        Path | None, Option(help="Take the channels from a link table, a K7 file or a journal.")
    ] = None
    seed: Annotated[
        int | None,
        Option(min=0, max=MAX_SEED, metavar="N", help="The random seed, in place of the scenario's."),
    ] = None
    plot: Annotated[Path | None, Option(help="Draw the run into this .png, .svg or .pdf file.")] = None
    plot_width: PlotWidth = None
    sigmf: Annotated[Path | None, Option(help="Record the destination's samples under this name.")] = None
    ip: Annotated[
        bool, Option("--ip", help="Carry real IP packets between network namespaces. It needs root.")
    ] = False
    ip_prefix: Annotated[
        str | None, Option(metavar="NAME", help="What the namespaces' names begin with. Default: relayd.")
    ] = None
    json: Json = False
