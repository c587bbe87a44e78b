"""Loads a private daemon on loopback, injects faults, and checks every schedule. Exits 1 on failure."""

import argparse
import itertools
import json
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from random import Random
from statistics import median

import psutil
import zmq

from relayd.model.geometry import family
from relayd.protocol import Link, Schedule
from relayd.protocol.codec import encode
from relayd.protocol.messages import Report
from tests.bad_messages import bad_messages
from tests.harness import Daemon, daemon, faults_in

_STALE_S = 2


class Soak:
    """Each user has its own socket. 1% of reports are lost, 1% repeated and 1% overtaken, all the time."""

    def __init__(self, stack: ExitStack, target: Daemon, users: int, rate: int) -> None:
        self.daemon, self.rate, self.rng = target, rate, Random(1)
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        stack.callback(self.context.destroy, 0)
        # Every user has a deadline in this family, so the worker never rests.
        self.network = network = family("tight", users, self.rng)
        self.links = {
            user: {(user, "dest"): sd, (user, "relay"): sr}
            for user, sd, sr in zip(network.users, network.snr_sd, network.snr_sr, strict=True)
        } | {"dest": {("relay", "dest"): network.snr_rd}}
        self.sockets = {node: self.connect() for node in self.links}
        self.seqs = {node: itertools.count() for node in self.links}
        self.turn = itertools.cycle(self.links)
        self.listener = stack.enter_context(target.client())
        self.deaf = self.context.socket(zmq.SUB)  # the subscriber that never reads
        self.deaf.rcvhwm = 10
        self.deaf.subscribe(b"")
        self.deaf.connect(target.broadcast)
        self.flooder: zmq.Socket[bytes] | None = None
        self.relay_silent = self.settled = False
        self.late: dict[str, bytes] = {}
        self.counts: Counter[str] = Counter()
        self.failures: Counter[str] = Counter()
        self.last: Schedule | None = None
        self.began_s = self.heard_s = time.monotonic()
        self.longest_silence_s = 0.0
        self.memory: list[tuple[float, float, float, int]] = []
        """The time, the daemon's and the worker's megabytes, and the daemon's process."""

    def connect(self) -> "zmq.Socket[bytes]":
        socket = self.context.socket(zmq.DEALER)
        socket.immediate, socket.sndhwm = True, 100
        socket.connect(self.daemon.control)
        return socket

    def run_for(self, seconds: float) -> None:
        began_s, sent = time.monotonic(), 0
        while (now_s := time.monotonic()) < began_s + seconds:
            for _ in range(min(due := int((now_s - began_s) * self.rate) - sent, 500)):
                self.report(next(self.turn))
            sent += min(due, 500)
            with suppress(zmq.Again):
                while self.flooder and time.monotonic() < now_s + 0.002:
                    self.flooder.send(b'{"v":1,"type":"report","node":"loud","links":[]}', zmq.DONTWAIT)
                    self.counts["flood messages"] += 1
            for schedule in self.listener.receive(0.002):
                self.check(schedule)
            if not self.memory or now_s - self.began_s > self.memory[-1][0] + 1:
                self.weigh(now_s - self.began_s)

    def report(self, node: str) -> None:
        if node == "dest" and self.relay_silent:
            return
        links = [
            Link(*pair, snr=snr * self.rng.lognormvariate(0, 0.03)) for pair, snr in self.links[node].items()
        ]
        data = encode(Report(v=1, node=node, links=links, seq=next(self.seqs[node])))
        chance, queue = self.rng.random(), [data, *filter(None, [self.late.pop(node, None)])]
        if chance < 0.01:
            self.late[node] = queue.pop(0)
        elif chance < 0.02:
            del queue[0]
        elif chance < 0.03:
            queue.append(data)
        with suppress(zmq.Again):
            for each in queue:
                self.sockets[node].send(each, zmq.DONTWAIT)
                self.counts["reports sent"] += 1

    def check(self, schedule: Schedule) -> None:
        now_s, last = time.monotonic(), self.last
        self.longest_silence_s, self.heard_s = max(self.longest_silence_s, now_s - self.heard_s), now_s
        if last and (last.run, last.seq) == (schedule.run, schedule.seq):
            return
        self.counts["schedules checked"] += 1
        self.failures.update(faults_in(schedule))
        whole = len(schedule.users) == len(self.network.users)
        self.expect(whole or not self.settled, "a user was dropped")
        self.expect(not last or last.run != schedule.run or last.seq < schedule.seq, "seq went back")
        self.last, self.settled = schedule, self.settled or whole

    def expect(self, holds: object, failure: str) -> None:
        if not holds:
            self.failures[failure] += 1

    def weigh(self, time_s: float) -> None:
        if self.daemon.process.poll() is not None:
            sys.exit(f"FAILED: the daemon ended\n{self.daemon.log.read_text()}")
        with suppress(psutil.NoSuchProcess):
            own = psutil.Process(self.daemon.process.pid)
            workers = sum(worker.memory_info().rss for worker in self.daemon.workers())
            self.memory.append((time_s, own.memory_info().rss / 1e6, workers / 1e6, own.pid))

    def hurt_worker(self, number: int) -> None:
        before = self.daemon.workers()
        for worker in before:
            worker.send_signal(number)
        self.run_for(6)
        self.expect(set(self.daemon.workers()) - set(before), "the worker was not replaced")

    def restart_daemon(self) -> None:
        self.daemon.kill()
        self.daemon.start()

    def restart_radio(self) -> None:
        node = self.rng.choice(self.network.users)
        self.sockets[node].close(0)
        self.sockets[node], self.seqs[node] = self.connect(), itertools.count()

    def silence_relay(self) -> None:
        self.relay_silent = True
        self.run_for(_STALE_S + 1)
        self.expect(self.last and not any(slot.relay for slot in self.last.slots), "a silent relay was used")
        self.relay_silent = False

    def flood(self) -> None:
        with self.connect() as self.flooder:
            self.run_for(5)
        self.flooder = None

    def faults(self) -> Iterator[tuple[str, Callable[[], None]]]:
        # Only once, and early, since a restart would hide a leak.
        yield "daemon killed", self.restart_daemon
        yield from itertools.cycle(
            {
                "worker killed": lambda: self.hurt_worker(signal.SIGKILL),
                "clock stepped back": lambda: self.daemon.signal(signal.SIGUSR2),
                "flood": self.flood,
                "worker hung": lambda: self.hurt_worker(signal.SIGSTOP),
                "clock stepped forwards": lambda: self.daemon.signal(signal.SIGUSR1),
                "radio restarted": self.restart_radio,
                "relay silent": self.silence_relay,
            }.items()
        )


