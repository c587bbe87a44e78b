"""One call of a user's scheduler, in which whatever goes wrong becomes a sentence."""

import io
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import lru_cache
from typing import NamedTuple

from relayd.errors import InputError, printable
from relayd.model.network import Assignment
from relayd.schedulers.frames import plan_of
from relayd.schedulers.interface import Scheduler, Situation
from relayd.schedulers.loader import file_of, load
from relayd.solver.pipeline import counted_solves

LOADING_S = 10.0
"""How long a scheduler's file may take to load, imports included."""
_KEPT_CHARACTERS = 2000
"""Of what one call prints."""
_LONGEST_CAUSE = 300
_REPEAT_S = 0.1
"""The time limit strikes again this often, in case the scheduler catches it."""


class Outcome(NamedTuple):
    """What came of a call."""

    frame: tuple[Assignment, ...] = ()
    failure: str | None = None
    """Why there is no frame, as the rest of a sentence that begins with the scheduler's name."""
    printed: str = ""
    """The beginning of what it printed."""
    unprinted: int = 0
    """How many more characters it printed."""


class SchedulerCall(NamedTuple):
    """A job for the worker.

    Attributes:
        spec: Where the scheduler is, as the configuration gives it.
        instance: Calls with the same value share the scheduler's state, within one process.
        situation: Its argument.
        answer_s: How long it may take to answer.
        time_limit: The same with the time to load it, if it may have to be loaded.
    """

    spec: str
    instance: str
    situation: Situation
    answer_s: float
    time_limit: float

    def run(self) -> Outcome:
        """Load the scheduler if that is needed, call it, and check its frame."""
        output = _Output()
        try:
            with redirect_stdout(output), redirect_stderr(output), counted_solves():
                with _time_limit(LOADING_S):
                    scheduler = _instance(self.spec, self.instance)
                with _time_limit(self.answer_s):
                    returned = scheduler(self.situation)
                    outcome = self._checked(list(returned) if isinstance(returned, Iterator) else returned)
        except _FAILURES as error:
            outcome = Outcome(failure=_failure(self.spec, error))
        return outcome._replace(printed=output.kept, unprinted=output.dropped)

    def run_counted(self) -> Outcome:
        """In simulated time a call is made in the same way."""
        return self.run()

    def _checked(self, returned: object) -> Outcome:
        try:
            return Outcome(plan_of(returned, self.situation.network, self.situation.options).assignments)
        except ValueError as error:
            return Outcome(failure=f"returned an impossible frame: {printable(str(error)[:_LONGEST_CAUSE])}")


def load_failure(spec: str) -> str | None:
    """Why a scheduler cannot be loaded, as the rest of a sentence that begins with its name, if it cannot."""
    try:
        with redirect_stdout(_Output()), _time_limit(LOADING_S):
            load(spec)
    except _FAILURES as error:
        return _failure(spec, error)
    return None


def _failure(spec: str, error: BaseException) -> str:
    place, cause = _place(spec, error), printable(str(error)[:_LONGEST_CAUSE])
    if isinstance(error, _TooSlow):
        return f"gave no answer in {cause}{place}"
    if isinstance(error, SystemExit):
        return f"tried to exit{place}"
    if isinstance(error, InputError) and not place:
        return f"cannot be loaded: {cause}"
    return f"raised {type(error).__name__}{place}: {cause}".removesuffix(": ")


def _place(spec: str, error: BaseException) -> str:
    """The innermost line of the scheduler's own file that led to the error, as " at mine.py:7"."""
    try:
        path = file_of(spec)
    except InputError:
        return ""
    lines = [each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == str(path)]
    return f" at {path.name}:{lines[-1]}" if lines else ""


@lru_cache(maxsize=64)  # each thread of a Dask worker has a trial of its own
def _instance(spec: str, instance: str) -> Scheduler:
    return load(spec)


class _TooSlow(BaseException):
    """Not an `Exception`, which a scheduler's own handlers might catch."""


_FAILURES = (Exception, SystemExit, _TooSlow)
"""All that a user's code may raise, except Ctrl-C."""


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Raise `_TooSlow` in the block after this time. Only a main thread can be interrupted."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        raise _TooSlow(f"{seconds:g} s")

    handler = signal.signal(signal.SIGALRM, interrupt)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds, _REPEAT_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


class _Output(io.StringIO):
    """Keeps the beginning of what is written to it, and counts the rest."""

    kept, dropped = "", 0

    def write(self, text: str) -> int:
        taken = text[: _KEPT_CHARACTERS - len(self.kept)]
        self.kept += taken
        self.dropped += len(text) - len(taken)
        return len(text)
