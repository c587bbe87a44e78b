"""The journal's part of the benchmark."""

import json
import os
import sqlite3
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterable
from contextlib import closing
from itertools import count
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

import psutil
from msgspec import structs

from benchmarks.solver import Rows
from relayd.config import given_settings
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings.saved import SavedState
from relayd.control.settings.types import Settings
from relayd.daemon.recorder import Recorder
from relayd.journal.events import Body, Version
from relayd.journal.reader import Entry, read_events
from relayd.journal.store import FILE_NAME
from relayd.journal.writer import Journal
from relayd.protocol.codec import encode
from relayd.protocol.messages import Delivered, Link, Notice, Report, Schedule, Share, Slot
from tests.harness import daemon
from tests.journal.journals import recording
from tests.mock.experiments import scenario, simulation_of

Events = Iterable[tuple[int, Body]]
"""Each with its Unix time in microseconds."""
_ROOT = Path(__file__).parents[2]
_MOCK_S = 20
_FRAME_US = 100_000
"""The mock must keep up: a frame that it skips lowers the journal's goodput, but not its own."""
_STATE = SavedState(Settings(), {}, [], [])
_DAY_S = 86_400
_FLUSH_BYTES = 500_000
# The peak that the system gives a parent includes the parent's own memory, so the command tells its own.
_TELLING = """
import atexit, pathlib, sys, time
from relayd.cli import main
def tell():
    peak_kb = pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(time.process_time(), peak_kb, file=sys.stderr)
atexit.register(tell)
main()
"""


class Cost(NamedTuple):
    """What a command printed and took."""

    output: bytes
    cpu_s: float
    peak_mb: float


def relayd(*arguments: object) -> Cost:
    """Run the real command."""
    command = [sys.executable, "-c", _TELLING, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, check=True)
    cpu_s, peak_kb = done.stderr.split()[-2:]
    return Cost(done.stdout, float(cpu_s), int(peak_kb) / 1000)


def record_mock(site: str, seed: int, **settings: Any) -> tuple[dict[str, Any], dict[str, Any], list[Entry]]:
    """Mock radios under the real daemon: their own summary, the journal's report, and its events."""
    with daemon(frame_us=_FRAME_US, **settings) as target:
        mock = relayd(
            "mock",
            "--scenario",
            site,
            "-c",
            target.config,
            "--seconds",
            _MOCK_S,
            "--seed",
            seed,
            "--json",
        )
        target.stop()
        report = relayd("report", target.journal, "--json")
        return json.loads(mock.output), json.loads(report.output), list(read_events(target.journal))


def write(folder: Path, events: Events) -> Path:
    """Make a journal of these events, as fast as the disk takes them."""
    folder.mkdir()
    journal = Journal(folder, "run", 0, max_mb=10**6)
    journal.start()
    unflushed_bytes = 0
    for unix_us, body in events:
        now, encoded = Now(unix_us / 1e6, unix_us), encode(body)
        journal.record(body, now, encoded)
        unflushed_bytes += len(encoded)
        if unflushed_bytes > _FLUSH_BYTES:
            while journal.handled < journal.flushes:
                time.sleep(0.001)
            journal.flush(_STATE, now)
            unflushed_bytes = 0
    journal.close()
    assert journal.problems() == []
    return folder / FILE_NAME


def repeated(entries: list[Entry], times: int) -> Events:
    """A recording again and again, as one run."""
    frames = (entries[-1].unix_us - entries[0].unix_us) // _FRAME_US + 1
    for repeat in range(times):
        later_us = repeat * frames * _FRAME_US
        for entry in entries:
            body = entry.body
            if isinstance(body, Schedule):
                body = structs.replace(body, start_frame=body.start_frame + repeat * frames)
            elif isinstance(body, Report) and body.sent_us:
                body = structs.replace(body, sent_us=body.sent_us + later_us)
            elif isinstance(body, Notice):
                body = structs.replace(body, unix_us=body.unix_us + later_us)
            assert body is not None
            yield entry.unix_us + later_us, body


