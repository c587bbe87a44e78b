"""The page for a recording, as one file."""

from collections import defaultdict
from pathlib import Path

from relayd.analysis import wording
from relayd.analysis.results import Summary
from relayd.formatting import count, date
from relayd.plot.history import History
from relayd.plot.series import Curve
from relayd.protocol.messages import Notice
from relayd.web import charts, content
from relayd.web.content import Content, Listing, Tile
from relayd.web.page import build_page
from relayd.wording import minimum, sentences, tables

_NOBODY = "Nobody was scheduled."


def write_report(path: Path, summary: Summary, history: History) -> None:
    """Write the page. `history` is of the same recording as `summary`, in Unix time."""
    recording = {
        "content": recorded_content(summary, history),
        "overview": charts.overview(history),
        "users": charts.user_lines(history, history.users()),
    }
    path.write_bytes(build_page(recording).html)


def recorded_content(summary: Summary, history: History) -> Content:
    """What to show of a recording."""
    span, *runs = wording.summary_heading(summary)
    settings, schedule = summary.settings, summary.schedule
    troubles = [notice for notice in summary.notices if notice.kind == "trouble"]
    problems = [*summary.problems, *_spells(troubles)]
    nodes = _nodes(troubles)
    return Content(
        subtitle=span,
        condition="trouble" if problems else "well",
        headline=count(len(problems), "problem") if problems else "No problems in this recording",
        problems=problems,
        warnings=["There are too many users to chart them all"] if history.overflowed else [],
        tiles=_tiles(summary, history) if summary.users else [],
        facts=[f"{sentences.settings(settings, settings.weights(), settings.lease_ms)} (at the end)", *runs],
        frame_caption=f"The last one. {content.frame_caption(schedule)}" if schedule else _NOBODY,
        slots=content.slot_cards(schedule),
        users=_users(summary, nodes.troubled),
        nodes=nodes,
        events=content.events(summary.notices),
        events_caption=wording.more_events(summary.unlisted_notices) or "",
    )


def _spells(troubles: list[Notice]) -> list[str]:
    """Trouble that has passed is still a problem of the recording."""
    if not troubles:
        return []
    first, spells = troubles[0], count(len(troubles), "spell")
    return [f"the events list {spells} of trouble, the first at {date(first.unix_us)}: {first.text}"]


def _users(summary: Summary, in_trouble: list[str]) -> Listing:
    if not summary.users:
        return Listing(caption=_NOBODY)
    caption = "Each rate is a mean over the time in which the user was known."
    if summary.rates == "predicted":
        caption = f"{sentences.PREDICTED}."
    silent = [name for name, user in summary.users.items() if user.silent_s]
    return content.listing(wording.user_table(summary), caption, [*in_trouble, *silent])


def _tiles(summary: Summary, history: History) -> list[Tile]:
    users = wording.user_rates(summary)
    tiles = [content.weakest_tile(users)]
    promised = history.curve("min_rate_bps")
    if not promised:
        return tiles
    # A time with nobody on the air says nothing of the schedules, and has no baseline.
    steps = [step for step, rate_bps in enumerate(promised.means) if rate_bps]
    scope = minimum.WEIGHTED if tables.is_weighted(users) else ""
    lowest = minimum.Minimum(_mean(promised, steps), scope, "each moment's minimum, on average")
    tiles.append(content.minimum_tile(lowest))
    direct, half_duplex = history.curve("direct_bps"), history.curve("half_duplex_bps")
    if direct and half_duplex:
        steps = [step for step in steps if None not in (direct.means[step], half_duplex.means[step])]
        if steps:
            rate_bps, direct_bps, half_duplex_bps = (
                _mean(each, steps) for each in (promised, direct, half_duplex)
            )
            tiles += content.gain_tiles(
                rate_bps, direct_bps, half_duplex_bps, minimum.without_the_relay([], {})
            )
    return tiles


def _mean(curve: Curve, steps: list[int]) -> float:
    return sum(curve.means[step] or 0.0 for step in steps) / max(len(steps), 1)


def _nodes(troubles: list[Notice]) -> Listing:
    """A row for each node that was in trouble, the most often troubled first."""
    by_node: defaultdict[str, list[Notice]] = defaultdict(list)
    for notice in troubles:
        if notice.node and notice.trouble:
            by_node[notice.node].append(notice)
    rows = []
    for node, own in sorted(by_node.items(), key=lambda item: -len(item[1])):
        kinds = dict.fromkeys(notice.trouble for notice in own if notice.trouble)
        rows.append([node, tables.health(kinds), str(len(own)), date(own[0].unix_us)])
    caption = "Those that were in trouble." if rows else "No trouble of any node was recorded."
    return Listing(["node", "trouble", "times", "first"], rows, caption, list(by_node))
