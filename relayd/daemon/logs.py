"""Logging that a flood cannot fill and a stuck reader cannot stall."""

import logging
import os
import syslog
import time
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from logging.handlers import QueueHandler
from queue import Full, Queue
from threading import Lock, Thread, Timer

from relayd.errors import printable, stderr_is_journal
from relayd.protocol.messages import Notice

log = logging.getLogger(__name__)
_WINDOW_S = 10.0
_LINES_A_WINDOW = 10
_NOTICES_A_WINDOW = 100
"""Each notice is about another node, and a whole bench may join or fail at once."""
_MAX_QUEUED_LINES = 1000
_LAST_LINES_S = 1.0
"""How long a stop waits for the log's reader."""
_PRIORITIES = {
    logging.DEBUG: syslog.LOG_DEBUG,
    logging.INFO: syslog.LOG_INFO,
    logging.WARNING: syslog.LOG_WARNING,
    logging.ERROR: syslog.LOG_ERR,
    logging.CRITICAL: syslog.LOG_CRIT,
}


def set_level(name: str) -> None:
    """Apply the configuration's `log_level`."""
    logging.getLogger("relayd").setLevel(name.upper())


def log_notice(notice: Notice) -> None:
    """Log a notice. Each kind has a limit of its own, so that a flood of one hides no other."""
    if notice.kind == "start":
        return  # the line that says "ready" tells more
    level = logging.WARNING if notice.kind == "trouble" else logging.INFO
    log.log(level, "%s: %s", notice.kind, notice.text, extra={"notice_kind": (notice.kind, notice.trouble)})


@dataclass
class _Window:
    ends_s: float
    room: int
    left_out: int = 0


class FloodLimit(logging.Filter):
    """Lets a few messages of each kind through in each window, and at its end says how many it did not.

    A message's kind is its format string, or its kind of notice.
    """

    def __init__(self, window_s: float = _WINDOW_S) -> None:
        super().__init__()
        self._window_s = window_s
        self._windows: dict[Hashable, _Window] = {}
        self._lock = Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        """Whether the message is logged."""
        if hasattr(record, "unlimited"):
            return True
        notice_kind = getattr(record, "notice_kind", None)
        kind, now_s = notice_kind or record.msg, time.monotonic()
        with self._lock:
            window = self._windows.get(kind)
            if not window or now_s >= window.ends_s:
                room = _NOTICES_A_WINDOW if notice_kind else _LINES_A_WINDOW
                window = self._windows[kind] = _Window(now_s + self._window_s, room)
            if window.room:
                window.room -= 1
                return True
            window.left_out += 1
            if window.left_out == 1:
                timer = Timer(window.ends_s - now_s, _sum_up, (window, record))
                timer.daemon = True
                timer.start()
        return False


def _sum_up(window: _Window, first: logging.LogRecord) -> None:
    text = "%d more like this were not logged: %s"
    log.log(first.levelno, text, window.left_out, first.getMessage(), extra={"unlimited": True})


class _OneLine(logging.Formatter):
    """Formats a record as one line, so that users' text cannot forge a message or its priority."""

    def __init__(self, for_journal: bool) -> None:
        super().__init__(datefmt="%F %T")
        self._for_journal = for_journal

    def format(self, record: logging.LogRecord) -> str:
        text = printable(super().format(record))
        if self._for_journal:
            return f"<{_PRIORITIES[record.levelno]}>{text}\n"
        return f"{self.formatTime(record, self.datefmt)} {record.levelname.lower()}: {text}\n"


class _DroppingHandler(QueueHandler):
    """Drops records when the queue is full. The usual handler would complain to the stream that is stuck."""

    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(Full):
            super().enqueue(record)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Send relayd's messages to standard error, through a queue and a thread."""
    records: Queue[logging.LogRecord | None] = Queue(_MAX_QUEUED_LINES)
    handler = _DroppingHandler(records)
    handler.addFilter(FloodLimit())
    handler.setFormatter(_OneLine(stderr_is_journal()))

    # Not a QueueListener with a StreamHandler: with a stuck reader, both would wait for ever at exit.
    def write() -> None:
        for record in iter(records.get, None):
            with suppress(OSError):
                os.write(2, record.getMessage().encode())

    writer = Thread(target=write, name="logs", daemon=True)
    writer.start()
    logging.getLogger("relayd").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("relayd").removeHandler(handler)
        with suppress(Full):
            records.put_nowait(None)
        writer.join(_LAST_LINES_S)
