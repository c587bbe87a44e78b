"""Commands that read the journal."""

import itertools
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from relayd.cli.common import ConfigFile, Json, print_json
from relayd.cli.settings import Given, with_settings
from relayd.config import load_config
from relayd.errors import InputError

JournalPath = Annotated[Path | None, Argument(help="A journal or its folder, if not the configuration's.")]
Format = StrEnum("Format", ["csv", "jsonl"])
Kind = StrEnum("Kind", ["report", "leave", "settings", "schedule", "gap"])


def export(
    journal: JournalPath = None,
    config: ConfigFile = None,
    format: Annotated[Format | None, Option(help="Default: csv, unless --output ends in .jsonl.")] = None,
    kind: Annotated[list[Kind] | None, Option(help="Only these events.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A file in place of standard output.")
    ] = None,
    json: Annotated[bool, Option("--json", help="The same as --format jsonl.")] = False,
) -> None:
    """Write the journal as CSV or JSON Lines. The daemon may be running."""
    from relayd.journal.export import write_csv, write_jsonl
    from relayd.journal.reader import find_journal, read_events

    path = find_journal(journal or load_config(config).state_path())
    if output and str(output.resolve()).removesuffix("-wal").removesuffix("-shm") == str(path.resolve()):
        raise InputError("--output would overwrite the journal")
    events = read_events(path)
    first = list(itertools.islice(events, 1))  # a bad journal must not cost an earlier export
    as_lines = json or format == "jsonl" or (not format and output and output.suffix == ".jsonl")
    with open(output or sys.stdout.fileno(), "w", encoding="utf-8", newline="", closefd=bool(output)) as out:
        (write_jsonl if as_lines else write_csv)(itertools.chain(first, events), kind or list(Kind), out)


@with_settings("mode", "max_slots", "change_db", "min_snr_db")
def replay(
    given: Given,
    journal: JournalPath = None,
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Rerun the journal with other settings, and compare the rates."""
    from relayd.cli import views
    from relayd.journal import replay
    from relayd.journal.reader import find_journal, read_events

    result = replay.replay(read_events(find_journal(journal or load_config(config).state_path())), given)
    if json:
        print_json(result)
        return
    sides = {name: result[name] for name in ("recorded", "replayed")}
    rows = [
        [name, str(side["schedules"]), f"{side['mean_users']:.1f}", views.megabits(side["mean_min_rate_bps"])]
        for name, side in sides.items()
    ]
    what = ", ".join(f"{name} {value}" for name, value in given.items()) or "the recorded settings"
    views.show(
        views.lines(f"{result['reports']} reports in {result['seconds']:.1f} s, replayed with {what}"),
        views.table(["", "schedules", "mean users", "mean minimum Mb/s"], rows),
        views.lines(
            f"The replay gives {result['ratio']:.3f} times the recorded rate" if result["ratio"] else None
        ),
    )


COMMANDS = (export, replay)
