"""The parts that commands show in the terminal. They fit 80 columns, and users' text is never markup."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle, zip_longest
from typing import NamedTuple

from rich.cells import cell_len, chop_cells
from rich.console import Console, Group, RenderableType
from rich.text import Text

from relayd.errors import printable
from relayd.formatting import UNKNOWN, date
from relayd.model.nodes import RELAY, Pair
from relayd.protocol.messages import Notice, Slot, Status
from relayd.wording import minimum, sentences, tables

console = Console(markup=False, highlight=False, emoji=False)
_COLOURS = ("cyan", "green", "yellow", "magenta", "blue", "red")
_WIDEST_SLOT = len("00:11:22:33:44:55")
"""A name in the frame is cut at the length of a MAC address."""
_NARROWEST_NAME = 8
_LABEL_WIDTH = len("relay")
_MAX_BANDS = 8
"""A frame of thousands of slots would push all else off the screen."""


class Grid(NamedTuple):
    """A table, laid out. A row takes several lines if its name is long."""

    head: list[Text]
    rows: list[list[Text]]


class Band(NamedTuple):
    """As many of a frame's slots as fit side by side."""

    slots: int
    lines: list[Text]


def show(*parts: RenderableType) -> None:
    """Print the parts that are not empty, with a blank line between them."""
    filled = [part for part in parts if not isinstance(part, Group) or part.renderables]
    for number, part in enumerate(filled):
        if number:
            console.print()
        console.print(part)


def lines(*texts: str | Text | None) -> Group:
    """A line for each text. None is passed over, and an empty `Text` is a blank line."""
    return Group(*(line(text) if isinstance(text, str) else text for text in texts if text not in (None, "")))


def line(text: str, style: str = "") -> Text:
    """One line, with its control characters spelt out."""
    return Text(printable(text), style)


def warnings(texts: Iterable[str]) -> list[Text]:
    """Yellow lines."""
    return [line(text, "yellow") for text in texts]


def notice_line(notice: Notice) -> Text:
    """One event, after its time."""
    text = f"mark: {notice.text}" if notice.kind == "mark" else notice.text
    return line(f"{date(notice.unix_us)}Z  {text}", "red" if notice.kind == "trouble" else "")


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Group:
    """A table with names on the left and figures right-aligned. A heading may have a line break."""
    laid_out = grid(heads, rows)
    return Group(*laid_out.head, *(text for row in laid_out.rows for text in row))


def grid(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Grid:
    """Lay a table out as lines. rich's own table takes a second for a thousand rows, too long for `watch`."""
    bottom_up = zip_longest(*(reversed(head.split("\n")) for head in heads), fillvalue="")
    head_rows = list(bottom_up)[::-1]
    body = [[printable(cell) for cell in row] for row in rows]
    name_width, *widths = (max(map(cell_len, column)) for column in zip(*head_rows, *body, strict=True))
    roomy = min(name_width, _WIDEST_SLOT) + sum(widths) + 2 * len(widths) <= console.width
    gap = 2 if roomy else 1
    name_width = max(
        1, min(name_width, max(_NARROWEST_NAME, console.width - sum(widths) - gap * len(widths)))
    )

    def lay_out(row: Sequence[str], style: str = "") -> list[Text]:
        name, *cells = row
        first, *rest = chop_cells(name, name_width) or [""]
        text = first + " " * (name_width - cell_len(first))
        for cell, width in zip(cells, widths, strict=True):
            text += " " * (gap + width - cell_len(cell)) + cell
        return [Text(text.rstrip(), style), *map(Text, rest)]

    return Grid([text for row in head_rows for text in lay_out(row, "bold")], [lay_out(row) for row in body])


def timeline(slots: Sequence[Slot]) -> Group:
    """The frame from left to right, or the beginning of a very long one."""
    if not slots:
        return lines(sentences.NO_TURNS)
    shown = bands(slots)[:_MAX_BANDS]
    more = len(slots) - sum(band.slots for band in shown)
    return lines(
        *(text for band in shown for text in band.lines),
        f"and {more} more slots" if more else None,
        sentences.half_duplex_slots(slots),
    )


def bands(slots: Sequence[Slot]) -> list[Band]:
    """The frame, cut into bands as wide as the terminal. Rates and powers are shown if any slot has one."""
    labels = tables.frame(slots)
    colours = dict(zip(dict.fromkeys(slot.tx for slot in slots if slot.tx), cycle(_COLOURS)))
    rows = {
        "slot": [Text(str(number), "dim") for number in range(1, len(slots) + 1)],
        "user": [line(slot.user or UNKNOWN, colours.get(slot.user, "")) for slot in labels],
    }
    if any(slot.mcs for slot in slots):
        rows["rate"] = [line(slot.rate or UNKNOWN) for slot in labels]
    rows["relay"] = [line(slot.action or UNKNOWN, colours.get(slot.forwarded, "")) for slot in labels]
    if any(slot.relay and slot.relay.power_db is not None for slot in slots):
        rows["power"] = [line(slot.power or UNKNOWN) for slot in labels]
    width = min(max((cell.cell_len for row in rows.values() for cell in row), default=0), _WIDEST_SLOT)
    gap = "  " if any(" " in cell.plain for row in rows.values() for cell in row) else " "
    across = max(1, (console.width - _LABEL_WIDTH) // (width + len(gap)))

    def band_line(label: str, cells: list[Text]) -> Text:
        for cell in cells:
            cell.truncate(width, overflow="ellipsis", pad=True)
        text = Text(gap).join([Text(label.ljust(_LABEL_WIDTH), "bold"), *cells])
        text.rstrip()
        return text

    return [
        Band(
            min(across, len(slots) - first),
            [band_line(label, row[first : first + across]) for label, row in rows.items()],
        )
        for first in range(0, len(slots), across)
    ]


def user_table(
    slots: Sequence[Slot],
    rates_bps: Mapping[str, float],
    links_db: Mapping[Pair, float],
    weights: Mapping[str, float] | None = None,
) -> Group:
    """The users of a plan, the weakest first."""
    users = {user: tables.UserRates(rate, (weights or {}).get(user, 1.0)) for user, rate in rates_bps.items()}
    if not users:
        return Group()
    return table(*tables.table_of(users, tables.rate_columns(users) | tables.plan_columns(slots, links_db)))


def comparison(
    rate_bps: float, direct_bps: float, half_duplex_bps: float, links_db: Mapping[Pair, float]
) -> list[str]:
    """The lines under a plan's verdict. `links_db` has the links of the scheduled users."""
    users = dict.fromkeys(tx for tx, _ in links_db if tx != RELAY)
    said = minimum.gains(rate_bps, direct_bps, half_duplex_bps, minimum.without_the_relay(users, links_db))
    return [f"  {sentence}" for sentence in said]


def result(state: Status) -> list[str]:
    """The schedule's minimum rate, and how it compares with the baselines."""
    if not state.schedule.users:
        return []
    lowest, why_not = minimum.live_minimum(state), minimum.why_no_gains(state)
    if not lowest:
        return [minimum.ALL_MET]
    if why_not:
        return [lowest.sentence(), f"  {why_not}"]
    links_db = {(link.tx, link.rx): link.snr_db for link in state.links if link.tx in state.schedule.users}
    return [
        lowest.sentence(),
        *comparison(lowest.rate_bps, state.direct_bps, state.half_duplex_bps, links_db),
    ]


def outcome(state: Status) -> list[str | Text]:
    """The lines that end a mock run: the minimum rate, who is left out, and the advice."""
    return [*result(state), *sentences.left_out(state.schedule.excluded), *warnings(sentences.hints(state))]
