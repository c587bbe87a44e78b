"""The options of every command that reads a link file."""

from typing import Annotated

from typer import Option

from relayd.cli.common import number

RelayId = Annotated[str, Option(metavar="ID", help="The relay's name in the file.")]
DestId = Annotated[str, Option(metavar="ID", help="The destination's name in the file.")]
Channel = Annotated[int | None, Option(metavar="N", help="Which channel of a K7 file.")]
NoiseDbm = Annotated[float, number(-300, 100, "The noise floor for a K7 file's RSSI.")]
