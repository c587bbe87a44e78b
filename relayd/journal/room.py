"""Free space on the journal's disk: how much the journal may take, and a reserve for when others fill it."""

import os
import shutil
from math import inf
from pathlib import Path

RESERVE_NAME = "journal.reserve"
_MAX_STEP_BYTES = 1_000_000
_STEPS_A_DISK = 64
"""On a very small disk, a step is this fraction of it. The sizes below are counted in steps."""
_RESERVE_STEPS, _FULL_STEPS, _MIN_KEPT_STEPS = 4, 12, 16
_KEPT_SHARE, _MAX_KEPT_BYTES = 0.05, 200_000_000


class Room:
    """The disk of the journal at `path`, as `measure` last found it.

    Attributes:
        step_bytes: About how much to write at a time. SQLite needs a few times that much free to do it.
        is_full: Whether there is too little room to record. The reserve has then been given up, so that the
            operator's settings can still be saved and old events dropped.
        is_short: Whether no more is free than the journal leaves to others.
        max_bytes: The size that the journal may have. It stops growing when room is short, but never shrinks
            for it: what another program writes must not wipe out a recording.
    """

    def __init__(self, path: Path) -> None:
        self.step_bytes = _MAX_STEP_BYTES
        self.is_full = self.is_short = False
        self.max_bytes = inf
        self._path, self._reserve = path, path.with_name(RESERVE_NAME)

    def measure(self) -> None:
        """Look at the disk, and hold or give up the reserve."""
        total, _, free = shutil.disk_usage(self._path.parent)
        if not total:  # some network file systems do not say
            return
        step = self.step_bytes = min(total // _STEPS_A_DISK, _MAX_STEP_BYTES)
        # The reserve and the write-ahead log come and go, so they count as free, or the verdict would flap.
        free += file_bytes(self._reserve) + min(file_bytes(Path(f"{self._path}-wal")), step)
        growth = free - max(min(_KEPT_SHARE * total, _MAX_KEPT_BYTES), _MIN_KEPT_STEPS * step)
        size = file_bytes(self._path)
        self.is_full, self.is_short = free < _FULL_STEPS * step, growth <= 0
        self.max_bytes = max(size + growth, min(size, self.max_bytes), step)
        if self.is_full:
            self._reserve.unlink(missing_ok=True)
        elif file_bytes(self._reserve) < _RESERVE_STEPS * step:
            try:
                with self._reserve.open("wb") as reserve:
                    os.posix_fallocate(reserve.fileno(), 0, _RESERVE_STEPS * step)
            except OSError:  # as under a quota; recording can do without, and names a fault that it shares
                self._reserve.unlink(missing_ok=True)


def file_bytes(path: Path) -> int:
    """The file's size, or 0 if there is none."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
