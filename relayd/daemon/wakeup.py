"""Wakes the loop from its poll, for signals and for other threads."""

import signal
import socket
from contextlib import ExitStack, suppress


class Alarm:
    """Its `descriptor` is readable from a signal or a `ring` until `silence`. Open until `stack` closes."""

    def __init__(self, stack: ExitStack) -> None:
        self._ear, self._bell = (stack.enter_context(end) for end in socket.socketpair())
        self._bell.setblocking(False)
        self.descriptor = self._ear.fileno()
        before = signal.set_wakeup_fd(self._bell.fileno(), warn_on_full_buffer=False)
        stack.callback(signal.set_wakeup_fd, before)

    def ring(self) -> None:
        """Any thread may call this, even after the end."""
        with suppress(OSError):
            self._bell.send(b"\0")

    def silence(self) -> None:
        """Only when the descriptor is readable."""
        self._ear.recv(4096)
