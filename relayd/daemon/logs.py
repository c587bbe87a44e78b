"""Logging that a flood cannot fill and a stuck reader cannot stall."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Full, Queue
from threading import Thread

from relayd.errors import printable, stderr_is_journal

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3, logging.CRITICAL: 2}
_BURST, _WINDOW_S = 10, 10.0


class Lines(logging.Handler):
    """Each message is one line. Each place in the code may log _BURST of them in _WINDOW_S."""

    def __init__(self, for_journal: bool) -> None:
        super().__init__()
        self.queue: Queue[str] = Queue(1000)
        self._for_journal = for_journal
        self._windows: dict[object, tuple[float, int]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        now_s = time.monotonic()
        began_s, count = self._windows.get(record.msg, (now_s, 0))
        suffix = ""
        if now_s - began_s >= _WINDOW_S:
            suffix = f" ({count - _BURST} more like this were not logged)" * (count > _BURST)
            began_s, count = now_s, 0
        self._windows[record.msg] = began_s, count + 1
        if count < _BURST:
            if self._for_journal:
                prefix = f"<{_PRIORITIES[record.levelno]}>"
            else:
                prefix = f"{time.strftime('%F %T')} {record.levelname.lower()}: "
            with suppress(Full):
                self.queue.put_nowait(f"{prefix}{printable(self.format(record))}{suffix}\n")


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler = Lines(stderr_is_journal())

    def write() -> None:
        while line := handler.queue.get():
            with suppress(OSError):
                os.write(2, line.encode())

    writer = Thread(target=write, name="logs", daemon=True)
    writer.start()
    logging.getLogger("relayd").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("relayd").removeHandler(handler)
        with suppress(Full):
            handler.queue.put_nowait("")
        writer.join(1)
