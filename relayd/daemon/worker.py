"""The process that runs the solver and users' schedulers, and the thread that waits for it."""

import importlib
import logging
import os
import socket
import struct
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import NamedTuple

from relayd.control.planner import Answer, Job

log = logging.getLogger(__name__)
_START_S = 60.0
"""Loading OR-Tools takes a second, and far longer from a cold disk on a busy machine."""
_OVERSHOOT, _GRACE_S = 1.5, 2.0
"""OR-Tools has been known to overshoot its limit without end. Past this factor and time it counts as hung."""
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0
"""Between failures in a row, so that a process which cannot start does not take a core."""
_CHECK_S = 1.0
"""An idle process is asked this often whether it is alive, so that it is replaced before it is needed."""
_NICENESS = 5
"""The loop comes first when the two share a core."""
_MAIN = "from relayd.daemon.worker import serve; serve()"


class Finished(NamedTuple):
    """A finished request. Its plan is None if the process failed."""

    request: Job
    plan: Answer | None


class Worker:
    """Runs one request at a time. `wake` is called, from another thread, when there is an answer."""

    def __init__(self, wake: Callable[[], None]) -> None:
        self.busy = False
        self.restarts = 0
        self.problem: str | None = None
        self._wake = wake
        self._requests: SimpleQueue[Job | None] = SimpleQueue()
        self._answers: SimpleQueue[Finished] = SimpleQueue()
        self._process: _Process | None = None
        self._closed = Event()
        self._thread = Thread(target=self._supervise, name="worker", daemon=True)
        self._thread.start()

    def submit(self, request: Job) -> None:
        """Start on a request. It is `busy` until the answer has been collected."""
        self.busy = True
        self._requests.put(request)

    def collect(self) -> Finished | None:
        """The answer, if it is there."""
        try:
            answer = self._answers.get_nowait()
        except Empty:
            return None
        self.busy = False
        return answer

    def close(self) -> None:
        """End the process, even in the middle of a solve."""
        self._closed.set()
        self._requests.put(None)
        process = self._process
        if process:
            process.kill()
        self._thread.join(_GRACE_S)

    def _supervise(self) -> None:
        pause_s = 0.0
        self._run(None)  # so that OR-Tools is loaded before it is needed
        while not self._closed.is_set():
            try:
                request = self._requests.get(timeout=_CHECK_S)
            except Empty:
                request = None
            plan = self._run(request)
            if self.problem:
                self._closed.wait(pause_s)
                pause_s = min(max(2 * pause_s, _SHORTEST_PAUSE_S), _LONGEST_PAUSE_S)
            else:
                pause_s = 0.0
            if request:
                self._answers.put(Finished(request, plan))
                self._wake()
        self._reap()

    def _run(self, request: Job | None) -> Answer | None:
        """Start the process if there is none, and have it solve the request, or show that it is alive."""
        try:
            if not self._process:
                self._process = _Process()
                # `close` kills only a process that it can see.
                if self._closed.is_set():
                    return None
                self._process.ask(None, _START_S)
            time_limit_s = request.time_limit if request else 0.0
            plan = self._process.ask(request, _OVERSHOOT * time_limit_s + _GRACE_S)
        except (OSError, EOFError) as error:
            status = self._reap()
            if not self._closed.is_set():
                self.restarts += 1
                cause = error if status is None else f"exit {status}"
                self.problem = f"the solver's process died or hung ({cause})"
                log.error("%s; quick plans go on, and it will be started again", self.problem)
            return None
        self.problem = None
        return plan

    def _reap(self) -> int | None:
        process, self._process = self._process, None
        return process.end() if process else None


class _Process:
    """Not a `multiprocessing.Process`: that would run the main module again, and add a third process."""

    def __init__(self) -> None:
        self._pipe, far_end = Pipe()
        with far_end:
            # A session of its own keeps the terminal's Ctrl-C from it. It ends when its input does.
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-c", _MAIN],
                stdin=far_end.fileno(),
                stdout=2,
                start_new_session=True,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)},
            )
        self.kill = self._child.kill

    def ask(self, request: Job | None, limit_s: float) -> Answer | None:
        """Raises `OSError` or `EOFError` if the process dies, or keeps us waiting for `limit_s`."""
        # `poll` alone would not do: a process can also hang while a long message is half way across.
        timeval = struct.pack("ll", *divmod(int(1e6 * limit_s), 10**6))
        with socket.socket(fileno=os.dup(self._pipe.fileno())) as same:
            for option in (socket.SO_SNDTIMEO, socket.SO_RCVTIMEO):
                same.setsockopt(socket.SOL_SOCKET, option, timeval)
        self._pipe.send(request)
        # A SIGCONT starts the socket's timeout afresh, so a daemon that is throttled would wait for ever.
        if not self._pipe.poll(limit_s):
            raise TimeoutError
        plan: Answer | None = self._pipe.recv()
        return plan

    def end(self) -> int:
        """Returns the exit status."""
        self.kill()
        self._pipe.close()
        return self._child.wait()


def serve() -> None:
    """The process's side. It answers None with None, which shows that it is ready."""
    os.nice(_NICENESS)
    with suppress(ImportError):  # the plans then say that OR-Tools is missing
        importlib.import_module("relayd.solver.ortools_stages")
    with suppress(EOFError, ConnectionError), Connection(sys.stdin.fileno()) as pipe:
        while True:
            request: Job | None = pipe.recv()
            pipe.send(request.run() if request else None)
