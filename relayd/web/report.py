"""The page for a recording, as one file."""

from pathlib import Path

from relayd.analysis import wording
from relayd.analysis.results import Summary, TroubleSummary
from relayd.formatting import count, date, duration
from relayd.plot.history import History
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
    schedule, problems, nodes = summary.schedule, summary.problems, _nodes(summary.troubles)
    return Content(
        subtitle=span,
        condition="trouble" if problems else "well",
        headline=count(len(problems), "problem") if problems else "No problems in this recording",
        problems=problems,
        warnings=["There are too many users to chart them all"] if history.overflowed else [],
        tiles=_tiles(summary, history) if summary.users else [],
        facts=[*wording.summary_settings(summary), *runs],
        frame_caption=f"The last one. {content.frame_caption(schedule)}" if schedule else _NOBODY,
        slots=content.slot_cards(schedule),
        users=_users(summary, nodes.troubled),
        nodes=nodes,
        events=content.events(summary.charted_notices()),
        events_caption=wording.more_events(summary.unlisted_notices) or "",
    )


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
    weakest, words = content.weakest_tile(users), [minimum.WEIGHTED] if tables.is_weighted(users) else []
    # Without follow_demand, a frame's own minimum counts the satisfied users too.
    passes_over_satisfied = history.has_waiting_users or summary.settings.follow_demand
    if passes_over_satisfied and {rates.satisfied for rates in users.values()} == {True, False}:
        words.append(minimum.BUSY)
    scope = " ".join(words)
    if history.has_waiting_users:
        promises = {name: rates._replace(delivered_bps=None) for name, rates in users.items()}
        least = promises[tables.weakest_first(promises)[0]]
        lowest = minimum.Minimum(least.promised_bps / least.weight, scope, "as a mean over the recording")
        return [weakest, content.minimum_tile(lowest), content.no_gain_tile(minimum.ONLY_OVER_TIME)]
    promised, direct = history.curve("min_rate_bps"), history.curve("direct_bps")
    half_duplex = history.curve("half_duplex_bps")
    if not promised:
        return [weakest]
    # A time with nobody on the air says nothing of the schedules, and has no baseline.
    steps = [step for step, rate_bps in enumerate(promised.means) if rate_bps]
    lowest = minimum.Minimum(promised.mean(steps), scope, "each moment's minimum, on average")
    tiles = [weakest, content.minimum_tile(lowest)]
    if not direct:
        return tiles
    # Half duplex is known only while the relay works.
    steps = [step for step in steps if half_duplex and half_duplex.means[step] is not None]
    if not (half_duplex and steps):
        return [*tiles, content.no_gain_tile(minimum.NO_RELAY)]
    rate_bps, direct_bps, half_duplex_bps = (each.mean(steps) for each in (promised, direct, half_duplex))
    unreached = minimum.without_the_relay([], {})
    return tiles + content.gain_tiles(rate_bps, direct_bps, half_duplex_bps, unreached)


def _nodes(troubles: list[TroubleSummary]) -> Listing:
    """A row for each node that was in trouble, with the causes first."""
    by_node: dict[str, list[TroubleSummary]] = {}
    for trouble in troubles:
        if trouble.node:
            by_node.setdefault(trouble.node, []).append(trouble)
    rows = [
        [
            node,
            tables.health(trouble.kind for trouble in own),
            str(sum(trouble.spells for trouble in own)),
            ", ".join(duration(trouble.seconds) for trouble in own),
            date(min(trouble.first_unix_us for trouble in own)),
        ]
        for node, own in by_node.items()
    ]
    caption = "Those that were in trouble." if rows else "No trouble of any node was recorded."
    return Listing(["node", "trouble", "times", "for", "first"], rows, caption, list(by_node))
