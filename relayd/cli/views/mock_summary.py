"""What `demo` and `mock` print: how to use `--ip`, and the summary of a run."""

import shlex
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rich.console import Group
from rich.text import Text

from relayd.cli import common
from relayd.cli.views import terminal
from relayd.formatting import UNKNOWN, count, decibels, kilobytes, listed, megabits
from relayd.mock.tally import Tally
from relayd.model.nodes import DEST
from relayd.model.ratetable import SHANNON
from relayd.protocol import Status

if TYPE_CHECKING:
    from relayd.traffic.ip import IpHost

_FROM_STATUS = ("direct_bps", "half_duplex_bps", "problems", "nodes", "user_margins_db", "notices")
_MAX_TROUBLES = 8
"""More lines than this would push the result off the screen. `--json` has them all."""
_HEADS = (
    *("user", "delivered\nMb/s", "promised\nMb/s", "packets", "failed"),
    *("measured\nSNR dB", "predicted\nSNR dB"),
)
_TRAFFIC_HEADS = ("user", "offered\nMb/s", "dropped\nkB", "median\ndelay ms", "95% within\nms")


def ip_instructions(hosts: Mapping[str, "IpHost"]) -> str:
    """Each node's address and namespace, and commands that a shell takes as they stand."""
    names = [shlex.quote(host.namespace) for host in hosts.values()]
    (dest, user, *_), address = names, hosts[DEST].address.ip
    return "\n".join(
        [
            "Each user and the destination has a network namespace:",
            *(f"  {host.address.ip!s:<12}{name}" for host, name in zip(hosts.values(), names, strict=True)),
            "The way back, from the destination to the users, is an ideal wire.",
            "Try, as root in another terminal:",
            f"  ip netns exec {user} ping -c 5 {address}",
            f"  ip netns exec {dest} iperf3 --server --one-off --daemon",
            f"  ip netns exec {user} iperf3 --client {address} -C cubic\n",
        ]
    )


def report(tally: Tally, status: Status | None, json: bool) -> None:
    """Print what the radios measured, and then the controller's last state if it gave one."""
    summary = tally.summary()
    schedule = status.schedule if status else tally.schedule
    if json:
        summary["min_rate_bps"] = schedule and schedule.min_rate_bps
        summary |= {name: status and getattr(status, name) for name in _FROM_STATUS}
        common.print_json(summary | {"schedule": schedule})
        return
    users = dict(sorted(summary["users"].items()))
    rows = [_row(name, user) for name, user in users.items()]
    traffic = [_traffic_row(name, user) for name, user in users.items() if user["offered_bps"] is not None]
    terminal.show(
        terminal.lines(*_headline(tally, status), _schedulers(tally, status)),
        terminal.table(_HEADS, rows) if rows else Group(),
        terminal.table(_TRAFFIC_HEADS, traffic) if traffic else Group(),
        terminal.lines(*_frames(summary), *(_troubles(status, summary) if status else ())),
        terminal.lines("The last schedule, by its promises:", *terminal.outcome(status))
        if status
        else Group(),
        terminal.timeline(schedule.slots if schedule else []),
    )


def _headline(tally: Tally, status: Status | None) -> list[Text]:
    users, weights = tally.summary()["users"], status.weights if status else {}
    name = tally.weakest(weights)
    if name and users[name]["satisfied"]:
        is_idle = not any(user["offered_bps"] for user in users.values())
        said = "No user had anything to send." if is_idle else "Every user got what it offered."
        return [terminal.line(said, "bold")]
    if not name or not any(user["packets"] for user in users.values()):
        return [terminal.line("Nothing was delivered: no user had a turn.", "bold")]
    user, who = users[name], "weakest user for its weight" if weights else "weakest user"
    promise = (
        f"It was promised {megabits(user['predicted_rate_bps'])}." if user["packets"] else "It had no turn."
    )
    lines = [terminal.line(f"The {who}, {name}, got {megabits(user['goodput_bps'])} Mb/s. {promise}", "bold")]
    if status and status.rates == SHANNON:
        lines.append(Text("Promises are Shannon's limit. With --rates mock they are what this radio can do."))
    return lines


def _schedulers(tally: Tally, status: Status | None) -> str | None:
    """Which schedulers made the frames, unless the one in the settings made them all."""
    if not status or tally.schedulers.keys() <= {status.scheduler}:
        return None
    makers = listed([f"{name} ({frames:,})" for name, frames in tally.schedulers.most_common()])
    absent = "" if status.scheduler in tally.schedulers else f", and none by {status.scheduler}"
    return f"The frames were made by {makers}{absent}."


def _row(name: str, user: dict[str, Any]) -> list[str]:
    return [
        name,
        megabits(user["goodput_bps"]),
        megabits(user["predicted_rate_bps"]),
        str(user["packets"]),
        f"{user['packet_error_rate']:.1%}" if user["packets"] else UNKNOWN,
        decibels(user["measured_snr_db"]),
        decibels(user["predicted_snr_db"]),
    ]


def _traffic_row(name: str, user: dict[str, Any]) -> list[str]:
    delays = (UNKNOWN if user[key] is None else f"{user[key]:.0f}" for key in ("delay_ms", "delay_p95_ms"))
    return [name, megabits(user["offered_bps"]), kilobytes(user["dropped_bytes"]), *delays]


def _frames(summary: dict[str, Any]) -> list[str]:
    schedules, frames, collisions = (
        count(summary[f"{noun}s"], noun) for noun in ("schedule", "frame", "collision")
    )
    said = [f"{schedules} in {frames}, with {collisions}."]
    for key, sentence in (
        ("split_frames", "Nodes followed different schedules in {}."),
        ("skipped_frames", "The mock was the limit: it fell behind real time, and skipped {}."),
        ("limited_frames", "The mock was the limit: its queue was too short for the turns in {}."),
    ):
        if summary[key]:
            said.append(sentence.format(count(summary[key], "frame")))
    return said


def _troubles(status: Status, summary: dict[str, Any]) -> list[str]:
    """What went wrong during the run, and when it ended. Frames that the mock skips are no node's fault."""
    notices = [notice for notice in status.notices if notice.kind in ("trouble", "recovery")]
    if summary["skipped_frames"]:
        notices = [notice for notice in notices if notice.trouble != "late"]
    said = [f"{notice.kind.capitalize()}: {notice.text}" for notice in notices[-_MAX_TROUBLES:]]
    if len(notices) > _MAX_TROUBLES:
        said.insert(0, f"The last {_MAX_TROUBLES} troubles and recoveries:")
    return said