def load(seconds: float, users: int, rate: int) -> bool:
    with daemon(tcp=True, stale_ms=1000 * _STALE_S, journal_mb=100) as target, ExitStack() as stack:
        soak = Soak(stack, target, users, rate)
        soak.run_for(3)
        faults = soak.faults()
        while time.monotonic() < soak.began_s + seconds:
            name, inject = next(faults)
            inject()
            soak.counts[name] += 1
            seq = soak.last and (soak.last.run, soak.last.seq)
            soak.run_for(_STALE_S + 1)
            soak.expect(soak.last and (soak.last.run, soak.last.seq) != seq, f"no new schedule after: {name}")
            soak.expect(soak.last and soak.last.slots[-1].relay, f"no relay after: {name}")
        status = soak.listener.status()
        journal_mb = sum(path.stat().st_size for path in target.journal.parent.iterdir()) / 1e6

    # Medians over half a minute, since the worker's size swings with each solve and restart.
    ends_s = (min(60, seconds / 2), soak.memory[-1][0] - 30)
    early, late = ([row for row in soak.memory if start_s <= row[0] < start_s + 30] for start_s in ends_s)
    own_mb, total_mb = ([median(sum(row[1:end]) for row in rows) for rows in (early, late)] for end in (2, 3))
    peak_mb = max(own + worker for _, own, worker, _ in soak.memory)
    soak.expect(own_mb[1] < 1.1 * own_mb[0] and total_mb[1] < 1.1 * total_mb[0], "memory grew by 10% or more")
    soak.expect(peak_mb < 250, "memory reached 250 MB")
    soak.expect(not status.refusals, "good reports were refused")
    soak.expect(not any("lost" in problem for problem in status.problems), "the journal lost events")
    print(
        f"{soak.memory[-1][0]:.0f} s, {users} users:",
        ", ".join(f"{n} {name}" for name, n in soak.counts.items()),
    )
    print("daemon {:.1f} to {:.1f} MB; with the worker {:.1f} to {:.1f} MB".format(*own_mb, *total_mb))
    print(
        f"peak {peak_mb:.1f} MB; journal {journal_mb:.0f} MB; longest silence {soak.longest_silence_s:.2f} s"
    )
    for failure, count in soak.failures.items():
        print(f"FAILED {count} times: {failure}")
    return not soak.failures


def refuse(count: int) -> bool:
    with daemon(tcp=True, stale_ms=10**9) as target, target.client() as client, zmq.Context() as context:
        client.report(
            "relay", [Link("relay", "dest", 18), *(Link(f"ue{i}", "relay", 10 + i) for i in range(6))]
        )
        while not ((before := client.get_schedule()).users and before.optimal):
            client.receive(1)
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
    args = parser.parse_args()
    sys.exit(not all([refuse(args.bad), load(args.seconds, args.users, args.rate)]))
