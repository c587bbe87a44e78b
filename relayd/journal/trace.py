"""Reads the links of a journal, or of an export of one, into a `Trace` that the mock can play."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import msgspec

from relayd.control.links.estimates import link_snr
from relayd.control.links.link_table import LinkTable
from relayd.control.settings.types import Settings
from relayd.errors import InputError, printable, shown
from relayd.formatting import listed
from relayd.inputs.links.reader import MAX_MIB
from relayd.inputs.links.traces import Series, Trace
from relayd.inputs.table import Split, Table
from relayd.inputs.text import legible, parse_number, read_lines
from relayd.journal.events import KINDS, Body
from relayd.journal.export import original_text
from relayd.journal.reader import find_journal, read_events
from relayd.model.nodes import DEST, LOWEST_DB, RELAY, Pair
from relayd.protocol.codec import Refusal, decode_request, encode
from relayd.protocol.messages import Leave, Link, Report

_SQLITE_MARK = b"SQLite format 3\0"
_USED_KINDS = ("report", "leave", "settings")
_CSV_COLUMNS = ("kind", "run", "time", "node", "tx", "rx", "snr_db", "key", "value")
"""Every release's export has these."""
_END_S = 1.0
"""Nodes that leave this close to the end are only being shut down."""

_Event = tuple[str, float, Body]
"""A run's name, the seconds on any one clock of that run, and what happened then."""


def is_recording(path: Path) -> bool:
    """Whether `path` is a folder, a journal or an export, which `read_recording` takes, and no link file."""
    if not path.is_file():  # a look at a pipe would use it up
        return path.is_dir()
    with suppress(InputError, OSError):  # the reader of link files says what is wrong with it
        return _is_journal(path) or _is_jsonl(path) or _csv_header(Table(path, MAX_MIB)) is not None
    return False


def read_recording(path: Path) -> Trace:
    """The links as the daemon knew them. One that expired, or whose node had left, is unheard.

    Runs follow each other without the time between them. A fault raises `InputError`.
    """
    if not path.is_file() or _is_journal(path):
        entries = read_events(find_journal(path), _USED_KINDS)
        events: Iterable[_Event] = (
            (each.run, each.uptime_us / 1e6, each.body) for each in entries if each.body
        )
    else:
        events = _jsonl_events(path) if _is_jsonl(path) else _csv_events(path)
    links = _RecordedLinks()
    try:
        for event in events:
            links.take(*event)
    except Refusal as refusal:
        raise InputError(f"{path}: {refusal.message}") from None
    return links.trace(path)


class _RecordedLinks:
    """Collects each link's samples, on a clock that starts with the first of them."""

    def __init__(self) -> None:
        self._series: defaultdict[Pair, Series] = defaultdict(Series)
        self._live, self._settings = LinkTable(), Settings()
        self._losses: list[tuple[Pair, float]] = []
        self._runs: set[str] = set()
        self._last: tuple[str, float] | None = None
        self._now_s = self._end_s = 0.0

    def take(self, run: str, run_s: float, body: Body) -> None:
        if self._series and self._last and self._last[0] == run:
            self._now_s += max(run_s - self._last[1], 0)
        self._last = run, run_s
        stale_s = self._settings.stale_ms / 1000
        self._losses += self._live.drop_expired(self._now_s, stale_s).items()
        if isinstance(body, Settings):
            self._settings = body
        elif isinstance(body, Leave):
            self._losses += [(pair, self._now_s) for pair in self._live.drop_node(body.node)]
        elif isinstance(body, Report) and body.links:
            snrs = {(link.tx, link.rx): link_snr(link, self._settings) for link in body.links}
            for pair, snr in self._live.store(snrs, self._now_s).items():
                if pair not in self._series and self._now_s > stale_s:
                    self._losses.append((pair, 0.0))
                self._series[pair].add(self._now_s, snr, 0, 0)
            self._runs.add(run)
            self._end_s = self._now_s

    def trace(self, path: Path) -> Trace:
        users = list(dict.fromkeys(tx for tx, _ in self._series if tx != RELAY))
        if not users or all(rx != DEST for _, rx in self._series):
            missing = "link to the destination" if users else "user's link"
            raise InputError(f"{path}: no {missing} was recorded, so there is no channel to play")
        lost: dict[str, None] = {}
        for (tx, rx), time_s in self._losses:
            if time_s < self._end_s - _END_S:
                self._series[tx, rx].add(time_s, 0.0, 0, 0)
                lost[f"{printable(tx)} to {rx}"] = None
        for series in self._series.values():
            list(series.settle())
        warnings = []
        if len(self._runs) > 1:
            warnings.append(
                f"{path}: its {len(self._runs)} runs are played one after the other; "
                "`relayd export --run last -o FILE.csv` gives a file with one"
            )
        if lost:
            warnings.append(f"{path}: unheard while no node reported them: {listed(list(lost))}")
        return Trace(path, users, [], warnings, dict(self._series))


