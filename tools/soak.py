"""Loads a private daemon on loopback, injects faults, and checks every schedule. Exits 1 on failure."""

import argparse
import itertools
import json
import re
import signal
import sqlite3
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from math import inf
from random import Random
from statistics import median
from typing import Any, NamedTuple, TypeVar

import psutil
import zmq

from relayd.protocol import Link, Schedule
from relayd.protocol.codec import encode
from relayd.protocol.messages import Status
from relayd.protocol.sockets import Socket
from rigs.soak_traffic import Traffic
from tests.bad_messages import bad_messages
from tests.harness import Daemon, daemon, faults_in

_Answer = TypeVar("_Answer")
_STALE_S = 2
_SETTLE_S = _STALE_S + 1
_OLD_ORDERS_S = 1
"""Under a lease, the orders from before a change go on being broadcast for less than this."""
_STEP_S = 0.002
_MAX_REPORTS_A_STEP = 500
_WORKER_RETURN_S = 6
"""A hung worker is killed after 3.5 s."""
_MEDIAN_S = 30
"""Memory is compared as medians over this time, since the worker's size swings with each solve."""
_WARM_UP_S = 60
_MAX_GROWTH, _MAX_MB = 1.1, 250
_LAG_NAMED_S = 2
_BLAME = re.compile(r": (?:trouble|expiry): (?!the daemon|dest has gone quiet|.*\bloud\b)(.*)")
"""A line of the log that names a healthy node. The faults silence only `dest`, and `loud` is the flood."""
_REAL_RADIO: dict[str, Any] = {
    "mode": "hybrid",
    "relay_backoff_db": 30,
    "rates": "cqi",
    "max_slots": 160,
    "guard_us": 5,
    "nodes": {"ue1": {"weight": 3}, "ue2": {"weight": 0.5}},
    "lease_ms": 300,
    "forecast": True,
    "target_loss": 0.05,
}


class _Usage(NamedTuple):
    at_s: float
    daemon_mb: float
    total_mb: float
    """With the worker."""
    cpu_s: float
    """The CPU time that the daemon has had since it last started."""


