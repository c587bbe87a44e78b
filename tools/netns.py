"""Puts the real daemon and agents on hosts of their own, with keys and moving gains, and breaks things.

For each fault it prints what happened on the air, and what `status` said. It fails if a fault is not named
within 2 s, if a healthy node is named, or if loss or a cut makes two nodes send at once under a lease.
It needs Linux, iproute2 and nftables, and root or user namespaces. docs/measurements.md explains the columns.
"""

import argparse
import sys
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import cycle
from math import inf
from statistics import fmean, median
from threading import Event, Thread
from typing import NamedTuple

from relayd.model.nodes import DEST, RELAY
from relayd.model.terms import DEFAULT_FRAME_US
from relayd.protocol import Client, NoReply, Status
from relayd.protocol.keys import generate
from relayd.protocol.messages import Set
from rigs.netns_cases import CASES, VICTIM, Case, Lab
from rigs.netns_hosts import BROADCAST, CONTROL, Host, Node, enter_private_network
from tests import harness

USERS = (VICTIM, "ue2", "ue3", "ue4")
NODES = (*USERS, RELAY, DEST)
_SETTLE_S, _AFTERMATH_S = 2.0, 4.0
_POLL_S = 0.05
_CHANGE_S = 0.6037
"""The time between two changes of the order. It is no multiple of a frame, so they fall anywhere in one."""
_NAMED_WITHIN_S = 2.0
_FRESH_S = 0.1
"""An estimate whose age is understated by more than this was taken for fresher than it is."""


class Poll(NamedTuple):
    """A status, and the Unix time at which it was asked for."""

    at_s: float
    status: Status

    def troubles(self) -> set[tuple[str, str]]:
        """Each node in trouble, with the kind."""
        return {(name, kind) for name, node in self.status.nodes.items() for kind in node.trouble}


class Change(NamedTuple):
    """A scheduler, and the Unix time at which the operator asked for it."""

    at_s: float
    scheduler: str


class Run(NamedTuple):
    """All that was seen of one case. The fault lasted from `began_s` to `ended_s`, in Unix time."""

    began_s: float
    ended_s: float
    nodes: Sequence[Node]
    polls: Sequence[Poll]
    changes: Sequence[Change]


@contextmanager
def polled(client: Client) -> Iterator[list[Poll]]:
    """A list that fills with statuses until the end of the block."""
    polls: list[Poll] = []
    stop = Event()

    def poll() -> None:
        while not stop.wait(_POLL_S):
            with suppress(NoReply):
                polls.append(Poll(time.time(), client.status()))

    thread = Thread(target=poll)
    thread.start()
    try:
        yield polls
    finally:
        stop.set()
        thread.join()


def change_orders(client: Client, seconds: float) -> Iterator[Change]:
    """Switch between two schedulers whose frames have different slots, for this long."""
    client.status()  # `send` needs the connection
    for _, scheduler in zip(range(round(seconds / _CHANGE_S)), cycle(["half_duplex", "maxmin"])):
        yield Change(time.time(), scheduler)
        client.send(Set(v=1, scheduler=scheduler))
        time.sleep(_CHANGE_S)


def try_case(case: Case, hosts: Sequence[Host], lease_ms: int | None, seed: int) -> Run:
    """Start a testbed, let it settle, and put it through one fault."""
    places = {"control": CONTROL, "broadcast": BROADCAST, "keys_dir": "keys"}
    with ExitStack() as stack:
        daemon = stack.enter_context(harness.daemon(False, False, lease_ms=lease_ms, **places))
        keys = daemon.folder / "keys"
        *_, operator_key = generate(keys, NODES, ["operator"])
        daemon.start()
        start_node = partial(Host.node, seed=seed, keys=keys)
        nodes = [stack.enter_context(start_node(*pair)) for pair in zip(hosts, NODES, strict=False)]
        connect = partial(Client, CONTROL, BROADCAST, key_file=operator_key, timeout_s=0.5)
        changes: list[Change] = []
        time.sleep(_SETTLE_S)
        with connect() as watcher, connect() as operator, polled(watcher) as polls:
            asked_s = time.time()
            with case.fault(Lab(daemon, hosts, nodes, start_node)):
                began_s = max(asked_s, nodes[-1].ready_s)  # a second radio takes a moment to start
                if case.changes_order:
                    changes += change_orders(operator, case.seconds)
                else:
                    time.sleep(case.seconds)
            ended_s = time.time()
            time.sleep(_AFTERMATH_S)
    return Run(began_s, ended_s, nodes, polls, changes)


