"""Commands that read the journal, and the one that labels a moment in it."""

import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from relayd.cli.common import ConfigFile, Control, Json, KeyFile, clients, complain, number, print_json
from relayd.cli.option_groups import option_group
from relayd.cli.plot_options import PlotWidth, check_plot
from relayd.cli.settings import Given, with_settings
from relayd.config import SERVICE_STATE, given_settings, journal_folder, load_config
from relayd.control.settings import overrides
from relayd.errors import InputError
from relayd.extras import need_extra
from relayd.journal.events import KINDS
from relayd.journal.outputs import ending_of, open_text, writes_lines
from relayd.protocol.messages import MAX_LABEL_LENGTH

if TYPE_CHECKING:
    from relayd.analysis.results import Summary
    from relayd.journal.reader import Entry, Progress
    from relayd.journal.selection import Selection, Wanted

JournalPath = Annotated[Path | None, Argument(help="A journal or its folder, if not the configuration's.")]
Format = StrEnum("Format", ["csv", "jsonl"])
Kind = StrEnum("Kind", list(KINDS))  # type: ignore[misc]
_REPLAYED = (*overrides.NAMES, "bandwidth_hz", "frame_us", "lead_frames", "stale_ms", "lease_ms")
"""The live settings, and the others that decide what is scheduled."""


def _selecting(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help, rich_help_panel="Selection", show_default=False)


def _wanted(
    run: Annotated[list[str] | None, _selecting("NAME", "Only this run of the daemon, or `last`.")] = None,
    label: Annotated[list[str] | None, _selecting("TEXT", "Only from this mark to the next.")] = None,
    since: Annotated[
        list[str] | None,
        _selecting("TIME", "2026-03-01T14:05 or 14:05 in UTC, 10m after the start, or -90s before the end."),
    ] = None,
    until: Annotated[list[str] | None, _selecting("TIME", "The end, written like --since.")] = None,
) -> "Wanted":
    """These are lists only so that a second value is seen, and refused."""
    from relayd.journal.selection import Wanted

    given = {"run": run, "label": label, "since": since, "until": until}
    for name, values in given.items():
        if len(set(values or ())) > 1:
            raise InputError(
                f"--{name} may be given only once, since a selection is one stretch of time; "
                "`relayd report -o FILE.csv` has every run and label, each in a column"
            )
    return Wanted(**{name: values[0] for name, values in given.items() if values})


_with_selection = option_group("wanted", _wanted)


@_with_selection
def report(
    wanted: "Wanted",
    journal: JournalPath = None,
    config: ConfigFile = None,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", help="Also write a page (.html), or a row for each user and interval (.csv)."
        ),
    ] = None,
    interval_s: Annotated[float | None, number(0.01, 1e6, "The length of an interval. Default: 1.")] = None,
    plot: Annotated[Path | None, Option(help="Also draw the run in this .png, .svg or .pdf file.")] = None,
    plot_width: PlotWidth = None,
    json: Json = False,
) -> None:
    """Sum up what each user got, and when things went wrong. The daemon may be running."""
    from relayd.analysis.intervals import IntervalTable
    from relayd.analysis.report import summarise
    from relayd.plot import save
    from relayd.plot.history import History

    path = _journal_at(journal, config, output, plot)
    page, rows = _report_outputs(output)
    if interval_s and not rows:
        raise InputError("--interval-s has no effect without -o FILE.csv")
    check_plot(plot, plot_width)
    history = History() if page or plot else None
    with _selected(path, wanted) as selection, ExitStack() as stack:
        timeline = _begun(selection.timeline())
        table = IntervalTable(stack.enter_context(open_text(rows)), interval_s or 1) if rows else None
        summary = summarise(timeline, history, table)
    if json:
        print_json(summary)
    else:
        _show_summary(summary)
    if history and page:
        from relayd.web.report import write_report

        write_report(page, summary, history)
    if history and plot:
        save(history, plot, summary.charted_notices(), plot_width)


