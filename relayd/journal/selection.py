"""The part of a journal that a command is asked about, and what was in force when that part begins."""

from collections import deque
from collections.abc import Collection, Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from msgspec import structs

from relayd.control.health.troubles import KINDS
from relayd.control.settings.types import Settings
from relayd.errors import InputError, shown
from relayd.formatting import date
from relayd.journal.dates import parse_date, parse_offset
from relayd.journal.events import STANDING_KINDS
from relayd.journal.playback import elapsed_us, stalled_us
from relayd.journal.reader import Entry, Reader
from relayd.protocol.messages import Notice, Schedule
from relayd.protocol.on_air import OnAir, start_us

_SHORTEST_LEAD_IN_MS = 30_000
"""Time for the destination to have reported its totals, and for a forecast to have learnt."""
_LISTED = 10
"""How many runs or labels an error names."""


class Wanted(NamedTuple):
    """The options that select a part of a journal. They narrow it in this order."""

    run: str | None = None
    label: str | None = None
    since: str | None = None
    until: str | None = None


class _Moment(NamedTuple):
    """A time that lies `early_us` before the event `number`, and after the event before that."""

    number: int
    early_us: int = 0


class Selection:
    """One stretch of a journal. Raises `InputError` if something is wanted that the journal does not have.

    Attributes:
        notes: Sentences on a choice that had to be made.
    """

    def __init__(self, reader: Reader, wanted: Wanted) -> None:
        self.notes: list[str] = []
        self._reader, self._numbers = reader, reader.numbers
        self._start_early_us = 0
        self._end: _Moment | None = None
        """None if the selection ends with its last event."""
        if not self._numbers and wanted != Wanted():
            raise InputError(f"{reader.path} has no events yet")
        if wanted.run is not None:
            self._choose_run(wanted.run)
        if wanted.label is not None:
            self._choose_label(wanted.label, wanted.until)
        if wanted.since is not None or wanted.until is not None:
            self._choose_times(wanted.since, wanted.until)

    def events(self) -> Iterator[Entry]:
        """The selected events, after the version, settings and schedules that were in force before them."""
        if self._numbers:
            yield from self._in_force()
            yield from self._reader.entries(self._numbers)

    def timeline(self) -> Iterator[Entry]:
        """The selected events, with an entry at either end, for following the selection through time.

        A lead-in comes first, which is not `selected`. It gives the settings, schedule, label, troubles,
        estimates and totals at the start.
        """
        if not self._numbers:
            return
        reader, lead_in = self._reader, self._lead_in()
        first = reader.entry(lead_in.start)
        for entry in (*reader.standing(lead_in.start), *self._open_notices(first)):
            yield entry._replace(unix_us=first.unix_us, uptime_us=first.uptime_us, selected=False)
        for entry in reader.entries(lead_in):
            yield entry._replace(selected=False)
        if self._start_early_us:
            yield from self._edge(_Moment(self._numbers.start, self._start_early_us), is_end=False)
        yield from reader.entries(self._numbers)
        if self._end:
            yield from self._edge(self._end, is_end=True)

    def _choose_run(self, name: str) -> None:
        runs = self._reader.runs(self._numbers)
        names = list(runs)
        matching = names[-1:] if name == "last" else [run for run in names if name and run.startswith(name)]
        if len(matching) != 1:
            fault = "is the start of several runs' names" if matching else "is not a run of this journal"
            raise InputError(f"--run: {shown(name)} {fault}; give `last`, or {_one_of(matching or names)}")
        self._numbers = runs[matching[0]]

    def _choose_label(self, label: str, until: str | None) -> None:
        """From the last mark with this text to the next mark, or to the end of its run.

        A date in `until` picks an earlier mark.
        """
        latest_us = None
        if until is not None and parse_offset(until, 0) is None:
            until_us = _option_date("--until", until, self._reader.entry(self._numbers.start).unix_us)
            if until_us == parse_date(until, 0):  # a time of day depends on where the selection lies
                latest_us = until_us
        labels: deque[str] = deque(maxlen=_LISTED)
        chosen = following = None
        count = 0
        for entry in self._reader.entries(self._numbers, ["notice"]):
            if not (isinstance(entry.body, Notice) and entry.body.kind == "mark"):
                continue
            labels.append(entry.body.text)
            if entry.body.text == label and (latest_us is None or entry.unix_us < latest_us):
                chosen, following, count = entry, None, count + 1
            elif chosen and not following:
                following = entry
        if not chosen and label in labels:
            raise InputError(f"--label: no mark {shown(label)} lies before --until")
        if not chosen:
            hint = f"give {_one_of(dict.fromkeys(labels))}" if labels else "`relayd mark TEXT` makes one"
            raise InputError(f"--label: there is no mark {shown(label)}; {hint}")
        if count > 1:
            self.notes.append(
                f"{count} marks say {shown(label)}, and this is the last, of {date(chosen.unix_us)}Z; "
                "--run, or --until with a date, picks an earlier one"
            )
        run, *later_runs = self._reader.runs(range(chosen.number, self._numbers.stop)).values()
        if following and following.number in run:
            self._numbers, self._end = range(chosen.number, following.number), _Moment(following.number)
            return
        self._numbers = run
        if later_runs:
            ended = date(self._reader.entry(run[-1]).unix_us)
            self.notes.append(
                f"{shown(label)} ends at {ended}Z, where the daemon stopped; later runs are left out"
            )

    def _choose_times(self, since: str | None, until: str | None) -> None:
        numbers, reader = self._numbers, self._reader
        start = _Moment(numbers.start) if since is None else self._moment("--since", since, numbers)
        end = _Moment(numbers.stop)
        if until is not None and start.number < numbers.stop:
            end = self._moment("--until", until, range(start.number, numbers.stop))
        if start.number >= end.number:
            first, last = (date(reader.entry(number).unix_us) for number in (numbers[0], numbers[-1]))
            raise InputError(f"no event lies in that time; there are events from {first}Z to {last}Z")
        self._numbers = range(start.number, end.number)
        self._start_early_us = start.early_us if start.number > numbers.start else 0
        if end != _Moment(numbers.stop):
            self._end = end

    def _moment(self, option: str, text: str, searched: range) -> _Moment:
        """Where a time lies. Lengths are measured on the steady clock, since the wall clock may be set."""
        reader, numbers = self._reader, self._numbers
        runs = list(reader.runs(range(numbers.start, numbers.stop + bool(self._end))).values())
        ends = [reader.entry(number) for run in runs for number in (run[0], run[-1])]
        offsets_us = [0, *accumulate(elapsed_us(*pair) for pair in pairwise(ends))]
        offset_us = parse_offset(text, offsets_us[-1])
        if offset_us is None:
            return self._at_date(_option_date(option, text, min(end.unix_us for end in ends)), searched)
        for run, last, last_offset_us in zip(runs, ends[1::2], offsets_us[1::2], strict=True):
            if offset_us <= last_offset_us:
                uptime_us = last.uptime_us - (last_offset_us - offset_us)
                entry = reader.entry(run.start + reader.count_while(run, "uptime_us < ?", uptime_us))
                return _Moment(entry.number, entry.uptime_us - uptime_us)
        return _Moment(numbers.stop)

    def _at_date(self, unix_us: int, numbers: range) -> _Moment:
        """Where the wall clock first rises to this date."""
        reader, searched = self._reader, range(numbers.start, numbers.stop + bool(self._end))
        earlier = reader.first_where(searched, f"unix_us < {unix_us:d}")
        number = reader.first_where(range(earlier, searched.stop), f"unix_us >= {unix_us:d}")
        if searched.start < earlier < searched.stop:
            self.notes.append(
                "the clock was set back in this recording, so --run or a length is safer than a date"
            )
        if number < searched.stop:
            return _Moment(number, reader.entry(number).unix_us - unix_us)
        return _Moment(numbers.stop if earlier == searched.start else numbers.start)

    def _open_notices(self, before: Entry) -> list[Entry]:
        """The last mark of this event's run before it, and the troubles that had not ended."""
        reader = self._reader
        earlier = reader.same_run(range(reader.numbers.start, before.number), before.run)
        found: dict[tuple[str | None, str | None], Entry] = {}
        for entry in reader.entries(earlier, ["notice"]):
            notice = entry.body
            assert isinstance(notice, Notice)
            if notice.kind == "mark" or (notice.kind == "trouble" and KINDS.get(notice.trouble or "")):
                found[notice.node, notice.trouble] = entry
            elif notice.kind == "recovery":
                found.pop((notice.node, notice.trouble), None)
        return list(found.values())

    def _lead_in(self) -> range:
        """The numbers of the events that are read before the selection's."""
        reader, first = self._reader, self._reader.entry(self._numbers.start)
        length_ms = _SHORTEST_LEAD_IN_MS
        for entry in reader.standing(first.number, ["settings"]):
            assert isinstance(entry.body, Settings)
            length_ms = max(length_ms, entry.body.stale_ms, entry.body.lease_ms or 0)
        earlier = reader.same_run(range(reader.numbers.start, first.number), first.run)
        from_us = self._start_uptime_us() - 1000 * length_ms
        return earlier[reader.count_while(earlier, "uptime_us < ?", from_us) :]

    def _start_uptime_us(self) -> int:
        """Where the selection starts in its run, which may be between two events."""
        return self._reader.entry(self._numbers.start).uptime_us - self._start_early_us

    def _in_force(self) -> list[Entry]:
        """The version, the settings and the schedules that hold or wait at the start."""
        lead_in = self._lead_in()
        latest: dict[str, Entry] = {}
        air: OnAir[Entry] = OnAir()
        for entries in (self._reader.standing(lead_in.start), self._reader.entries(lead_in, STANDING_KINDS)):
            for entry in entries:
                if isinstance(entry.body, Schedule):
                    air.at(entry.uptime_us)
                    air.add(entry, entry.uptime_us + start_us(entry.body) - entry.unix_us)
                else:
                    latest[entry.kind] = entry
        air.at(self._start_uptime_us())
        return sorted([*latest.values(), *air.in_force()], key=lambda entry: entry.number)

    def _edge(self, moment: _Moment, is_end: bool) -> Iterator[Entry]:
        """An entry with no body for a moment within a run, after the part of any stall up to then."""
        before, after = self._reader.entry(moment.number - 1), self._reader.entry(moment.number)
        if before.run != after.run:
            return
        early_us = min(moment.early_us, elapsed_us(before, after))
        edge = after._replace(unix_us=after.unix_us - early_us, uptime_us=after.uptime_us - early_us)
        if isinstance(after.body, Notice) and stalled_us(after) > early_us:
            so_far = structs.replace(after.body, unix_us=after.body.unix_us - early_us)
            yield edge._replace(body=so_far, selected=is_end)
        yield edge._replace(kind="", body=None, stored="")


def _option_date(option: str, text: str, first_us: int) -> int:
    try:
        return parse_date(text, first_us)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _one_of(names: Collection[str]) -> str:
    return "one of " + ", ".join(shown(name) for name in list(names)[-_LISTED:])
