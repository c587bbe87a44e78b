"""The part of a journal that a command is asked about, and what was in force when that part begins."""

from collections import deque
from collections.abc import Collection, Iterator
from typing import NamedTuple

from relayd.control.settings.types import Settings
from relayd.errors import InputError, shown
from relayd.formatting import date
from relayd.journal.dates import parse_time
from relayd.journal.events import STANDING_KINDS
from relayd.journal.playback import OnAir, wait_us
from relayd.journal.reader import Entry, Reader
from relayd.protocol.messages import Notice, Schedule

_SHORTEST_LEAD_IN_MS = 5000
"""Time for the destination to have reported its totals, and for a forecast to have learnt."""
_LISTED = 10
"""How many runs or labels an error names."""


class Wanted(NamedTuple):
    """What the user asks for. The run narrows the journal first, then the label, and then the times."""

    run: str | None = None
    label: str | None = None
    since: str | None = None
    until: str | None = None


class Selection:
    """One stretch of a journal. Raises `InputError` if something is wanted that the journal does not have.

    Attributes:
        notes: Sentences on a choice that had to be made.
    """

    def __init__(self, reader: Reader, wanted: Wanted) -> None:
        self.notes: list[str] = []
        self._reader, self._numbers = reader, reader.numbers
        self._since_us: int | None = None
        self._until_us: int | None = None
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
        """For following the selection through time: it has an entry at either end, and a lead-in.

        The lead-in is not `selected`. It tells the estimates and totals at the start.
        """
        if not self._numbers:
            return
        lead_in = self._lead_in()
        first = self._reader.entry(lead_in.start)
        for entry in self._reader.standing(lead_in.start):
            yield _moved(entry, first.uptime_us - entry.uptime_us)._replace(selected=False)
        for entry in self._reader.entries(lead_in):
            yield entry._replace(selected=False)
        if self._since_us is not None:
            yield from self._edge(self._numbers.start, self._since_us)
        yield from self._reader.entries(self._numbers)
        if self._until_us is not None:
            yield from self._edge(self._numbers.stop, self._until_us)

    def _choose_run(self, name: str) -> None:
        runs = self._reader.runs()
        names = list(runs)
        matching = names[-1:] if name == "last" else [run for run in names if name and run.startswith(name)]
        if len(matching) != 1:
            fault = "is the start of several runs' names" if matching else "is not a run of this journal"
            raise InputError(f"--run: {shown(name)} {fault}; give `last`, or {_one_of(matching or names)}")
        self._numbers = runs[matching[0]]

    def _choose_label(self, label: str, until: str | None) -> None:
        """From the last mark with this text to the next mark. A date in `until` picks an earlier one."""
        latest_us = None
        if until is not None:
            until_us = _option_time("--until", until, *self._dates())
            if until_us == parse_time(until, 0, 0):  # it does not depend on where the selection lies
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
        if not chosen:
            hint = f"give {_one_of(dict.fromkeys(labels))}" if labels else "`relayd mark TEXT` makes one"
            raise InputError(f"--label: there is no mark {shown(label)}; {hint}")
        if count > 1:
            self.notes.append(
                f"{count} marks say {shown(label)}, and this is the last, of {date(chosen.unix_us)}Z; "
                "--run, or --until with a date, picks an earlier one"
            )
        self._numbers = range(chosen.number, following.number if following else self._numbers.stop)
        self._until_us = following.unix_us if following else None

    def _choose_times(self, since: str | None, until: str | None) -> None:
        first_us, last_us = self._dates()
        start, stop = self._numbers.start, self._numbers.stop
        if since is not None:
            since_us = _option_time("--since", since, first_us, last_us)
            start = self._reader.first_at(self._numbers, since_us)
            if start > self._numbers.start:
                self._since_us = since_us
        if until is not None:
            until_us = _option_time("--until", until, first_us, last_us)
            stop = self._reader.first_at(range(start, stop), until_us)
            self._until_us = until_us if stop < self._numbers.stop else min(until_us, last_us)
        if start >= stop:
            raise InputError(
                f"no event lies in that time; there are events from {date(first_us)}Z to {date(last_us)}Z"
            )
        self._numbers = range(start, stop)

    def _dates(self) -> tuple[int, int]:
        """Those of the two ends."""
        first, last = self._reader.entry(self._numbers[0]), self._reader.entry(self._numbers[-1])
        return first.unix_us, self._until_us or last.unix_us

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
        first = self._reader.entry(self._numbers.start)
        return first.uptime_us - (0 if self._since_us is None else first.unix_us - self._since_us)

    def _in_force(self) -> list[Entry]:
        lead_in = self._lead_in()
        latest: dict[str, Entry] = {}
        air: OnAir[Entry] = OnAir()
        for entries in (self._reader.standing(lead_in.start), self._reader.entries(lead_in, STANDING_KINDS)):
            for entry in entries:
                if isinstance(entry.body, Schedule):
                    air.at(entry.uptime_us)
                    air.add(entry, entry.uptime_us + wait_us(entry.body, entry.unix_us))
                else:
                    latest[entry.kind] = entry
        air.at(self._start_uptime_us())
        return sorted([*latest.values(), *air.in_force()], key=lambda entry: entry.number)

    def _edge(self, number: int, unix_us: int) -> Iterator[Entry]:
        """An entry for a moment just before the event `number`, if the daemon was running then."""
        if number in self._reader.numbers:
            before, after = self._reader.entry(number - 1), self._reader.entry(number)
            if before.run == after.run:
                step_us = min(max(unix_us - before.unix_us, 0), after.uptime_us - before.uptime_us)
                yield _moved(before, step_us)._replace(kind="", body=None, stored="")


def _moved(entry: Entry, later_us: int) -> Entry:
    return entry._replace(unix_us=entry.unix_us + later_us, uptime_us=entry.uptime_us + later_us)


def _option_time(option: str, text: str, first_us: int, last_us: int) -> int:
    try:
        return parse_time(text, first_us, last_us)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def _one_of(names: Collection[str]) -> str:
    return "one of " + ", ".join(shown(name) for name in list(names)[-_LISTED:])