def _is_journal(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SQLITE_MARK)) == _SQLITE_MARK


class _Line(msgspec.Struct):
    run: str
    uptime_us: float
    kind: str
    body: msgspec.Raw


def _is_jsonl(path: Path) -> bool:
    first = next((text.strip() for text in read_lines(path, MAX_MIB) if text.strip()), "")
    return first.startswith("{") and all(f'"{name}"' in first for name in _Line.__struct_fields__)


def _jsonl_events(path: Path) -> Iterator[_Event]:
    for number, text in enumerate(read_lines(path, MAX_MIB), 1):
        if not text.strip():
            continue
        try:
            line = msgspec.json.decode(text, type=_Line)
            if line.kind == "settings":
                yield line.run, line.uptime_us / 1e6, msgspec.json.decode(line.body, type=Settings)
            elif line.kind in _USED_KINDS:
                yield line.run, line.uptime_us / 1e6, _checked(bytes(line.body))
        except (ValueError, RecursionError, msgspec.DecodeError) as error:
            raise InputError(f"{path}:{number}: not a line of relayd's export: {error}") from None


def _checked(message: bytes) -> Report | Leave:
    """A file may have been edited, so its messages are checked as the daemon checks them."""
    try:
        request = decode_request(message)
    except Refusal as refusal:
        raise ValueError(refusal.message) from None
    if not isinstance(request, Report | Leave):
        raise ValueError("it is neither a report nor a leave")
    return request


def _csv_header(table: Table) -> Split | None:
    return next((split for split in table.splits() if set(_CSV_COLUMNS) <= set(split.names)), None)


def _csv_events(path: Path) -> Iterator[_Event]:
    table = Table(path, MAX_MIB)
    header = _csv_header(table)
    if not header:
        raise InputError(f"{path} is neither a journal nor an export of one")
    indexes = [table.index(header, name) for name in (*_CSV_COLUMNS, "uptime_us")]
    for kind, run, time, node, tx, rx, snr, key, value, uptime in table.columns(header, indexes, True):
        body: Body
        try:
            if kind == "report" and rx:
                body = _checked(encode(Report(v=1, node=rx, links=[_csv_link(tx, rx, snr)])))
            elif kind == "leave":
                body = Leave(v=1, node=original_text(node))
            elif (kind, key) == ("settings", "stale_ms"):
                body = Settings(stale_ms=round(parse_number(value)))
            elif kind in KINDS:
                continue
            else:
                raise ValueError(f"{shown(kind)} is not a kind of event")
            if uptime and not uptime.removesuffix(".0").isdecimal():
                raise ValueError(f"uptime_us is a whole number with no separators, not {shown(uptime)}")
            # The export of 0.1.0 has only the date.
            run_s = float(uptime) / 1e6 if uptime else datetime.fromisoformat(time).timestamp()
        except ValueError as error:
            raise table.error(error) from None
        yield run, run_s, body


def _csv_link(tx: str, rx: str, snr: str) -> Link:
    tx, snr_db = original_text(legible(tx)), parse_number(snr, comma_is_decimal=True)
    return Link(tx, rx, snr_db=snr_db) if snr_db > LOWEST_DB else Link(tx, rx, snr=0.0)
