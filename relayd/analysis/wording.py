"""A report and a replay, as sentences and tables."""

from relayd.analysis.results import ReplayResult, Scores, Summary
from relayd.control.settings.types import Settings
from relayd.formatting import count, date, duration, in_words, listed, megabits, percent
from relayd.protocol.messages import Notice
from relayd.protocol.settings import DEFAULT_SCHEDULER
from relayd.wording import minimum, sentences, tables
from relayd.wording.tables import TextTable, UserRates

_LISTED_RUNS = 5
_LISTED_NOTICES = 60
"""A terminal shows about this many. Beyond that, the frequent kinds make way for the rare ones."""
_SHOWN_FILE_KEYS = ("bandwidth_hz", "frame_us", "lead_frames", "stale_ms")
"""The settings that only the file gives, and that change the rates."""


def summary_heading(summary: Summary) -> list[str]:
    """What was selected: its time, and its last few runs."""
    lines = [
        f"{duration(summary.seconds)} recorded, from {date(summary.start_unix_us)}Z "
        f"to {date(summary.end_unix_us)}Z"
    ]
    if len(summary.runs) > _LISTED_RUNS:
        lines.append(f"The last {_LISTED_RUNS} of {len(summary.runs)} runs:")
    for run in summary.runs[-_LISTED_RUNS:]:
        writer = f"relayd {run.version or '0.1.0'}"  # the one release that did not record it
        lines.append(f"Run {run.run}: {duration(run.seconds)} from {date(run.start_unix_us)}Z, by {writer}")
    return lines


def summary_settings(summary: Summary) -> list[str]:
    """The settings that were in force, and the schedulers that really made the frames."""
    first, defaults = summary.first_settings, Settings()
    others = [key for key in _SHOWN_FILE_KEYS if getattr(first, key) != getattr(defaults, key)]
    live = sentences.settings(first, first.weights(), first.lease_ms)
    lines = [", ".join([live, *(f"{key} {in_words(getattr(first, key))}" for key in others)])]
    if summary.settings != first:
        lines.append(f"Changed by the end: {summary.settings.changes_from(first)}")
    elif summary.settings_changes:
        lines.append("They were changed and put back meanwhile, as the events show")
    if summary.schedulers_s:
        makers = [f"{name} for {duration(seconds)}" for name, seconds in summary.schedulers_s.items()]
        lines.append(f"The frames were by {listed(makers)}")
    return lines


def user_rates(summary: Summary) -> dict[str, UserRates]:
    """What each user was promised and got, as the shared tables take it."""
    return {
        name: UserRates(
            user.predicted_rate_bps,
            user.weight,
            user.goodput_bps,
            user.packet_error_rate,
            offered_bps=user.offered_bps,
            dropped_bytes=user.dropped_bytes,
            satisfied=user.satisfied,
        )
        for name, user in summary.users.items()
    }


def user_table(summary: Summary) -> TextTable:
    """A row for each user, the weakest first."""
    users, rates = summary.users, user_rates(summary)
    columns = tables.rate_columns(rates) | tables.traffic_columns(rates)
    columns["known\nfor"] = lambda name: duration(users[name].seconds)
    columns["off the\nair"] = lambda name: duration(users[name].off_air_s)
    if any(user.silent_s for user in users.values()):
        columns["nothing\narrived"] = lambda name: duration(users[name].silent_s)
    return tables.table_of(rates, columns)


def summary_verdicts(summary: Summary) -> list[str]:
    """The weakest user's rate, and what kind of rate that is."""
    rates = user_rates(summary)
    weakest = tables.weakest(rates)
    if weakest is None:
        return [sentences.ALL_SATISFIED] if rates else []
    lowest_bps = (
        summary.min_predicted_rate_bps if summary.min_goodput_bps is None else summary.min_goodput_bps
    )
    among = " of those who want more" if any(user.satisfied for user in rates.values()) else ""
    said = f"The lowest {summary.rates} rate{among} is {megabits(lowest_bps)} Mb/s"
    if tables.is_weighted(rates):
        weighted_bps = rates[weakest].rate_bps / rates[weakest].weight
        said += f" without weights, and {megabits(weighted_bps)} Mb/s {minimum.WEIGHTED}"
    return [said] if summary.rates == "delivered" else [said, "What arrived was not reported"]


def chief_notices(summary: Summary) -> tuple[list[Notice], str | None]:
    """As many notices as a terminal should show, and a sentence on the others if there are any."""
    places: dict[str, list[int]] = {}
    for place, notice in enumerate(summary.notices):
        places.setdefault(notice.kind, []).append(place)
    chosen: list[int] = []
    for done, of_kind in enumerate(sorted(places.values(), key=len)):
        room = (_LISTED_NOTICES - len(chosen)) // (len(places) - done)
        chosen += of_kind if len(of_kind) <= room else of_kind[: room // 2] + of_kind[-room // 2 :]
    others = len(summary.notices) - len(chosen) + summary.unlisted_notices
    return [summary.notices[place] for place in sorted(chosen)], more_events(others)


def more_events(others: int) -> str | None:
    """The sentence on so many notices that are not listed, if there are any."""
    return f"{count(others, 'more event')} in between; a shorter selection shows them" if others else None


def replay_heading(result: ReplayResult) -> str:
    """What was replayed, and with which changes."""
    changes = [
        f"its own values for {listed(list(value))}" if name == "nodes" else f"{name} {in_words(value)}"
        for name, value in result.changes.items()
        if value != {} and name != "schedulers"
    ]
    what = ", ".join(changes) or "the recorded settings"
    return f"{count(result.reports, 'report')} in {duration(result.seconds)}, replayed with {what}"


def replay_table(result: ReplayResult) -> TextTable:
    """The two sides' scores."""
    heads = [
        "",
        "schedules",
        "mean\nusers",
        "lowest mean\nMb/s" if result.over_time else "mean minimum\nMb/s",
        "weakest user\ncarries Mb/s",
        "failed\nturns",
    ]
    rows = [
        [
            name,
            str(side.schedules),
            f"{side.mean_users:.1f}",
            megabits(side.mean_min_rate_bps),
            megabits(side.min_carried_bps),
            percent(side.failed_turn_share),
        ]
        for name, side in (("recorded", result.recorded), ("replayed", result.replayed))
    ]
    return TextTable(heads, rows)


def replay_verdicts(result: ReplayResult) -> list[str]:
    """The ratios of the replay's scores to the recorded ones."""
    verdicts = []
    if result.ratio is not None:
        verdicts.append(f"The replay gives {result.ratio:.3f} times the recorded rate")
    if result.carried_ratio is not None:
        verdicts.append(
            f"Judged on later estimates, its weakest user carries {result.carried_ratio:.3f} times as much"
        )
    makers = _makers(result.recorded), _makers(result.replayed)
    if set(makers) != {DEFAULT_SCHEDULER}:
        verdicts.append("The recorded frames are by {}, and the replayed ones by {}".format(*makers))
    return [
        *verdicts,
        "These rates are predicted from the estimates" + (f", {minimum.WEIGHTED}" if result.weighted else ""),
        "For what would be delivered, run `relayd demo --simulated --trace JOURNAL`",
    ]


def _makers(side: Scores) -> str:
    """The schedulers of one side, with their times if there are several."""
    if len(side.schedulers_s) > 1:
        return listed([f"{name} ({duration(seconds)})" for name, seconds in side.schedulers_s.items()])
    return next(iter(side.schedulers_s), DEFAULT_SCHEDULER)
