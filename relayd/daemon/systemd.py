"""The notifications of sd_notify(3)."""

import os
import socket
from contextlib import suppress
from math import inf


class Systemd:
    """Does nothing outside systemd."""

    def __init__(self) -> None:
        # Taken out of the environment, so that the worker does not inherit it.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._ping_every_s = int(period_us) / 2e6 if ours and period_us.isdigit() and int(period_us) else inf
        self.ping_at_s = 0.0 if self._ping_every_s < inf else inf

    def notify(self, *lines: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto("\n".join(lines).encode(), socket.MSG_DONTWAIT, self._address)

    def keep_alive(self, now_s: float) -> None:
        """For the loop itself to call, so that the watchdog notices when it stalls."""
        if now_s >= self.ping_at_s:
            self.ping_at_s = now_s + self._ping_every_s
            self.notify("WATCHDOG=1")
