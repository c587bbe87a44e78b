"""What the terminal shows. It fits 80 columns, and users' text is never read as markup."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta

from rich.cells import cell_len
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from relayd.errors import printable
from relayd.protocol import Slot, Status
from relayd.protocol.messages import DEST, RELAY
from relayd.protocol.settings import LOWEST_DB

console = Console(markup=False, highlight=False, emoji=False)
_COLOURS = ("cyan", "green", "yellow", "magenta", "blue", "red")
_LONGEST_NAME = 17  # a MAC address
Pair = tuple[str, str]


def show(*parts: RenderableType) -> None:
    console.print(_spaced(parts))


def lines(*texts: str | Text | None) -> Group:
    return Group(*(text if isinstance(text, Text) else Text(printable(text)) for text in texts if text))


def megabits(rate_bps: float) -> str:
    return f"{rate_bps / 1e6:.2f}" if rate_bps >= 1e5 or not rate_bps else f"{rate_bps / 1e6:.2g}"


def decibels(snr_db: float | None) -> str:
    return "-" if snr_db is None else "unheard" if snr_db <= LOWEST_DB else f"{snr_db:.1f}"


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """The first column is a name, and the others are numbers."""
    grid = Table(box=None, pad_edge=False, header_style="bold")
    grid.add_column(heads[0], overflow="fold")
    for head in heads[1:]:
        grid.add_column(head, justify="right", no_wrap=True)
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    return grid


def timeline(slots: Sequence[Slot], most_bands: int = 8) -> Group:
    """Slots from left to right, in as many bands as it takes."""
    colours = {user: _COLOURS[i % len(_COLOURS)] for i, user in enumerate(dict.fromkeys(s.tx for s in slots))}
    width = max([3, len(str(len(slots))), *(min(cell_len(slot.tx or ""), _LONGEST_NAME) for slot in slots)])
    across = max(1, (console.width - 6) // (width + 1))
    shown: list[Text] = []
    for first in range(0, min(len(slots), across * most_bands), across):
        band = [Text.assemble((label.ljust(5), "bold")) for label in ("slot", "user", "relay")]
        for number, slot in enumerate(slots[first : first + across], first + 1):
            cells = (
                Text(str(number), "dim"),
                Text(printable(slot.tx), colours[slot.tx]) if slot.tx else Text("-"),
                Text(slot.relay.action, colours.get(slot.relay.user, "")) if slot.relay else Text("-"),
            )
            for row, cell in zip(band, cells, strict=True):
                cell.truncate(width, overflow="ellipsis", pad=True)
                row.append_text(Text(" ") + cell)
        shown += band
    more = len(slots) - across * most_bands
    return lines(
        *shown, f"and {more} more slots" if more > 0 else None, None if slots else "Nobody is scheduled"
    )


def user_table(
    slots: Sequence[Slot],
    rates_bps: Mapping[str, float],
    links_db: Mapping[Pair, float],
    ages_ms: Mapping[Pair, int] | None = None,
    most: int | None = None,
) -> Group:
    """The weakest first."""
    turns = Counter(slot.tx for slot in slots)
    rows = []
    for user in sorted(rates_bps, key=rates_bps.__getitem__)[:most]:
        pairs = (user, DEST), (user, RELAY)
        row = [
            user,
            *(decibels(links_db.get(pair)) for pair in pairs),
            str(turns[user]),
            megabits(rates_bps[user]),
        ]
        if ages_ms is not None:
            row.append(str(max(ages_ms.get(pair, 0) for pair in pairs)))
        rows.append(row)
    if not rows:
        return Group()
    heads = ["user", "to dest dB", "to relay dB", "turns", "Mb/s", "age ms"][: len(rows[0])]
    more = len(rates_bps) - len(rows)
    return Group(table(heads, rows), lines(f"and {more} more users" if more else None))


def verdict(rate_bps: float, bound_bps: float, optimal: bool, solver: str) -> str:
    proof = (
        f"proven optimal by {solver}"
        if optimal
        else f"at most {1 - rate_bps / bound_bps:.2%} under the optimum"
    )
    return f"Minimum rate {megabits(rate_bps)} Mb/s, {proof}"


def comparison(rate_bps: float, direct_bps: float, half_duplex_bps: float) -> list[str | Text]:
    said: list[str | Text] = [
        f"  {rate_bps / other:.2f} times {name} ({megabits(other)} Mb/s)"
        if other
        else f"  {name} gives somebody nothing"
        for name, other in (("direct TDMA", direct_bps), ("half duplex", half_duplex_bps))
    ]
    if direct_bps > rate_bps * 1.001:
        said.append(
            Text("Direct TDMA, without the relay, would do better. Mode mixed includes it.", "yellow")
        )
    return said


def left_out(excluded: Mapping[str, str], most: int | None = None) -> list[str]:
    said = [f"Left out: {user}: {why}" for user, why in excluded.items()][:most]
    return said + [f"and {len(excluded) - len(said)} more are left out"] * (len(said) < len(excluded))


def outcome(state: Status, most_left_out: int | None = None) -> list[str | Text | None]:
    schedule = state.schedule
    said: list[str | Text | None] = []
    if schedule.users:
        said.append(verdict(schedule.min_rate_bps, schedule.bound_bps, schedule.optimal, schedule.solver))
        said += comparison(schedule.min_rate_bps, state.direct_bps, state.half_duplex_bps)
    return [
        *said,
        *left_out(schedule.excluded, most_left_out),
        schedule.note and Text(printable(schedule.note), "yellow"),
    ]


def status(state: Status, height: int | None = None, trouble: str | None = None) -> Group:
    """With `height`, the lists are cut to fit a screen."""
    schedule = state.schedule
    links_db = {(link.tx, link.rx): link.snr_db for link in state.links}
    ages_ms = {(link.tx, link.rx): link.age_ms for link in state.links}
    lagging = [f"{node} (on {seq or 'none'})" for node, seq in state.lagging.items()]
    if height and len(lagging) > 4:
        lagging[4:] = [f"{len(lagging) - 4} more"]
    refusals = ", ".join(f"{count} {code}" for code, count in state.refusals.items()) or "none"
    head = lines(
        *(Text(printable(problem), "bold red") for problem in (trouble, *state.problems) if problem),
        Text(
            f"Schedule {schedule.seq}, mode {state.mode}, solver {state.solver}"
            + f", max_slots {state.max_slots}" * bool(state.max_slots)
            + f", up {timedelta(seconds=int(state.uptime_s))}",
            "bold",
        ),
        f"{state.reports} reports; refused: {refusals}",
        _relay_line(links_db, ages_ms),
        *outcome(state, 3 if height else None),
        state.bottleneck and f"Bottleneck: {state.bottleneck}",
        Text(printable(f"Lagging: {', '.join(lagging)}"), "yellow") if lagging else None,
    )
    top = _spaced([head, timeline(schedule.slots, max(1, height // 20) if height else 8)])
    room = max(1, height - len(console.render_lines(top)) - 3) if height else None
    rates_bps = {user: share.rate_bps for user, share in schedule.users.items()}
    return _spaced([top, user_table(schedule.slots, rates_bps, links_db, ages_ms, room)])


def _relay_line(links_db: Mapping[Pair, float], ages_ms: Mapping[Pair, int]) -> str:
    rd_db, self_db = (links_db.get((RELAY, rx), LOWEST_DB) for rx in (DEST, RELAY))
    if rd_db <= LOWEST_DB:
        return "The destination does not hear the relay"
    interference = f"{self_db:.1f} dB" if self_db > LOWEST_DB else "none"
    return f"Relay to dest {rd_db:.1f} dB, {ages_ms[RELAY, DEST]} ms old; self-interference {interference}"


def _spaced(parts: Iterable[RenderableType]) -> Group:
    filled = [part for part in parts if not isinstance(part, Group) or part.renderables]
    return Group(*[each for part in filled for each in ("", part)][1:])
