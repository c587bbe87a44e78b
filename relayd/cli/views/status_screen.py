"""The daemon's status as lines: all of it, or the most urgent that fits a screen."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rich.text import Text

from relayd.cli.views import terminal
from relayd.formatting import NAMES_LISTED, count, listed, megabits
from relayd.protocol.messages import Status
from relayd.wording import sentences, tables

_FEW = 3
"""So many of each urgent list are shown before any list is shown in full."""
_FEW_USERS = 5
_LATEST_EVENTS = 10
_FOOTER_LINES = 2
"""The sentence that says what is not shown may wrap once."""


class _Item(NamedTuple):
    lines: list[Text]
    counts_as: int = 1


@dataclass
class _Section:
    """A list that can be cut short. Its `head` is there only if some of its items are."""

    noun: str
    items: list[_Item]
    head: list[Text] = field(default_factory=list)
    shown: int = 0

    def lines(self) -> list[Text]:
        if not self.shown:
            return []
        return [*self.head, *(text for item in self.items[: self.shown] for text in item.lines)]

    def show_more(self, up_to: int | None, room: int) -> int:
        """Show items until `up_to` are shown, or `room` lines are used. Returns the room that is left."""
        for item in self.items[self.shown : up_to]:
            needed = len(item.lines) if self.shown else len(item.lines) + len(self.head)
            if needed > room:
                break
            room -= needed
            self.shown += 1
        return room

    def hidden(self) -> int:
        return sum(item.counts_as for item in self.items[self.shown :])


class _Sections(NamedTuple):
    """In their order on the screen."""

    problems: _Section
    warnings: _Section
    summary: _Section
    users: _Section
    queues: _Section
    frame: _Section
    nodes: _Section
    events: _Section


def status_lines(state: Status, height: int | None = None, trouble: str | None = None) -> list[Text]:
    """Lines no wider than the terminal.

    Args:
        state: What to show.
        height: If all would take more lines than this, the lists are cut, and a last line says so.
        trouble: Why `state` is out of date, if it is.
    """
    sections = _sections(state, trouble, NAMES_LISTED if height else len(state.schedule.excluded))
    for section in sections:
        section.shown = len(section.items)
    whole = [text for section in sections for text in section.lines()]
    if height is None or len(whole) <= height:
        return whole
    _cut(sections, height - _FOOTER_LINES)
    hidden = [count(section.hidden(), section.noun) for section in sections if section.hidden()]
    footer = terminal.line(f"Not shown: {listed(hidden, len(sections))}. --all shows everything.", "dim")
    return [text for section in sections for text in section.lines()] + _wrapped([footer])


def _cut(sections: _Sections, room: int) -> None:
    """Give the room out by urgency, so that no long list crowds out the beginning of another."""
    for section in sections:
        section.shown = 0
    for section, up_to in (
        (sections.problems, _FEW),
        (sections.users, _FEW),
        (sections.warnings, _FEW),
        (sections.summary, None),
        (sections.problems, None),
        (sections.warnings, None),
        (sections.users, _FEW_USERS),
        (sections.queues, _FEW),
        (sections.frame, 1),
        (sections.users, None),
        (sections.queues, None),
        (sections.frame, None),
        (sections.nodes, None),
        (sections.events, None),
    ):
        room = section.show_more(up_to, room)


def _sections(state: Status, trouble: str | None, most_names: int) -> _Sections:
    schedule, users = state.schedule, tables.live_rates(state)
    problems = [f"The daemon is gone, and this is its last status: {trouble}"] if trouble else []
    problems += state.problems
    warnings = [*sentences.hints(state), *sentences.left_out(schedule.excluded, most_names)]
    with_queues = {
        user: rates
        for user, rates in tables.live_rates(state, left_out_too=True).items()
        if user in state.traffic
    }
    return _Sections(
        problems=_sentences("problem", [terminal.line(f"Problem: {text}", "bold red") for text in problems]),
        warnings=_sentences("warning", terminal.warnings(warnings)),
        summary=_sentences("line", _summary(state, users)),
        users=_table("user", tables.table_of(users, tables.rate_columns(users) | tables.link_columns(state))),
        queues=_table("queue", tables.table_of(with_queues, tables.traffic_columns(with_queues))),
        frame=_Section(
            "slot",
            [_Item(band.lines, band.slots) for band in terminal.bands(schedule.slots)],
            head=[
                Text(),
                *_wrapped(map(terminal.line, filter(None, [sentences.half_duplex_slots(schedule.slots)]))),
            ],
        ),
        nodes=_table("node", tables.nodes(state)),
        events=_sentences(
            "event", map(terminal.notice_line, state.notices[-_LATEST_EVENTS:][::-1]), [Text()]
        ),
    )


def _summary(state: Status, users: dict[str, tables.UserRates]) -> list[Text]:
    first, *rest = sentences.daemon(state)
    said = [terminal.line(first, "bold"), *map(terminal.line, [*rest, *terminal.result(state)])]
    if not users:
        return [*said, terminal.line(sentences.NOBODY)]
    said.append(terminal.line(_bottleneck(state, users)))
    return said if state.delivered else [*said, terminal.line(sentences.PREDICTED)]


def _bottleneck(state: Status, users: dict[str, tables.UserRates]) -> str:
    """Who is promised the least, and from whom the least arrives, among those who want more."""
    weakest = tables.weakest(users)
    if weakest is None:
        return sentences.ALL_SATISFIED
    sentence = f"Bottleneck: {state.bottleneck or weakest}"
    if users[weakest].delivered_bps is None:
        return sentence
    least = "the least for its weight" if tables.is_weighted(users) else "the least"
    rate = megabits(users[weakest].delivered_bps)
    return f"{sentence} in this frame; lately {weakest} delivered {least}, {rate} Mb/s"


def _sentences(noun: str, texts: Iterable[Text], head: Sequence[Text] = ()) -> _Section:
    return _Section(noun, [_Item(_wrapped([text])) for text in texts], list(head))


def _table(noun: str, table: tables.TextTable) -> _Section:
    grid = terminal.grid(*table)
    return _Section(noun, [_Item(_wrapped(row)) for row in grid.rows], [Text(), *_wrapped(grid.head)])


def _wrapped(texts: Iterable[Text]) -> list[Text]:
    """Lines as the screen will have them, so that they can be counted."""
    width, wrapped = terminal.console.width, []
    for text in texts:
        wrapped += [text] if text.cell_len <= width else list(text.wrap(terminal.console, width))
    return wrapped