def crowd(users: int, times_s: Iterable[float], seed: int) -> Events:
    """At each of the times: every user's two links, its totals, and a schedule."""
    random, names, start_us = Random(seed), [f"ue{user}" for user in range(users)], time.time_ns() // 1000
    yield from ((start_us, Version()), (start_us, Settings(stale_ms=1000 * _DAY_S)))
    totals = dict.fromkeys(names, 0)
    for seq, time_s in enumerate(times_s):
        unix_us = start_us + int(1e6 * time_s)
        totals = {name: total + random.randrange(10**6) for name, total in totals.items()}
        delivered = {name: Delivered(total // 1000, total // 50_000, total) for name, total in totals.items()}
        for node in ("relay", "dest"):
            links = [Link(name, node, random.gauss(15, 3)) for name in names]
            yield (
                unix_us,
                Report(v=1, node=node, links=links, delivered=delivered if node == "dest" else None),
            )
        yield unix_us, Schedule(
            v=1, run="run", seq=seq, start_frame=unix_us // 10_000, frame_us=10_000, hold_ms=10_000,
            slots=[Slot(name, None, random.gauss(15, 3)) for name in names],
            users={name: Share(random.uniform(5e4, 1e5)) for name in names},
            excluded={}, min_rate_bps=5e4, bound_bps=5e4, optimal=True, solver="bound",
        )  # fmt: skip


def agreement(args: Namespace) -> Rows:
    """`relayd report` against the mock's own count, for 20 s under the real daemon."""
    yield (
        "scenario",
        "settings",
        "users",
        "skipped frames",
        "largest difference in goodput",
        "in failed share",
    )
    cases: list[tuple[str, dict[str, Any]]] = [
        ("paper", {}),
        ("walking", {"mode": "hybrid", "relay_backoff_db": 30, "rates": "mock", "max_slots": 8}),
        ("indoor", {"lease_ms": 600, "fairness_ms": 2000}),
    ]
    for site, settings in cases:
        mock, report, _ = record_mock(site, args.seed, **settings)
        pairs = [(own, report["users"][user]) for user, own in mock["users"].items()]
        goodput = max((found["goodput_bps"] / own["goodput_bps"] - 1 for own, found in pairs), key=abs)
        failed = max((found["packet_error_rate"] - own["packet_error_rate"] for own, found in pairs), key=abs)
        yield site, settings, len(pairs), mock["skipped_frames"], f"{goodput:+.2%}", f"{failed:+.2%}"


def lengths(args: Namespace) -> Rows:
    """Each command on repeats of a real recording. Its time on one repeat, mostly the start, is taken off."""
    yield "command", "minutes recorded", "journal, MB", "CPU seconds", "peak memory, MB"
    *_, entries = record_mock("indoor", args.seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        commands = {
            "report": (("report",), 60),
            "report -o": (("report", "-o", folder / "run.html"), 20),
            "export": (("export", "-o", os.devnull), 20),
            "replay": (("replay",), 6),
        }
        for title, (arguments, short) in commands.items():
            start_s = None
            for more in (0, short, 10 * short):
                path = folder / str(more) / FILE_NAME
                if not path.exists():
                    write(path.parent, repeated(entries, 1 + more))
                cost = relayd(*arguments, path)
                if start_s is None:
                    start_s = cost.cpu_s
                    continue
                size_mb = f"{path.stat().st_size / 1e6:.0f}"
                minutes = f"{more * _MOCK_S / 60:.1f}"
                yield title, minutes, size_mb, f"{cost.cpu_s - start_s:.2f}", f"{cost.peak_mb:.0f}"


def day(args: Namespace) -> Rows:
    """A generated day of 1,000 users, whose links and totals come every two minutes."""
    yield "command", "journal, MB", "CPU seconds", "peak memory, MB", "page, MB"
    with tempfile.TemporaryDirectory() as name:
        path = write(Path(name) / "day", crowd(1000, range(0, _DAY_S + 1, 120), args.seed))
        page = Path(name) / "run.html"
        for title, options in (("report", ()), ("report -o", ("-o", page))):
            cost = relayd("report", path, *options)
            page_mb = f"{page.stat().st_size / 1e6:.1f}" if options else "-"
            yield (
                title,
                f"{path.stat().st_size / 1e6:.0f}",
                f"{cost.cpu_s:.1f}",
                f"{cost.peak_mb:.0f}",
                page_mb,
            )


def stall(args: Namespace) -> Rows:
    """The writer's memory when another program locks the journal until events are lost, and lets go."""
    yield "users", "events that waited, MB", "growth of the process, MB"
    for users in (10, 1000):
        with tempfile.TemporaryDirectory() as name:
            path = write(Path(name) / "state", crowd(users, [0], args.seed))
            journal, process = Journal(path.parent, "stalled", 0, max_mb=10**6), psutil.Process()
            journal.start()
            before = process.memory_info().rss
            with closing(sqlite3.connect(path)) as other:
                other.execute("BEGIN IMMEDIATE")
                for unix_us, body in crowd(users, count(), args.seed):
                    journal.record(body, Now(unix_us / 1e6, unix_us))
                    if journal.lost:
                        break
            journal.close()
            growth_mb = (process.memory_info().rss - before) / 1e6
            waited = sum(len(entry.stored) for entry in read_events(path) if entry.run == "stalled")
            yield users, f"{waited / 1e6:.1f}", f"{growth_mb:.1f}"


def wear(args: Namespace) -> Rows:
    """What the journal writes for six mock users, by the kernel's count, in simulated time."""
    yield "scenario", "events, GB a day", "journal_commit_ms", "written, GB a day", "once at journal_mb"
    for name, settings in (("paper", {}), ("everything", given_settings(_ROOT / "config/everything.yaml"))):
        simulation = simulation_of(scenario(name, seed=args.seed), **settings)
        with tempfile.TemporaryDirectory() as folder:
            with recording(Path(folder), simulation.controller, simulation.now) as path:
                list(simulation.run(3))
            entries = [entry for entry in read_events(path) if entry.uptime_us >= 10**6]
        seconds = (entries[-1].unix_us - entries[0].unix_us) / 1e6
        events_gb = f"{sum(len(entry.stored) for entry in entries) / seconds * _DAY_S / 1e9:.1f}"
        for commit_ms in (200, 10_000):
            rates = [_written_bytes_a_second(entries, commit_ms, is_full) for is_full in (False, True)]
            yield name, events_gb, commit_ms, *(f"{rate * _DAY_S / 1e9:.1f}" for rate in rates)


def _written_bytes_a_second(entries: list[Entry], commit_ms: int, is_full: bool) -> float:
    """Over two minutes of repeats, after a first. A journal that `is_full` starts at a cap of 20 MB."""
    events = list(repeated(entries, 90))
    earlier = 1 + is_full * 20_000_000 // sum(len(entry.stored) for entry in entries)
    with tempfile.TemporaryDirectory(dir=_ROOT) as name:  # /tmp may be in memory
        now = Now(events[0][0] / 1e6, events[0][0])
        path = write(Path(name) / "state", repeated(entries, earlier))
        journal = Journal(path.parent, "worn", now.s, max_mb=20 if is_full else 2000)
        recorder = Recorder(journal, Controller(Settings(), "run", now), now)
        recorder.commit_ms = commit_ms
        written = []
        for unix_us, body in events:
            now, flushes = Now(unix_us / 1e6, unix_us), journal.flushes
            recorder.add(body, now)
            recorder.keep_up(now)
            if journal.flushes > flushes:
                while journal.handled < journal.flushes:
                    time.sleep(0.001)
                written.append((now.s, psutil.Process().io_counters().write_bytes))
        journal.close()
    (start_s, start_bytes), (end_s, end_bytes) = written[len(written) // 3], written[-1]
    return (end_bytes - start_bytes) / (end_s - start_s)


PARTS = {
    "journal-wear": wear,
    "journal-agreement": agreement,
    "journal-lengths": lengths,
    "journal-day": day,
    "journal-stall": stall,
}