@_with_selection
def export(
    wanted: "Wanted",
    journal: JournalPath = None,
    config: ConfigFile = None,
    format: Annotated[Format | None, Option(help="Default: csv, unless --output ends in .jsonl.")] = None,
    kind: Annotated[list[Kind] | None, Option(help="Only these events.")] = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="A file in place of standard output. It may end in .gz.")
    ] = None,
    json: Annotated[bool, Option("--json", help="The same as --format jsonl.")] = False,
) -> None:
    """Write the journal as CSV or JSON Lines. The daemon may be running."""
    from relayd.journal.export import write_csv, write_jsonl

    path = _journal_at(journal, config, output)
    write = write_jsonl if writes_lines(output, "jsonl" if json else format) else write_csv
    # Rows that go to the terminal show progress enough, and a bar would tear them.
    with _selected(path, wanted, with_bar=bool(output) or not sys.stdout.isatty()) as selection:
        events = _begun(selection.events())
        with open_text(output) as out:
            write(events, kind or KINDS, out)


@with_settings(*_REPLAYED)
@_with_selection
def replay(
    given: Given,
    wanted: "Wanted",
    journal: JournalPath = None,
    config: ConfigFile = None,
    settings: Annotated[
        Path | None, Option(help="Try the scheduling settings that this file names; options override it.")
    ] = None,
    json: Json = False,
) -> None:
    """Rerun the journal with other settings, and compare the predicted rates.

    --config only says where the journal and your own schedulers are. For what would be delivered, play the
    journal through the mock, with `relayd demo --simulated --trace JOURNAL`.
    """
    from relayd.analysis import replay, wording
    from relayd.cli.views import terminal
    from relayd.schedulers.call import load_failure

    changes = (given_settings(settings) if settings else {}) | given
    for spec in changes.get("schedulers", {}).values():
        if failure := load_failure(spec):
            raise InputError(f"the scheduler {spec} {failure}")
    with _selected(_journal_at(journal, config), wanted) as selection:
        result = replay.replay(selection.timeline(), changes, load_config(config).schedulers)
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
    from relayd.journal.store import FILE_NAME, SIDE_FILES

    folder = journal or journal_folder(config)
    if not (journal or config) and os.path.isdir(SERVICE_STATE) and folder != SERVICE_STATE:
        pointer = f"for the service's, give its folder, as in `relayd report {SERVICE_STATE}`"
        if not os.path.exists(folder / FILE_NAME):
            raise InputError(f"no journal in {folder}; {pointer}")
        complain(f"this is your own journal, in {folder}; {pointer}")
    path = find_journal(folder)
    own = [Path(f"{path.resolve()}{ending}") for ending in ("", *SIDE_FILES)]
    for output in outputs:
        if output and (output.resolve() in own or (output.exists() and output.samefile(path))):
            raise InputError(f"{output} would overwrite the journal")
    return path


def _report_outputs(path: Path | None) -> tuple[Path | None, Path | None]:
    """The page's path and the table's. Raises now what would stop either, since the reading is long."""
    from relayd.plot import check_writable

    if not path:
        return None, None
    is_page = path.suffix.lower() in (".html", ".htm")
    if not is_page and ending_of(path) != ".csv":
        others = "--plot draws a figure, and --json prints the summary"
        raise InputError(f"--output: {path} must end in .html, .csv or .csv.gz; {others}")
    if is_page:
        need_extra("web")
    if not path.absolute().parent.is_dir():
        raise InputError(f"--output: there is no folder {path.parent}")
    check_writable(path)
    return (path, None) if is_page else (None, path)


def _begun(events: Iterator["Entry"]) -> Iterator["Entry"]:
    """The same events, with the first one read already, so that a bad journal costs no earlier output."""
    return itertools.chain(list(itertools.islice(events, 1)), events)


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
        terminal.lines(*wording.summary_heading(summary), *wording.summary_settings(summary)),
        terminal.lines(*terminal.warnings(summary.problems)),
        terminal.table(*wording.user_table(summary))
        if summary.users
        else terminal.lines("There was no user"),
        terminal.lines(*wording.summary_verdicts(summary)),
        terminal.lines(*map(terminal.notice_line, notices), more),
    )


COMMANDS = (report, export, replay, mark)
