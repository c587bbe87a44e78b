"""Commands that hand out files."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import msgspec
from typer import Argument

from relayd.cli import common
from relayd.cli.common import Json
from relayd.config import Config, shipped
from relayd.protocol import messages

Subject = StrEnum("Subject", ["request", "reply", "schedule", "config", "scenario", "comparison"])


def schema(
    subject: Annotated[Subject | None, Argument(help="Default: all, by name.")] = None, json: Json = True
) -> None:
    """Print JSON Schemas of the messages and files."""
    from relayd.experiments.compare.comparison import Comparison
    from relayd.mock.scenario import Scenario

    types: dict[str, Any] = {
        "request": messages.Request,
        "reply": messages.Reply,
        "schedule": messages.Schedule,
        "config": Config,
        "scenario": Scenario,
        "comparison": Comparison,
    }
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    schemas = {name: dialect | msgspec.json.schema(kind) for name, kind in types.items()}
    print(msgspec.json.format(msgspec.json.encode(schemas[subject] if subject else schemas)).decode())


def examples(folder: Annotated[Path, Argument(help="Where to put them.")] = Path("relayd-examples")) -> None:
    """Copy out the examples: configuration, scenarios, comparison, scheduler, flowgraphs and service."""
    for source, target in (
        (shipped("config"), folder),
        (shipped("systemd"), folder / "systemd"),
    ):
        for path in sorted(each for each in source.rglob("*") if each.is_file() and each.suffix != ".pyc"):
            copy = target / path.relative_to(source)
            if copy.exists():
                common.complain(f"{copy} exists, and is kept")
            else:
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(path.read_bytes())
                print(copy)


COMMANDS = (examples, schema)