def overlapping_frames(run: Run) -> int:
    """The frames in which two users sent at once, in the whole run."""
    users = [node for node in run.nodes if node.name in USERS]
    bursts_us = sorted(burst for node in users for frame in node.frames for burst in frame.bursts_us)
    frames, free_us = set(), 0
    for start_us, end_us in bursts_us:
        if start_us < free_us:
            frames.add(start_us // DEFAULT_FRAME_US)
        free_us = max(free_us, end_us)
    return len(frames)


def shares(run: Run) -> tuple[float, float]:
    """While the fault lasted: the share of frames with different schedules, and of users' frames unsent."""
    first, last = (time_s * 1e6 / DEFAULT_FRAME_US for time_s in (run.began_s, run.ended_s))
    followed: dict[int, set[str]] = defaultdict(set)
    silent: list[bool] = []
    for node in run.nodes[: len(NODES)]:
        for frame in node.frames:
            if first <= frame.number < last:
                followed[frame.number].update([frame.schedule] if frame.schedule else [])
                if node.name in USERS:
                    silent.append(not frame.bursts_us)
    return fmean(len(schedules) > 1 for schedules in followed.values()), fmean(silent)


def missed_share(run: Run) -> float:
    """The share of frames that the other nodes were never handed, which shows how busy the machine was."""
    others = run.nodes[1 : len(NODES)]
    passed = sum(node.frames[-1].number - node.frames[0].number + 1 for node in others)
    return 1 - sum(len(node.frames) for node in others) / passed


def back_on_air_s(run: Run) -> float:
    """From the end of the fault to the victim's next burst."""
    starts_s = (start_us / 1e6 for frame in run.nodes[0].frames for start_us, _ in frame.bursts_us)
    return min((start_s - run.ended_s for start_s in starts_s if start_s >= run.ended_s), default=inf)


def new_order_after(run: Run) -> str:
    """From each change to the first frame that a user sends in the new order: the median and the longest."""
    frames = [frame for node in run.nodes if node.name in USERS for frame in node.frames if frame.bursts_us]
    waits_ms = []
    for change in run.changes:
        starts_s = (
            each.number * DEFAULT_FRAME_US / 1e6 for each in frames if each.scheduler == change.scheduler
        )
        waits_ms.append(1000 * min((s - change.at_s for s in starts_s if s > change.at_s), default=inf))
    return f"{median(waits_ms):.0f} ms, at most {max(waits_ms):.0f}" if waits_ms else ""


def status_findings(case: Case, run: Run) -> Iterator[tuple[str, bool]]:
    """What `status` said, each with whether that was right."""
    if case.trouble:
        named_s = [poll.at_s for poll in run.polls if (VICTIM, case.trouble) in poll.troubles()]
        if named_s:
            after_s, cleared_s = named_s[0] - run.began_s, named_s[-1] + _POLL_S - run.ended_s
            yield f"{case.trouble} after {after_s:.1f} s", after_s <= _NAMED_WITHIN_S
            yield f"cleared after {cleared_s:.1f} s", named_s[-1] < run.polls[-1].at_s
        else:
            yield f"never {case.trouble}", False
    for name, kind in sorted(
        set().union(*(poll.troubles() for poll in run.polls)) - {(VICTIM, case.trouble)}
    ):
        yield f"{name} {kind}", name == VICTIM and kind == case.may_name
    if stopped_s := run.nodes[0].stopped_measuring_s:
        understated_s = max(
            poll.at_s - stopped_s - link.age_ms / 1000
            for poll in run.polls
            for link in poll.status.links
            if link.tx == VICTIM
        )
        right = understated_s <= _FRESH_S
        yield "no old estimate taken for fresh" if right else f"an age {understated_s:.1f} s too low", right


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)}; by default all")
    parser.add_argument("--lease-ms", type=int, nargs="+", default=[0, 300], help="0 is no lease")
    parser.add_argument("--seed", type=int, default=1, help="of the gains; the loss is the kernel's own")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"no case {', '.join(sorted(unknown))}")
    enter_private_network()
    hosts = [Host(number) for number in range(len(NODES) + 1)]
    print("| fault | lease | frames with overlap | schedules differ | silent | back after ", end="")
    print("| new order after | missed | `status` |\n" + "|---" * 9 + "|")
    faults = []
    for case in (CASES[name] for name in args.cases or CASES):
        for lease_ms in args.lease_ms:
            run = try_case(case, hosts, lease_ms or None, args.seed)
            overlaps, (differ, silent) = overlapping_frames(run), shares(run)
            findings = dict(status_findings(case, run))
            lease = f"{lease_ms} ms" if lease_ms else "none"
            said = ", ".join(findings) or "nothing"
            print(
                f"| {case.title} | {lease} | {overlaps} | {differ:.1%} | {silent:.2%} "
                f"| {back_on_air_s(run):.2f} s | {new_order_after(run)} | {missed_share(run):.1%} | {said} |",
                flush=True,
            )
            faults += [
                f"{case.title}, lease {lease}: {text}" for text, right in findings.items() if not right
            ]
            if overlaps and lease_ms and case.lease_protects:
                faults.append(f"{case.title}, lease {lease}: two nodes sent at once")
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("interrupted")
