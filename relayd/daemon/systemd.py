"""The notifications of sd_notify(3)."""

import os
import socket
import time
from contextlib import suppress
from math import inf

from relayd.errors import printable


class Systemd:
    """Tells systemd how the daemon is doing. Does nothing outside systemd."""

    def __init__(self) -> None:
        # Taken out of the environment, so that the worker does not inherit it.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._ping_every_s = _watchdog_s() / 2
        self.ping_at_s = 0.0 if self._ping_every_s < inf else inf

    def ready(self, problem: str | None = None) -> None:
        """The start or a reload is over. `systemctl status` shows the problem, and "" takes it away."""
        status = [] if problem is None else [f"STATUS={printable(problem)}"]
        self._notify("READY=1", *status)

    def reloading(self) -> None:
        """A reload has begun. `ready` must follow, even if it is refused."""
        self._notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        """The daemon has begun to stop."""
        self._notify("STOPPING=1")

    def keep_alive(self, now_s: float) -> None:
        """Ping the watchdog if that is due. The loop itself calls this, so that a stall is noticed."""
        if now_s >= self.ping_at_s:
            self.ping_at_s = now_s + self._ping_every_s
            self._notify("WATCHDOG=1")

    def _notify(self, *lines: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, self._address)


def _watchdog_s() -> float:
    """How long systemd waits for a sign of life from this process."""
    period_us, own_pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if os.environ.get("WATCHDOG_PID", own_pid) != own_pid or not period_us.isdigit():
        return inf
    return int(period_us) / 1e6 or inf
