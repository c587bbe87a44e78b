"""Commands that read the journal, and the one that labels a moment in it."""

import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from relayd.cli.common import ConfigFile, Control, Json, KeyFile, clients, complain, print_json
from relayd.cli.option_groups import option_group
from relayd.cli.settings import Given, with_settings
from relayd.config import given_settings, journal_folder
from relayd.control.settings import overrides
from relayd.errors import InputError
from relayd.extras import need_extra
from relayd.journal.events import KINDS
from relayd.protocol.messages import MAX_LABEL_LENGTH

if TYPE_CHECKING:
    from relayd.analysis.results import Summary
    from relayd.journal.reader import Progress
    from relayd.journal.selection import Selection, Wanted

JournalPath = Annotated[Path | None, Argument(help="A journal or its folder, if not the configuration's.")]
Format = StrEnum("Format", ["csv", "jsonl"])
Kind = StrEnum("Kind", list(KINDS))  # type: ignore[misc]
_REPLAYED = (*overrides.NAMES, "bandwidth_hz", "frame_us", "lead_frames", "stale_ms", "lease_ms")
"""The live settings, and the others that decide what is scheduled."""


def _selecting(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, rich_help_panel="Selection", show_default=False)


def _wanted(
    run: Annotated[str | None, _selecting("NAME", "Only this run of the daemon, or `last`.")] = None,
    label: Annotated[str | None, _selecting("TEXT", "Only from this mark to the next.")] = None,
    since: Annotated[
        str | None,
        _selecting("TIME", "2026-03-01T14:05 or 14:05 in UTC, 10m after the start, or -90s before the end."),
    ] = None,
    until: Annotated[str | None, _selecting("TIME", "The end, written like --since.")] = None,
) -> "Wanted":
    from relayd.journal.selection import Wanted

    return Wanted(run, label, since, until)


_with_selection = option_group("wanted", _wanted)


@_with_selection
def report(
    wanted: "Wanted",
    journal: JournalPath = None,
    config: ConfigFile = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="Also write the page of `relayd web` to this .html file.")
    ] = None,
    plot: Annotated[Path | None, Option(help="Also draw the run in this .png, .svg or .pdf file.")] = None,
    json: Json = False,
) -> None:
    """Sum up what each user got, and when things went wrong. The daemon may be running."""
    from relayd.analysis.report import summarise
    from relayd.plot import check_path, save
    from relayd.plot.history import History

    path = _journal_at(journal, config, output, plot)
    if output:
        _check_page_path(output)
    if plot:
        check_path(plot)
    history = History() if output or plot else None
    with _selected(path, wanted) as selection:
        summary = summarise(selection.timeline(), history)
    if json:
        print_json(summary)
    else:
        _show_summary(summary)
    if history and output:
        from relayd.web.report import write_report

        write_report(output, summary, history)
    if history and plot:
        save(history, plot, summary.notices)


