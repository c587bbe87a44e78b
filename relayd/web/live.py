"""The page's content for a running daemon."""

from collections.abc import Iterable

from relayd.formatting import UNKNOWN, count
from relayd.protocol.messages import Notice, Status
from relayd.web import content
from relayd.web.content import Content, Tile
from relayd.wording import minimum, sentences, tables

_SUBTITLE = "Live, and read-only"


def live_content(state: Status | None, trouble: str | None, notices: Iterable[Notice]) -> Content:
    """What to show of the last `state`, if there has been one. `trouble` says why no newer one has come."""
    if state is None:
        return Content(
            subtitle=_SUBTITLE,
            condition="gone",
            headline="Waiting for the daemon",
            problems=[trouble] if trouble else [],
        )
    schedule, users = state.schedule, tables.live_rates(state)
    # Those who are left out are listed too, since their links show why.
    everybody = tables.live_rates(state, left_out_too=True)
    columns = tables.rate_columns(everybody) | tables.traffic_columns(everybody) | tables.link_columns(state)
    in_trouble = [name for name, node in state.nodes.items() if node.trouble]
    short = [user for user, got in state.delivered.items() if got.short]
    return Content(
        subtitle=_SUBTITLE,
        condition="gone" if trouble else "trouble" if state.problems else "well",
        headline=_headline(state, trouble),
        problems=[trouble] if trouble else state.problems,
        warnings=[] if trouble else [*sentences.hints(state), *sentences.left_out(schedule.excluded)],
        tiles=_tiles(state, users) if users else [],
        facts=sentences.daemon(state),
        frame_caption=content.frame_caption(schedule),
        slots=content.slot_cards(schedule),
        users=content.listing(
            tables.table_of(everybody, columns),
            _users_caption(state),
            [*schedule.excluded, *in_trouble, *short],
        ),
        nodes=content.listing(tables.nodes(state), "" if state.nodes else "No node reports.", in_trouble),
        events=content.events(notices),
    )


def _headline(state: Status, trouble: str | None) -> str:
    if trouble:
        return "The daemon is gone. What follows is its last status."
    if state.problems:
        return count(len(state.problems), "problem")
    if not state.schedule.users:
        return "The daemon is running, and nobody is scheduled"
    return f"No problems, with {count(len(state.schedule.users), 'user')} on the air"


def _tiles(state: Status, users: dict[str, tables.UserRates]) -> list[Tile]:
    lowest, why_not = minimum.live_minimum(state), minimum.why_no_gains(state)
    if not lowest:
        return [content.weakest_tile(users), Tile("Minimum promised", UNKNOWN, "", minimum.ALL_MET)]
    tiles = [content.weakest_tile(users), content.minimum_tile(lowest)]
    if why_not:
        return [*tiles, content.no_gain_tile(why_not)]
    unreached = minimum.without_the_relay(users, sentences.links_db(state))
    return tiles + content.gain_tiles(lowest.rate_bps, state.direct_bps, state.half_duplex_bps, unreached)


def _users_caption(state: Status) -> str:
    if not state.schedule.users:
        return f"{sentences.NOBODY}."
    said = ["The rates are means over the last few seconds" if state.delivered else sentences.PREDICTED]
    if state.fairness_ms:
        said.append("A user with no turn in this frame is waiting for a later one")
    return " ".join(f"{sentence}." for sentence in said)
