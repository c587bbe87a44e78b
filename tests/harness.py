"""A real daemon to put faults into, for the tests, the soak and the benchmark."""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from math import isclose
from pathlib import Path
from typing import Any

import psutil

from relayd.cli.launch import launched, private_folder
from relayd.daemon.reload.channel import ReloadResult, ask
from relayd.protocol import Client, Schedule

# The daemon as it is, except that SIGUSR1 steps its wall clock an hour forwards and SIGUSR2 an hour back.
_STEPPABLE = """
import signal, time
from relayd.cli import main
real, offset_ns = time.time_ns, [0]
time.time_ns = lambda: real() + sum(offset_ns)
signal.signal(signal.SIGUSR1, lambda *_: offset_ns.append(3600 * 10**9))
signal.signal(signal.SIGUSR2, lambda *_: offset_ns.append(-3600 * 10**9))
main()
"""
# Stops a process for all but a share of each period, until standard input closes. It stays stopped for longer
# if its threads together have had more than that share of one core.
_THROTTLE = """
import select, sys, time, psutil
process, share, period_s = psutil.Process(int(sys.argv[1])), float(sys.argv[2]), float(sys.argv[3])
def owed_s():
    return sum(process.cpu_times()[:2]) / share - time.monotonic()
paid_s = owed_s()
print(flush=True)
while True:
    process.suspend()
    paid_s = min(paid_s, owed_s() + period_s)
    over = select.select([0], [], [], max((1 - share) * period_s, owed_s() - paid_s))[0]
    process.resume()
    if over or select.select([0], [], [], share * period_s)[0]:
        break
"""


def free_ports(count: int) -> list[int]:
    """Loopback ports that nobody has just now."""
    with ExitStack() as stack:
        return [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)
        ]


class Daemon:
    """Its file, state, log and sockets are in `folder`. With `tcp`, the sockets are on loopback instead."""

    def __init__(self, folder: Path, tcp: bool, settings: Mapping[str, Any]) -> None:
        self.folder, self.config, self.log = folder, folder / "relayd.yaml", folder / "log"
        self.journal = folder / "state" / "journal.sqlite"
        endpoints = [f"tcp://127.0.0.1:{port}" for port in free_ports(2)] if tcp else []
        self.control, self.broadcast = endpoints or (f"ipc://{folder}/control", f"ipc://{folder}/broadcast")
        self._settings = {"control": self.control, "broadcast": self.broadcast, "state_dir": "state"}
        self._stack = ExitStack()
        self.configure(**settings)

    def configure(self, **settings: Any) -> None:
        """Change these keys in its file. It does not reload by itself."""
        self._settings |= settings
        self.config.write_text(json.dumps(self._settings, ensure_ascii=False), "utf-8")

    def start(self, **env: str) -> None:
        """Returns when it is ready. `env` is added to its environment."""
        with self.log.open("ab") as log:
            self.process, self.notices = self._stack.enter_context(
                launched(self.config, ("-c", _STEPPABLE), log.fileno(), env)
            )
        self.notices.settimeout(30)

    def reload(self) -> ReloadResult:
        """As `systemctl reload` does."""
        return ask(self.process.pid)

    def kill(self) -> None:
        """As in a crash."""
        self.process.kill()
        self.stop()

    def stop(self) -> None:
        """In good order."""
        self._stack.close()

    def client(self, **options: Any) -> Client:
        """A patient one, unless `options` say otherwise."""
        return Client(self.control, self.broadcast, **{"timeout_s": 30, **options})

    def workers(self) -> list[psutil.Process]:
        """Its child processes."""
        return psutil.Process(self.process.pid).children()

    @contextmanager
    def starved(self, share: float, period_s: float) -> Iterator[None]:
        """Within the block it is stopped for all but this share of each period. Its worker is not."""
        arguments = map(str, (self.process.pid, share, period_s))
        command = [sys.executable, "-c", _THROTTLE, *arguments]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as throttle:
            assert throttle.stdout
            throttle.stdout.readline()  # it has begun
            yield

    def signal(self, number: int) -> None:
        """SIGUSR1 and SIGUSR2 step its wall clock."""
        os.kill(self.process.pid, number)


@contextmanager
def daemon(tcp: bool = False, started: bool = True, **settings: Any) -> Iterator[Daemon]:
    """A daemon with these `settings`, in a folder of its own. Both end with the block."""
    with private_folder() as folder:
        made = Daemon(folder, tcp, settings)
        try:
            if started:
                made.start()
            yield made
        finally:
            made.stop()


def faults_in(schedule: Schedule) -> list[str]:
    """What makes a schedule unfit for the air, by the protocol page alone."""
    slots = schedule.slots
    forwards = [slot.relay for slot in slots if slot.relay]
    shares, senders = schedule.users, {slot.tx for slot in slots if slot.tx}
    served = {user for user, share in shares.items() if share.rate_bps}
    may_wait = {
        user
        for user, share in shares.items()
        if schedule.scheduler != "maxmin" or share.window_bps is not None or share.demand_bps is not None
    }
    wanting = [
        share.rate_bps / share.weight
        for share in shares.values()
        if share.demand_bps is None or share.rate_bps < share.demand_bps * (1 - 1e-9)
    ]
    checks = {
        "a sender is not among the users": senders <= shares.keys(),
        "a user has no turn": served | (shares.keys() - may_wait) <= senders,
        "a user is both in and out": not schedule.users.keys() & schedule.excluded.keys(),
        "the relay sends before it has heard": not (slots and slots[0].relay),
        "the relay forwards the wrong user": all(
            not slot.relay or slot.relay.user == before.tx for before, slot in pairwise(slots)
        ),
        "the relay is above its full power": all((forward.power_db or 0) <= 0 for forward in forwards),
        # Under a lease, the slot of a user who has dropped out stays empty until a new order starts.
        "a slot is wasted": schedule.until_frame is not None or all(slot.tx or slot.relay for slot in slots),
        "a sender has no SNR": all(slot.snr_db is not None for slot in slots if slot.tx),
        "a slot without a sender names a rate": all(slot.mcs is None for slot in slots if not slot.tx),
        "the minimum is not the lowest rate": (bool(shares) and not wanting)
        or isclose(schedule.min_rate_bps, min(wanting, default=0), rel_tol=1e-12),
        "the lease ends before the start": schedule.until_frame is None
        or schedule.start_frame < schedule.until_frame,
        "the rate is above its bound": 0 <= schedule.min_rate_bps <= schedule.bound_bps,
    }
    return [fault for fault, holds in checks.items() if not holds]