class Soak:
    """Sends `rate` reports a second to `target`, and counts what goes wrong."""

    def __init__(self, stack: ExitStack, target: Daemon, users: int, rate: int, real_radio: bool) -> None:
        self.daemon, self.rate = target, rate
        context: zmq.Context[Socket] = zmq.Context()
        stack.callback(context.destroy, 0)
        self.traffic = Traffic(context, target.control, users, real_radio)
        self.counts = self.traffic.counts
        self.failures: Counter[str] = Counter()
        self.fault = "none"
        self.usages: list[_Usage] = []
        self.longest_silence_s = self.longest_stall_s = 0.0
        """A stall is the soak's own: nobody reports in it, so a long one rightly gets users dropped."""
        self.began_s = self._heard_s = self._stepped_s = time.monotonic()
        self._listener = stack.enter_context(target.client())
        self._asker = stack.enter_context(target.client())
        self._deaf = context.socket(zmq.SUB)  # the subscriber that never reads
        self._deaf.rcvhwm = 10
        self._deaf.subscribe(b"")
        self._deaf.connect(target.broadcast)
        self._all_in_s = inf
        self.starving: tuple[float, float] | None = None
        """The share of a core that the daemon gets, and the period within which it does."""
        self._throttle = stack.enter_context(ExitStack())

    def starve(self) -> None:
        """Hold the daemon to its share from now on, if it has one."""
        if self.starving:
            self._throttle.enter_context(self.daemon.starved(*self.starving))

    def time_to_name_lag(self) -> float:
        """Begin to starve the daemon. Returns the seconds until it said that it was behind."""
        while self.status().problems and time.monotonic() < self.began_s + _WARM_UP_S:
            self.run_for(1)  # on a busy machine it may be behind already
        self.starve()
        began_us = time.time_ns() // 1000
        self.run_for(_LAG_NAMED_S)
        notices = [notice for notice in self.status().notices if notice.trouble == "lag"]
        return (notices[-1].unix_us - began_us) / 1e6 if notices and notices[-1].kind == "trouble" else inf

    def status(self) -> Status:
        """The daemon's."""
        return self._meanwhile(self._asker.status)

    def run_for(self, seconds: float, flooder: Socket | None = None) -> None:
        """Report, listen and measure."""
        began_s = now_s = time.monotonic()
        sent = 0
        while now_s < began_s + seconds:
            due = min(int((now_s - began_s) * self.rate) - sent, _MAX_REPORTS_A_STEP)
            for _ in range(due):
                self.traffic.report()
            sent += due
            if flooder:
                self.traffic.flood(flooder, now_s + _STEP_S)
            for schedule in self._listener.receive(_STEP_S):
                self._check(schedule)
            now_s = time.monotonic()
            self.longest_stall_s = max(self.longest_stall_s, now_s - self._stepped_s)
            self._stepped_s = now_s
            if not self.usages or now_s - self.began_s > self.usages[-1].at_s + 1:
                self._measure(now_s - self.began_s)

    def expect(self, holds: object, failure: str) -> None:
        """Count the `failure` unless this `holds`."""
        if not holds:
            self.failures[f"{failure} (last fault: {self.fault})"] += 1

    def faults(self) -> Iterator[tuple[str, Callable[[], None]]]:
        """Without end: each fault's name, and what injects it."""
        # Only once, and early, since a restart would hide a leak.
        yield "daemon killed", self._restart_daemon
        yield from itertools.cycle(
            {
                "worker killed": lambda: self._hurt_worker(signal.SIGKILL),
                "clock stepped back": lambda: self.daemon.signal(signal.SIGUSR2),
                "flood": self._flood,
                "worker hung": lambda: self._hurt_worker(signal.SIGSTOP),
                "clock stepped forwards": lambda: self.daemon.signal(signal.SIGUSR1),
                "radio restarted": self.traffic.restart_radio,
                "relay silent": self._silence_relay,
                # These two fill the queues. What the backlog took must be given back.
                "daemon stalled": self._stall_daemon,
                "disk stalled": self._stall_disk,
                "reloaded": self._reload,
            }.items()
        )

    def _check(self, schedule: Schedule) -> None:
        now_s, last = time.monotonic(), self.traffic.schedule
        self.longest_silence_s = max(self.longest_silence_s, now_s - self._heard_s)
        self._heard_s = now_s
        if last and last.run == schedule.run and schedule.seq <= last.seq:
            # Under a lease, the order on the air is repeated while a newer one waits.
            self.expect(schedule.seq == last.seq or schedule.until_frame, "seq went back")
            return
        self.counts["schedules checked"] += 1
        for fault in faults_in(schedule):
            if not self.failures:
                print(f"an invalid schedule: {encode(schedule).decode()}")
            self.expect(False, fault)
        if len(schedule.users) < len(self.traffic.users):
            self.expect(now_s < self._all_in_s + _OLD_ORDERS_S, "a user was dropped")
        else:
            self._all_in_s = min(self._all_in_s, now_s)
        self.traffic.schedule = schedule

    def _measure(self, at_s: float) -> None:
        if self.daemon.process.poll() is not None:
            sys.exit(f"FAILED: the daemon ended\n{self.daemon.log.read_text()}")
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(self.daemon.process.pid)
            own_mb = process.memory_info().rss / 1e6
            workers_mb = sum(worker.memory_info().rss for worker in self.daemon.workers()) / 1e6
            self.usages.append(_Usage(at_s, own_mb, own_mb + workers_mb, sum(process.cpu_times()[:2])))

    def _hurt_worker(self, number: int) -> None:
        before = self.daemon.workers()
        for worker in before:
            worker.send_signal(number)
        self.run_for(_WORKER_RETURN_S)
        self.expect(set(self.daemon.workers()) - set(before), "the worker was not replaced")

    def _restart_daemon(self) -> None:
        killed_s = time.monotonic()
        self._throttle.close()
        self.daemon.kill()
        self.daemon.start()
        self.starve()
        # On a busy machine the saved estimates may be stale by the time that the nodes are back.
        if time.monotonic() - killed_s > _STALE_S / 2:
            self.counts["slow restart"] += 1
            self._all_in_s = inf

    def _silence_relay(self) -> None:
        self.traffic.relay_silent = True
        self.run_for(_SETTLE_S + _OLD_ORDERS_S)
        self.expect(not self.uses_relay(), "a silent relay was used")
        self.traffic.relay_silent = False

    def uses_relay(self) -> bool:
        """Whether the newest schedule does."""
        return bool(self.traffic.schedule and any(slot.relay for slot in self.traffic.schedule.slots))

    def _flood(self) -> None:
        with self.traffic.connect() as flooder:
            self.run_for(5, flooder)

    def _stall_daemon(self) -> None:
        self._throttle.close()
        self.daemon.signal(signal.SIGSTOP)
        self.run_for(1.25 * _STALE_S)
        self.daemon.signal(signal.SIGCONT)
        self.starve()

    def _reload(self) -> None:
        self.expect(not self._meanwhile(self.daemon.reload).problem, "a reload was refused")

    def _meanwhile(self, ask: Callable[[], _Answer]) -> _Answer:
        """Go on reporting until `ask` returns, since a starved daemon may take seconds to answer."""
        with ThreadPoolExecutor(1) as pool:
            asking = pool.submit(ask)
            while not asking.done():
                self.run_for(0.1)
        return asking.result()

    def _stall_disk(self) -> None:
        with closing(sqlite3.connect(self.daemon.journal)) as other:
            other.execute("BEGIN IMMEDIATE")
            self.run_for(1)


