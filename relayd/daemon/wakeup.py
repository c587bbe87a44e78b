"""Wakes the loop from its poll, for signals and for other threads."""

import signal
import socket
from contextlib import ExitStack, suppress


class Wakeup:
    """Its `descriptor` is readable from a signal or a `wake` until `clear`. Open until `stack` closes."""

    def __init__(self, stack: ExitStack) -> None:
        self._reader, self._writer = (stack.enter_context(end) for end in socket.socketpair())
        self._writer.setblocking(False)
        self.descriptor = self._reader.fileno()
        before = signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        stack.callback(signal.set_wakeup_fd, before)

    def wake(self) -> None:
        """Make the descriptor readable. Any thread may call this, even after it has been closed."""
        with suppress(OSError):
            self._writer.send(b"\0")

    def clear(self) -> None:
        """Empty the descriptor, which must be readable."""
        self._reader.recv(4096)
