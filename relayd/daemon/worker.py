"""The solver's own process, and the thread that looks after it so that the loop never waits."""

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event, Thread, Timer
from typing import Any

from relayd.control.planner import SolveRequest
from relayd.solver.plan import Plan

log = logging.getLogger(__name__)
_START_S = 60.0
_MAIN = "from relayd.daemon.worker import serve; serve()"


class Worker:
    """Runs one job at a time. `wake` is called, from another thread, when there is something to collect."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self.busy = False
        self.restarts = 0
        self.problem: str | None = None
        self._wake = wake
        self._jobs: SimpleQueue[SolveRequest | None] = SimpleQueue()
        self._answers: SimpleQueue[tuple[SolveRequest, Plan | None]] = SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = Event()
        self._thread = Thread(target=self._supervise, name="worker", daemon=True)
        self._thread.start()

    def submit(self, job: SolveRequest) -> None:
        self.busy = True
        self._jobs.put(job)

    def collect(self) -> tuple[SolveRequest, Plan | None] | None:
        """The finished job, with None for its plan if the process failed."""
        with suppress(Empty):
            answer = self._answers.get_nowait()
            self.busy = False
            return answer
        return None

    def close(self) -> None:
        self._closed.set()
        self._jobs.put(None)
        if process := self._process:
            process.kill()
        self._thread.join(1)

    def _supervise(self) -> None:
        failures = 0
        self._exchange(None)  # so that OR-Tools is loaded before it is needed
        while job := self._jobs.get():
            plan = self._exchange(job)
            failures = 0 if plan else min(failures + 1, 8)
            if failures > 1:
                self._closed.wait(min(2.0**failures / 8, 30))
            self._answers.put((job, plan))
            self._wake()
        self._reap()

    def _exchange(self, job: SolveRequest | None) -> Plan | None:
        try:
            if not self._process and not self._closed.is_set():
                # A session of its own keeps the terminal's Ctrl-C from it. It ends when its input does.
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _MAIN],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    start_new_session=True,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
                )
                self._call(None, _START_S)
            # OR-Tools has been known to overshoot its limit without end.
            plan: Plan | None = self._call(job, 1.5 * job.time_limit + 2) if job else None
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            status = self._reap()
            if not self._closed.is_set():
                self.restarts += 1
                self.problem = (
                    f"the solver's process died or hung ({error if status is None else f'exit {status}'})"
                )
                log.error("%s; quick plans go on, and it will be started again", self.problem)
            return None
        self.problem = None
        return plan

    def _call(self, job: SolveRequest | None, limit_s: float) -> Any:
        process = self._process
        if not (process and process.stdin and process.stdout) or self._closed.is_set():
            raise EOFError
        timer = Timer(limit_s, process.kill)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        finally:
            timer.cancel()

    def _reap(self) -> int | None:
        process, self._process = self._process, None
        if not process:
            return None
        with suppress(OSError), process:
            process.kill()
        return process.wait()


def serve() -> None:
    """The process's side."""
    os.nice(5)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the answers
    import relayd.solver.cpsat
    import relayd.solver.subsets  # noqa: F401

    with suppress(EOFError, BrokenPipeError), answers:
        while True:
            job = pickle.load(sys.stdin.buffer)
            pickle.dump(job and job.run(), answers)
            answers.flush()