def load(seconds: float, users: int, rate: int, plain: bool, starving: tuple[float, float] | None) -> bool:
    """Returns whether the daemon stood it. Unless `plain`, every setting for a real radio is on."""
    settings = {} if plain else _REAL_RADIO
    with (
        daemon(tcp=True, stale_ms=1000 * _STALE_S, journal_mb=100, **settings) as target,
        ExitStack() as stack,
    ):
        soak = Soak(stack, target, users, rate, real_radio=not plain)
        soak.run_for(_SETTLE_S)
        if starving:
            soak.starving = starving
            named_s = soak.time_to_name_lag()
            print(f"its lag was named after {named_s:.2f} s")
            soak.expect(named_s <= _LAG_NAMED_S, f"its lag was not named within {_LAG_NAMED_S} s")
        faults = soak.faults()
        while time.monotonic() < soak.began_s + seconds:
            soak.fault, inject = next(faults)
            inject()
            soak.counts[soak.fault] += 1
            before = soak.traffic.schedule
            soak.run_for(_SETTLE_S)
            soak.expect(soak.traffic.schedule is not before, "no new schedule came")
            soak.expect(soak.uses_relay(), "the relay was not used")
        status = soak.status()
        journal_mb = sum(path.stat().st_size for path in target.journal.parent.iterdir()) / 1e6
        log = target.log.read_text()
        soak.expect("Traceback" not in log, "the log has a traceback")
        if blamed := _BLAME.findall(log):
            soak.expect(False, f"healthy nodes were named {len(blamed)} times, first with: {blamed[0]}")

    end_s = soak.usages[-1].at_s
    early = _median_usage(soak.usages, min(_WARM_UP_S, seconds / 2))
    late = _median_usage(soak.usages, end_s - _MEDIAN_S)
    cores = (soak.usages[-1].cpu_s - early.cpu_s) / (end_s - early.at_s)
    peak_mb = max(usage.total_mb for usage in soak.usages)
    soak.expect(late.daemon_mb < _MAX_GROWTH * early.daemon_mb, "the daemon's memory grew by 10% or more")
    soak.expect(late.total_mb < _MAX_GROWTH * early.total_mb, "memory grew by 10% or more")
    soak.expect(peak_mb < _MAX_MB, f"memory reached {_MAX_MB} MB")
    soak.expect(not status.refusals, "good reports were refused")
    soak.expect(not any("lost" in problem for problem in status.problems), "the journal lost events")
    soak.expect(plain or status.delivered, "status shows no delivery")
    print(f"{end_s:.0f} s, {users} users:", ", ".join(f"{n} {name}" for name, n in soak.counts.items()))
    print(
        f"daemon {early.daemon_mb:.1f} to {late.daemon_mb:.1f} MB; "
        f"with the worker {early.total_mb:.1f} to {late.total_mb:.1f} MB; peak {peak_mb:.1f} MB"
    )
    print(f"journal {journal_mb:.0f} MB; longest silence {soak.longest_silence_s:.2f} s")
    print(f"the daemon took {cores:.0%} of a core, and its lag was {status.lag_ms} ms at the end")
    print(f"the soak's own longest stall: {soak.longest_stall_s:.2f} s")
    for failure, count in soak.failures.items():
        print(f"FAILED {count} times: {failure}")
    return not soak.failures


def _median_usage(usages: list[_Usage], from_s: float) -> _Usage:
    span = [usage for usage in usages if from_s <= usage.at_s < from_s + _MEDIAN_S]
    return _Usage(
        from_s, median(each.daemon_mb for each in span), median(each.total_mb for each in span), span[0].cpu_s
    )


def refuse(count: int) -> bool:
    """Returns whether so many bad messages were all refused, and changed nothing."""
    with daemon(tcp=True, stale_ms=10**9) as target, target.client() as client, zmq.Context() as context:
        client.report(
            "relay", [Link("relay", "dest", 18), *(Link(f"ue{i}", "relay", 10 + i) for i in range(6))]
        )
        before = client.get_schedule()
        while not (before.users and before.optimal):
            client.receive(1)
            before = client.get_schedule()
        links = [(link.tx, link.rx, link.snr_db) for link in client.status().links]
        codes: Counter[str] = Counter()
        with context.socket(zmq.DEALER) as socket:
            socket.linger, socket.rcvtimeo = 0, 30_000
            socket.connect(target.control)
            messages = itertools.islice(bad_messages(Random(1)), count)
            while batch := list(itertools.islice(messages, 100)):
                for message in batch:
                    socket.send(message)
                codes.update(json.loads(socket.recv()).get("code", "ACCEPTED") for _ in batch)
        after = client.status()
        same = (after.schedule.seq, after.schedule.slots) == (before.seq, before.slots)
        same &= links == [(link.tx, link.rx, link.snr_db) for link in after.links]
    print(f"{count} bad messages: {dict(codes)}; schedule and estimates {'unchanged' if same else 'CHANGED'}")
    return same and "ACCEPTED" not in codes and sum(after.refusals.values()) == count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--users", type=int, default=100)
    parser.add_argument("--rate", type=int, default=5000, help="reports a second, in all")
    parser.add_argument("--bad", type=int, default=100_000, help="bad messages")
    parser.add_argument("--plain", action="store_true", help="the default settings, and no delivery reports")
    parser.add_argument("--share", type=float, help="hold the daemon to this share of a core, such as 0.1")
    parser.add_argument("--period-ms", type=float, default=100, help="how often it then gets to run")
    args = parser.parse_args()
    starving = (args.share, args.period_ms / 1000) if args.share else None
    sys.exit(not all([refuse(args.bad), load(args.seconds, args.users, args.rate, args.plain, starving)]))
