"""A full screen of lines that change, which the keys scroll."""

import os
import re
import sys
import termios
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Event, Lock, Thread

from rich.console import Group, ScreenContext
from rich.text import Text

from relayd.cli.views.terminal import console

_KEY = re.compile(rb"\x1b[\[O][0-9;]*.|.", re.DOTALL)
# Terminals spell some keys in several ways. The letters are those of `less`.
_SPELLINGS = {
    "up": (b"\x1b[A", b"\x1bOA", b"k"),
    "down": (b"\x1b[B", b"\x1bOB", b"j", b"\n"),
    "page up": (b"\x1b[5~", b"b"),
    "page down": (b"\x1b[6~", b" ", b"f"),
    "home": (b"\x1b[H", b"\x1bOH", b"\x1b[1~", b"\x1b[7~", b"g"),
    "end": (b"\x1b[F", b"\x1bOF", b"\x1b[4~", b"\x1b[8~", b"G"),
    "quit": (b"q", b"Q"),
}
_KEYS = {spelling: key for key, spellings in _SPELLINGS.items() for spelling in spellings}


class Pager:
    """Shows the lines that it was last given. The place in them is kept from one update to the next."""

    def __init__(self, screen: ScreenContext, stop: Event) -> None:
        self._screen, self._stop = screen, stop
        self._lines: list[Text] = []
        self._alert = ""
        self._top = 0
        self._lock = Lock()

    def update(self, lines: list[Text], alert: str) -> None:
        """Show these lines. The `alert` stays in sight wherever they are scrolled to."""
        with self._lock:
            self._lines, self._alert = lines, alert
            self._draw()

    def read_keys(self, terminal: int) -> None:
        """Obey the keys, until `q` or the terminal's end. It has its own thread, so a key never waits."""
        with suppress(OSError):  # the terminal has hung up, or is open only for writing
            while typed := os.read(terminal, 1024):
                with self._lock:
                    for spelling in _KEY.findall(typed):
                        self._obey(_KEYS.get(spelling))
                    if self._stop.is_set():
                        return
                    self._draw()

    def _obey(self, key: str | None) -> None:
        page, everything = console.height - 1, len(self._lines)
        moves = {"up": -1, "down": 1, "page up": -page, "page down": page}
        moves |= {"home": -everything, "end": everything}
        if key == "quit":
            self._stop.set()
        elif key:
            self._scroll(moves[key])

    def _scroll(self, lines: int) -> None:
        last_top = len(self._lines) - (console.height - 1)
        self._top = max(0, min(self._top + lines, last_top))

    def _draw(self) -> None:
        self._scroll(0)  # there may be fewer lines now, or a taller screen
        page = console.height - 1
        shown = self._lines[self._top : self._top + page]
        place = f"lines {self._top + 1}-{self._top + len(shown)} of {len(self._lines)}"
        footer = Text(no_wrap=True, overflow="ellipsis")
        if self._alert:
            footer.append(f" {self._alert} ", "bold reverse red")
        footer.append(f" {place}; arrows, PgUp and PgDn scroll; q quits ", "reverse")
        self._screen.update(Group(*shown, *[Text()] * (page - len(shown)), footer))


@contextmanager
def paging(stop: Event) -> Iterator[Callable[[list[Text], str], None]]:
    """Take the terminal over, and give `Pager.update`. The key `q` sets `stop`."""
    terminal = (sys.stdin if sys.stdin.isatty() else sys.stdout).fileno()
    before = termios.tcgetattr(terminal)
    with console.screen() as screen:
        pager = Pager(screen, stop)

        def update(lines: list[Text], alert: str) -> None:
            tty.setcbreak(terminal, termios.TCSANOW)  # each time, since a shell undoes it after Ctrl-Z
            pager.update(lines, alert)

        try:
            update([], "")
            Thread(target=pager.read_keys, args=[terminal], daemon=True).start()
            yield update
        finally:
            stop.set()
            termios.tcsetattr(terminal, termios.TCSAFLUSH, before)
