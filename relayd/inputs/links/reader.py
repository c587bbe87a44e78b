"""Reads a link table, a K7 file or a matrix into a `Trace`."""

from pathlib import Path

from relayd.errors import InputError, printable, shown
from relayd.formatting import count, listed
from relayd.inputs.links.columns import link_table
from relayd.inputs.links.matrix import matrix
from relayd.inputs.links.options import LinkBudget, LinkOptions
from relayd.inputs.links.rows import OWN_ROW, REVERSED_ROW, LinkRows
from relayd.inputs.links.traces import Series, Trace
from relayd.inputs.table import Table
from relayd.inputs.warnings import ROWS
from relayd.model.nodes import DEST, RELAY, Pair

MAX_MIB = 2048


def read_trace(path: Path, options: LinkOptions, budget: LinkBudget) -> Trace:
    """Read the links that end at the relay or the destination. A fault raises `InputError`.

    The other rows are not kept, so a long file needs little memory.
    """
    table = Table(path, MAX_MIB)
    layout = matrix(table, options.matrix, options) if options.matrix else link_table(table, options)
    rows = LinkRows(table, layout, options, budget)
    rows.read()
    series, warnings = rows.series, rows.warnings

    if (RELAY, RELAY) in series and rows.is_survey:
        warnings.count(OWN_ROW, len(series.pop((RELAY, RELAY)).snrs), rows.first_own_line)
    users = list(rows.nodes.users)
    left_out = []
    if layout.is_k7:  # every node hears some others; the users are those that the relay hears
        left_out = [user for user in users if not _heard(series, (user, RELAY))]
        users = [user for user in users if user not in left_out]
        series = {link: each for link, each in series.items() if link[0] not in left_out}
    one_way = [link for link in rows.reversed if link not in rows.series]
    _check_ends(rows, series, one_way)

    for link, each in series.items():
        _settle(rows, link, each)
    outranked = sum(each.outranked for each in series.values())
    if outranked:
        warnings.add(
            f"passed over {count(outranked, 'row')} for several channels, where the channel has its own"
        )
    if one_way:
        warnings.add(_one_way(one_way), instead_of=REVERSED_ROW if one_way == list(rows.reversed) else "")
    rows.finish()
    return Trace(path, users, left_out, warnings.sentences(), series)


def _heard(series: dict[Pair, Series], link: Pair) -> bool:
    return link in series and any(series[link].snrs)


def _check_ends(rows: LinkRows, series: dict[Pair, Series], one_way: list[Pair]) -> None:
    """Refuse a file with no user or no destination, which is mostly a wrong name or channel."""
    options = rows.options
    where = "" if options.channel is None else f" on channel {options.channel:.12g}"
    if all(tx == RELAY for tx, _ in series):
        receivers = f"the relay {shown(options.relay)}"
        if not rows.layout.is_k7:
            receivers += f" or the destination {shown(options.dest)}"
        cause = f"no measured link from a user to {receivers}{where}; --relay and --dest name those nodes"
    elif all(rx != DEST for _, rx in series):
        cause = f"no measured link to the destination {shown(options.dest)}{where}; --dest names it"
    else:
        return
    hints = [rows.connectivity.best_connected()]
    if one_way:
        hints.append(_one_way(one_way))
    if where and rows.channels.met():
        hints.append(f"the links to those nodes are on channel {rows.channels.met()}")
    sentences = [cause, *(hint[0].upper() + hint[1:] for hint in hints if hint)]
    raise InputError(f"{rows.table.path}: {'. '.join(sentences)}")


def _one_way(links: list[Pair]) -> str:
    """The warning about links that were measured only the other way, with the relay's own first."""
    ordered = sorted(links, key=lambda link: link[0] != RELAY)
    names = listed([f"{printable(tx)} to {rx}" for tx, rx in ordered])
    return f"only the reverse of {names} was measured, and a link is not taken to be the same both ways"


def _settle(rows: LinkRows, link: Pair, series: Series) -> None:
    """Average what was measured at one time. In a plain table, a second value is an error."""
    if rows.time_fault:
        series.forget_times()
    for conflict in series.settle():
        if rows.time_fault:
            raise rows.time_fault
        if rows.is_plain and not rows.times:
            remedy = (
                "choose a channel with --channel"
                if rows.channels.mixed
                else "keep one, or add a column time_s"
            )
            cause = f"{shown(link[0])} to {link[1]} has another value on line {conflict.first_line}; {remedy}"
            raise rows.table.error(cause, conflict.other_line)
        sentence = f"averaged {ROWS}, since a link has several values at one time"
        rows.warnings.count(sentence, conflict.rows, conflict.first_line)
