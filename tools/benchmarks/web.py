"""The page's part of the benchmark. It needs the extra `test`, and chromium."""

import json
import multiprocessing
import shutil
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.synchronize import Event
from random import Random
from statistics import median
from urllib.request import ProxyHandler, build_opener

import psutil
import zmq

from benchmarks.solver import Rows, percentile
from relayd.model.geometry import family
from relayd.protocol.codec import encode
from relayd.protocol.messages import TOPIC, Link, Report
from tests.harness import Daemon, daemon, free_ports

PAGES = 5
USERS = 15
_REPORTS_A_TURN = 130
"""About two seconds, so that each turn has two updates of each page in it."""
_APART_S = 0.015
_SETTLE_S = 0.4
"""A process that is woken first catches up, which it would not do in real use."""


def _fetch_like_pages(url: str, ready: Event) -> None:
    """What the daemon's host sees of browsers on other machines."""
    opener = build_opener(ProxyHandler({}))
    ready.set()
    while True:
        for _ in range(PAGES):
            opener.open(f"{url}state?user=ue1&user=ue2&user=ue3").read()
            time.sleep(1 / PAGES)


def _open_pages(url: str, ready: Event) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        for _ in range(PAGES):
            page = browser.new_page()
            page.goto(url)
            page.wait_for_selector("#overview .plot svg")
        ready.set()
        page.wait_for_event("close", timeout=0)


@contextmanager
def _viewers(work: Callable[[str, Event], None], url: str) -> Iterator[list[psutil.Process]]:
    """Gives the processes that look at the page."""
    context = multiprocessing.get_context("spawn")
    ready = context.Event()
    process = context.Process(target=work, args=(url, ready), daemon=True)
    process.start()
    started = ready.wait(120)
    own = psutil.Process(process.pid)
    processes = [own, *own.children(recursive=True)]
    try:
        if not started:
            raise SystemExit("the pages did not open")
        yield processes
    finally:
        _each(processes, psutil.Process.kill)


def _each(processes: list[psutil.Process], act: Callable[[psutil.Process], None]) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            act(process)


class _Reporter:
    """Moves one user at a time, and times the way from its report to the new schedule."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", target: Daemon, rng: Random) -> None:
        self._rng, self._seq = rng, 0
        self._sender, self._listener = context.socket(zmq.DEALER), context.socket(zmq.SUB)
        self._sender.connect(target.control)
        self._listener.connect(target.broadcast)
        self._listener.subscribe(TOPIC)
        self._listener.rcvtimeo = 5000
        self._sender.send(encode(Report(v=1, node="dest", links=[Link("relay", "dest", 18)])))
        for number in range(USERS):
            self._sender.send(self._move(number))

    def latency_s(self) -> float:
        time.sleep(_APART_S)
        report = self._move(self._rng.randrange(USERS))
        while self._listener.poll(0):
            self._is_new(self._listener.recv_multipart()[1])
        began = time.perf_counter()
        self._sender.send(report)
        while True:
            data = self._listener.recv_multipart()[1]
            elapsed = time.perf_counter() - began
            if self._is_new(data):
                return elapsed

    def _move(self, number: int) -> bytes:
        user, place = f"ue{number + 1}", family("paper", 1, self._rng)
        links = [Link(user, "dest", snr=place.snr_sd[0]), Link(user, "relay", snr=place.snr_sr[0])]
        return encode(Report(v=1, node=user, links=links))

    def _is_new(self, data: bytes) -> bool:
        last, self._seq = self._seq, json.loads(data)["seq"]
        return bool(self._seq > last)


def pages(args: Namespace) -> Rows:
    """The daemon's latency with 15 users: with no `relayd web`, and with it and five open pages."""
    # The cases take turns, with the processes of the others suspended, so that all meet the same machine.
    with ExitStack() as stack:
        target = stack.enter_context(daemon(tcp=True, stale_ms=10**9, change_db=0))
        context = zmq.Context()
        stack.callback(context.destroy, 0)
        reporter = _Reporter(context, target, Random(args.seed))
        (port,) = free_ports(1)
        command = [
            sys.executable,
            "-m",
            "relayd",
            "web",
            "--config",
            str(target.config),
            "--listen",
            str(port),
        ]
        server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        stack.callback(server.kill)
        assert server.stdout
        server.stdout.readline()
        url, web = f"http://127.0.0.1:{port}/", psutil.Process(server.pid)
        cases = {
            "no page": [],
            "five pages' requests": [web, *stack.enter_context(_viewers(_fetch_like_pages, url))],
            "five pages in Chromium on the same host": [
                web,
                *stack.enter_context(_viewers(_open_pages, url)),
            ],
        }
        times: dict[str, list[float]] = {name: [] for name in cases}
        for _ in range(max(1, args.networks // 10)):
            for name, running in cases.items():
                _each([each for own in cases.values() for each in own], psutil.Process.suspend)
                _each(running, psutil.Process.resume)
                time.sleep(_SETTLE_S)
                times[name] += [reporter.latency_s() for _ in range(_REPORTS_A_TURN)]
    yield "", "median us", "99th us", "median / that with no page"
    for name, own_s in times.items():
        ratio = median(own_s) / median(times["no page"])
        yield name, f"{1e6 * median(own_s):.0f}", f"{1e6 * percentile(own_s, 0.99):.0f}", f"{ratio:.2f}"


PARTS = {"pages": pages}
