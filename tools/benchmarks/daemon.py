"""The daemon's parts of the benchmark."""

import multiprocessing
import time
from argparse import Namespace
from collections.abc import Mapping
from contextlib import ExitStack
from random import Random
from statistics import median

import zmq

from benchmarks.solver import Rows, percentile
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings.types import Settings
from relayd.model.geometry import family
from relayd.model.network import Network
from relayd.protocol.codec import decode_reply, decode_request, encode
from relayd.protocol.messages import TOPIC, Link, Report, Schedule
from relayd.protocol.sockets import Socket
from tests.harness import daemon, free_ports


def _reports(network: Network) -> list[bytes]:
    """One from each user, and the destination's."""
    pairs = zip(network.users, network.snr_sd, network.snr_sr, strict=True)
    links = {user: [Link(user, "dest", snr=sd), Link(user, "relay", snr=sr)] for user, sd, sr in pairs}
    links["dest"] = [Link("relay", "dest", snr=network.snr_rd)]
    return [encode(Report(v=1, node=node, links=own)) for node, own in links.items()]


def _forward(control: str, broadcast: str) -> None:
    context = zmq.Context()
    router, publisher = context.socket(zmq.ROUTER), context.socket(zmq.XPUB)
    router.bind(control)
    publisher.bind(broadcast)
    while True:
        publisher.send_multipart([TOPIC, router.recv_multipart()[1]])


def latencies_s(args: Namespace, environments: Mapping[str, Mapping[str, str]]) -> dict[str, list[float]]:
    """The times of a bare forwarder, and of a daemon in each environment, by name.

    Each report moves one user to a new place. It goes to each in turn, 15 ms apart.
    """
    rng = Random(args.seed)
    with ExitStack() as stack:
        endpoints = {"forwarder": [f"tcp://127.0.0.1:{port}" for port in free_ports(2)]}
        spawn = multiprocessing.get_context("spawn")
        forwarder = spawn.Process(target=_forward, args=endpoints["forwarder"], daemon=True)
        forwarder.start()
        stack.callback(forwarder.kill)
        for name, environment in environments.items():
            target = stack.enter_context(daemon(tcp=True, started=False, stale_ms=10**9, change_db=0))
            target.start(**environment)
            endpoints[name] = [target.control, target.broadcast]
        context = zmq.Context()
        stack.callback(context.destroy, 0)
        peers = {name: _Peer(context, name in environments, *pair) for name, pair in endpoints.items()}
        for report in _reports(family("paper", 15, rng)):
            for name in environments:
                peers[name].sender.send(report)
        time.sleep(3)  # for the worker's start
        times: dict[str, list[float]] = {name: [] for name in peers}
        for _ in range(10 * args.networks):
            report = rng.choice(_reports(family("paper", 15, rng))[:-1])
            for name in rng.sample(list(peers), len(peers)):
                time.sleep(0.015)
                times[name].append(peers[name].answer_s(report))
    return times


class _Peer:
    def __init__(self, context: "zmq.Context[Socket]", is_daemon: bool, control: str, broadcast: str) -> None:
        self.sender, self._listener = context.socket(zmq.DEALER), context.socket(zmq.SUB)
        self.sender.connect(control)
        self._listener.connect(broadcast)
        self._listener.subscribe(TOPIC)
        self._listener.rcvtimeo = 5000
        self._is_daemon, self._seq = is_daemon, 0

    def answer_s(self, report: bytes) -> float:
        while self._listener.poll(0):
            self._is_news(self._listener.recv_multipart()[1])
        began = time.perf_counter()
        self.sender.send(report)
        while True:
            data = self._listener.recv_multipart()[1]
            elapsed_s = time.perf_counter() - began
            if self._is_news(data):
                return elapsed_s

    def _is_news(self, data: bytes) -> bool:
        """A daemon also repeats its schedule each second."""
        if not self._is_daemon:
            return True
        last, self._seq = self._seq, _seq(data)
        return self._seq > last


def latency(args: Namespace) -> Rows:
    """From a report sent to its schedule received, over TCP on loopback, with 15 users and the journal on."""
    times = latencies_s(args, {"relayd": {}})
    yield "", "median us", "99th us", "median / forwarder's", "99th / forwarder's median"
    for name, each in times.items():
        figures = median(each), percentile(each, 0.99)
        yield (
            name,
            *(f"{1e6 * f:.0f}" for f in figures),
            *(f"{f / median(times['forwarder']):.1f}" for f in figures),
        )


def _seq(data: bytes) -> int:
    schedule = decode_reply(data)
    assert isinstance(schedule, Schedule)
    return schedule.seq


def scaling(args: Namespace) -> Rows:
    """The loop's time from a report's bytes to the new schedule's, on the paper family."""
    yield "users", "median ms", "99th ms", "median / that of 100"
    medians = []
    for users in (100, 1000):
        rng, seconds = Random(args.seed), []
        for _ in range(max(1, args.networks // 10)):
            controller = Controller(Settings(change_db=0), "run", Now(0, 0))
            moves = rng.sample(_reports(family("paper", users, rng))[:-1], 20)
            for frame, batch in enumerate(
                [_reports(family("paper", users, rng)), *([move] for move in moves)]
            ):
                now, began = Now(frame / 100, frame * 10_000), time.perf_counter()
                for data in batch:
                    report = decode_request(data)
                    assert isinstance(report, Report)
                    controller.report(report, now)
                encode(controller.tick(now)[-1])
                if frame:  # the first only brings the users in
                    seconds.append(time.perf_counter() - began)
        medians.append(median(seconds))
        yield (
            users,
            f"{1e3 * medians[-1]:.2f}",
            f"{1e3 * percentile(seconds, 0.99):.2f}",
            f"{medians[-1] / medians[0]:.1f}",
        )


PARTS = {"latency": latency, "scaling": scaling}
