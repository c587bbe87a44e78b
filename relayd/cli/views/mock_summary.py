"""What `demo` and `mock` print at the end of a run."""

from typing import Any, NamedTuple

from rich.console import Group
from rich.text import Text

from relayd.cli import common
from relayd.cli.views import terminal
from relayd.errors import printable
from relayd.mock.tally import Tally
from relayd.model.ratetable import SHANNON
from relayd.protocol import Status

_FROM_STATUS = ("direct_bps", "half_duplex_bps", "problems", "nodes", "user_margins_db", "notices")
_MAX_TROUBLES = 8
"""More lines than this would push the result off the screen. `--json` has them all."""
_HEADS = (
    *("user", "delivered\nMb/s", "promised\nMb/s", "packets", "failed"),
    *("measured\nSNR dB", "predicted\nSNR dB"),
)


class Outcome(NamedTuple):
    """What the radios measured, and the controller's last state if it gave one."""

    tally: Tally
    status: Status | None


def report(outcome: Outcome, json: bool) -> None:
    """Print it, with what was delivered first."""
    tally, status = outcome
    summary = tally.summary()
    schedule = status.schedule if status else tally.schedule
    if json:
        summary["min_rate_bps"] = schedule and schedule.min_rate_bps
        summary |= {name: status and getattr(status, name) for name in _FROM_STATUS}
        common.print_json(summary | {"schedule": schedule})
        return
    users = summary["users"]
    terminal.show(
        _headline(users, status),
        terminal.table(_HEADS, [_row(name, users[name]) for name in sorted(users)]) if users else Group(),
        terminal.lines(*_frames(summary), *(_troubles(status) if status else ())),
        terminal.lines("The last schedule, by its promises:", *terminal.outcome(status))
        if status
        else Group(),
        terminal.timeline(schedule.slots if schedule else []),
    )


def _headline(users: dict[str, Any], status: Status | None) -> Group:
    if not any(user["packets"] for user in users.values()):
        return terminal.lines(Text("Nothing was delivered: no user had a turn.", "bold"))
    weights = status.weights if status else {}
    weakest = min(users, key=lambda name: users[name]["goodput_bps"] / weights.get(name, 1))
    got, promised = (terminal.megabits(users[weakest][key]) for key in ("goodput_bps", "predicted_rate_bps"))
    who = "weakest user for its weight" if weights else "weakest user"
    said = [Text(printable(f"The {who}, {weakest}, got {got} Mb/s. It was promised {promised}."), "bold")]
    if status and status.rates == SHANNON:
        said.append(Text("Promises are Shannon's limit. With --rates mock they are what this radio can do."))
    return terminal.lines(*said)


def _row(name: str, user: dict[str, Any]) -> list[str]:
    return [
        name,
        terminal.megabits(user["goodput_bps"]),
        terminal.megabits(user["predicted_rate_bps"]),
        str(user["packets"]),
        f"{user['packet_error_rate']:.1%}",
        terminal.decibels(user["measured_snr_db"]),
        terminal.decibels(user["predicted_snr_db"]),
    ]


def _frames(counts: dict[str, Any]) -> list[str]:
    said = ["{schedules} schedules in {frames} frames, with {collisions} collisions."]
    if counts["split_frames"]:
        said.append("Nodes followed different schedules in {split_frames} frames.")
    if counts["skipped_frames"]:
        said.append("The mock fell behind real time, and skipped {skipped_frames} frames.")
    return [sentence.format_map(counts) for sentence in said]


def _troubles(status: Status) -> list[str]:
    """What went wrong during the run, and when it ended."""
    notices = [notice for notice in status.notices if notice.kind in ("trouble", "recovery")]
    said = [f"{notice.kind.capitalize()}: {notice.text}" for notice in notices[-_MAX_TROUBLES:]]
    if len(notices) > _MAX_TROUBLES:
        said.insert(0, f"The last {_MAX_TROUBLES} troubles and recoveries:")
    return said