@_with_selection
def export(
    wanted: "Wanted",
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

    path = _journal_at(journal, config, output)
    as_lines = json or format == "jsonl" or (not format and output and output.suffix.lower() == ".jsonl")
    write = write_jsonl if as_lines else write_csv
    # Rows that go to the terminal show progress enough, and a bar would tear them.
    with _selected(path, wanted, with_bar=bool(output) or not sys.stdout.isatty()) as selection:
        events = selection.events()
        first = list(itertools.islice(events, 1))  # a bad journal must not cost an earlier export
        target = output or sys.stdout.fileno()
        with open(target, "w", encoding="utf-8", newline="", closefd=bool(output)) as out:
            write(itertools.chain(first, events), kind or KINDS, out)


@with_settings(*_REPLAYED)
@_with_selection
def replay(
    given: Given,
    wanted: "Wanted",
    journal: JournalPath = None,
    config: ConfigFile = None,
    settings: Annotated[
        Path | None, Option(help="Try the scheduling settings that this file names; options win.")
    ] = None,
    json: Json = False,
) -> None:
    """Rerun the journal with other settings, and compare the rates. --config only says where it is."""
    from relayd.analysis import replay, wording
    from relayd.cli.views import terminal

    changes = (given_settings(settings) if settings else {}) | given
    with _selected(_journal_at(journal, config), wanted) as selection:
        result = replay.replay(selection.timeline(), changes)
    if json:
        print_json(result)
        return
    terminal.show(
        terminal.lines(wording.replay_heading(result)),
        terminal.table(*wording.replay_table(result)),
        terminal.lines(*wording.replay_verdicts(result), *terminal.warnings(result.notes)),
    )


def mark(
    text: Annotated[str, Argument(help="One line, which --label selects by.")],
    config: ConfigFile = None,
    control: Control = None,
    key: KeyFile = None,
    json: Json = False,
) -> None:
    """Label this moment in the journal, such as the start of an experiment."""
    from relayd.journal.disk import UNWRITABLE

    if not (text.strip() and len(text) <= MAX_LABEL_LENGTH and text.isprintable()):
        raise InputError(f"a label is one line of 1 to {MAX_LABEL_LENGTH} printable characters")
    with clients(config, control, None, key)() as client:
        client.mark(text)
        unwritten = [problem for problem in client.status().problems if problem.startswith(UNWRITABLE)]
    for problem in unwritten:
        complain(f"the mark is not on the disk yet, since {problem}")
    if json:
        print_json({"mark": text})
    else:
        print(f"Marked: {text}")


def _journal_at(journal: Path | None, config: Path | None, *outputs: Path | None) -> Path:
    """The journal's file, which none of the outputs may be."""
    from relayd.journal.reader import find_journal
    from relayd.journal.store import SIDE_FILES

    path = find_journal(journal or journal_folder(config))
    own = [Path(f"{path.resolve()}{ending}") for ending in ("", *SIDE_FILES)]
    for output in outputs:
        if output and (output.resolve() in own or (output.exists() and output.samefile(path))):
            raise InputError(f"{output} would overwrite the journal")
    return path


def _check_page_path(path: Path) -> None:
    """Raise now what would stop the page from being written, since the reading is long."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--output: {path} must end in .html; --plot draws a figure, and --json prints data")
    need_extra("web")
    if not path.absolute().parent.is_dir():
        raise InputError(f"--output: there is no folder {path.parent}")


@contextmanager
def _selected(path: Path, wanted: "Wanted", with_bar: bool = True) -> Iterator["Selection"]:
    from relayd.journal.reader import opened
    from relayd.journal.selection import Selection

    with _progress_bar(with_bar and sys.stderr.isatty()) as progress, opened(path, progress) as reader:
        selection = Selection(reader, wanted)
        yield selection
    for note in selection.notes:
        complain(note)


@contextmanager
def _progress_bar(shown: bool) -> Iterator["Progress | None"]:
    if not shown:
        yield None
        return
    from rich import console, progress

    terminal = console.Console(stderr=True)
    with progress.Progress(console=terminal, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Reading the journal", total=1)

        def show(share: float) -> None:
            if share < bar.tasks[0].completed:  # another pass has begun
                bar.reset(task)
            bar.update(task, completed=share)

        yield show


def _show_summary(summary: "Summary") -> None:
    from relayd.analysis import wording
    from relayd.cli.views import terminal

    notices, more = wording.chief_notices(summary)
    terminal.show(
        terminal.lines(*wording.summary_heading(summary)),
        terminal.lines(*terminal.warnings(summary.problems)),
        terminal.table(*wording.user_table(summary))
        if summary.users
        else terminal.lines("There was no user"),
        terminal.lines(wording.summary_verdict(summary)),
        terminal.lines(*map(terminal.notice_line, notices), more),
    )


COMMANDS = (report, export, replay, mark)
