"""A user's own scheduler, as the loop sees it: the calls that go to the worker, and what comes back."""

import logging
from math import inf
from uuid import uuid4

from relayd.errors import printable
from relayd.model.network import Assignment
from relayd.schedulers.call import LOADING_S, Outcome, SchedulerCall
from relayd.schedulers.interface import Situation

log = logging.getLogger(__name__)
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 5.0
"""The pause after a failure doubles with each failure in a row."""
_SHOWN_S = 2.0
"""A problem stays this long after it has passed, so that one which comes and goes is seen."""
_GRACE_S = 0.5
"""The worker gets this long to say where a call that it has cut short was stuck."""
_LOG_GAP_S = 1.0
"""What it prints is logged no more often than this."""


class OwnScheduler:
    """The scheduler `name`, whose code is at `spec`."""

    def __init__(self, name: str, spec: str) -> None:
        self.name, self.spec = name, spec
        self.answer_s = 1.0
        """How long it may take over each call."""
        self.wanted = False
        """Whether it is to be called as soon as the worker is free."""
        self._instance = uuid4().hex
        self._frame: tuple[Assignment, ...] | None = None
        self._overdue_s = inf
        self._pause_s, self._resting_until_s, self._log_s = 0.0, -inf, -inf
        self._problem, self._problem_until_s = "", -inf

    def reload(self) -> None:
        """Start again from its file, with no state. maxmin makes the frames until it has answered."""
        self._instance, self._frame = uuid4().hex, None
        self._overdue_s, self._resting_until_s = inf, -inf

    def frame(self, now_s: float) -> tuple[Assignment, ...] | None:
        """Its last frame, or None if it has given none yet, or its last call failed or is overdue."""
        return None if now_s > self._overdue_s else self._frame

    def problem(self, now_s: float) -> str | None:
        """What is wrong with it, if anything is."""
        if now_s < self._problem_until_s:
            return f"the scheduler {self.name} {self._problem}"
        if now_s > self._overdue_s:
            return f"the scheduler {self.name} does not answer, so maxmin makes the frames"
        return None

    def take_job(self, situation: Situation, now_s: float) -> SchedulerCall | None:
        """The call to make now, unless it is resting after a failure."""
        self.wanted = False
        if now_s < self._resting_until_s:
            return None
        limit_s = self.answer_s + (LOADING_S if self._frame is None else 0)
        frame_s = situation.options.frame_us / 1e6  # the loop takes answers once a frame
        self._overdue_s = now_s + limit_s + _GRACE_S + frame_s
        return SchedulerCall(self.spec, self._instance, situation, self.answer_s, limit_s)

    def take(self, call: SchedulerCall, outcome: Outcome, now_s: float) -> None:
        """Take what came of a call."""
        if call.instance != self._instance:
            return
        self._overdue_s = inf
        if outcome.printed and now_s >= self._log_s:
            self._log_s = now_s + _LOG_GAP_S
            log.info("the scheduler %s printed: %s", self.name, printable(outcome.printed.strip()))
        if outcome.failure:
            self._frame, self._resting_until_s = None, now_s + self._pause_s
            self._pause_s = min(max(2 * self._pause_s, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
            self._problem = f"{outcome.failure}; maxmin makes the frames while it fails"
            self._problem_until_s = inf
            return
        if self._frame is None:
            self._problem_until_s = min(self._problem_until_s, now_s + _SHOWN_S)
        self._frame, self._pause_s = outcome.frame, 0.0
        if outcome.unprinted:
            printed = len(outcome.printed) + outcome.unprinted
            self._problem = f"prints {printed:,} characters in a call, and the log keeps only their beginning"
            self._problem_until_s = now_s + _SHOWN_S
