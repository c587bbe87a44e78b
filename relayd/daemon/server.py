"""Puts the daemon's parts together, and runs its loop."""

import gc
import logging
import os
import resource
import secrets
import signal
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from math import ceil
from pathlib import Path

import zmq

from relayd.config import Config
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.health.lag import LONGEST_SLEEP_S
from relayd.control.status import describe
from relayd.daemon import logs
from relayd.daemon.checks import risks
from relayd.daemon.memory import returning_freed_memory
from relayd.daemon.publisher import Publisher
from relayd.daemon.recorder import Recorder
from relayd.daemon.reload import channel
from relayd.daemon.reload.fallback import Fallback
from relayd.daemon.reload.reloader import Reloader
from relayd.daemon.requests.handler import RequestHandler
from relayd.daemon.requests.intake import Intake
from relayd.daemon.requests.status_queue import Receiver, Snapshot, StatusQueue
from relayd.daemon.systemd import Systemd
from relayd.daemon.wakeup import Wakeup
from relayd.daemon.worker import Worker
from relayd.journal.writer import Journal
from relayd.protocol.sockets import Socket

log = logging.getLogger(__name__)
_MAX_OPEN_FILES = 65_536
"""Each node takes two, so the usual limit of 1,024 is too low."""
_STDIN = 0
_SAME_MOMENT_S = 0.0005


def clock() -> Now:
    """The present, on both clocks."""
    while True:
        now = Now(time.monotonic(), time.time_ns() // 1000)
        if time.monotonic() - now.s < _SAME_MOMENT_S:  # a stall between the two would look like a clock step
            return now


def run(path: Path | None, until_eof: bool = False) -> None:
    """Serve until SIGTERM or SIGINT, or with `until_eof` until standard input closes."""
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard_limit, _MAX_OPEN_FILES), hard_limit))
    with logs.logging_to_stderr(), returning_freed_memory(), ExitStack() as stack:
        Server(stack, path).serve(until_eof)


class Server:
    """A daemon with the configuration file at `path`. All that it opens ends with `stack`."""

    def __init__(self, stack: ExitStack, path: Path | None) -> None:
        self._stopping = self._got_sighup = False
        self._systemd, self._wakeup, self._fallback = Systemd(), Wakeup(stack), Fallback()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        listeners, problem = self._fallback.start(stack, path)
        self._listeners, config = listeners, listeners.config
        logs.set_level(config.log_level)

        now, run_name = clock(), secrets.token_hex(4)
        self._journal = Journal(config.state_path(), run_name, now.s, config.journal_mb)
        self._controller = Controller(config.settings(), run_name, now, self._journal.existed)
        self._recorder = Recorder(self._journal, self._controller, now)
        self._recorder.commit_ms = config.journal_commit_ms
        stack.callback(self._journal.close)
        self._worker = Worker(self._wakeup.wake)
        stack.callback(self._worker.close)
        self._statuses = StatusQueue(self._snapshot)
        self._intake = Intake(listeners, self._controller.health.lag)
        self._requests = RequestHandler(listeners.control, self._controller, self._recorder, self._statuses)
        self._publisher = Publisher(listeners, self._controller, self._recorder)
        if listeners.metrics:
            listeners.metrics.ask = self._ask_from_another_thread

        self._reloader = Reloader(
            path, listeners, self._systemd, self._fallback, self._apply, self._wakeup.wake
        )
        self._reload_socket = channel.listen(stack)
        self._reloader.note(problem)
        if problem:
            self._reloader.request()  # the file may have been mended since

    def serve(self, until_eof: bool) -> None:
        """Run the loop until it is told to stop."""
        control, broadcast = self._listeners.control, self._listeners.broadcast
        requests, publisher, statuses = self._requests, self._publisher, self._statuses
        intake, health = self._intake, self._controller.health
        handlers = self._handlers(until_eof)
        poller = zmq.Poller()
        for source in (control, broadcast, self._wakeup.descriptor, *handlers):
            poller.register(source, zmq.POLLIN)
        gc.freeze()  # a full collection would otherwise walk every module's objects, in the loop
        self._announce()
        now = clock()
        health.follow_loop(now)
        due_s, deciding_s = now.s, 0.0
        while not self._stopping:
            was_empty = not intake.has_requests()
            is_unused = was_empty and not (health.nodes.by_name or self._controller.estimates.snrs)
            if not is_unused:
                due_s = min(due_s, now.s + LONGEST_SLEEP_S)
            ready = dict(poller.poll(ceil(1000 * max(due_s - now.s, 0))))
            woke = clock()

            # From here to the tick is the path from a report to its schedule. All that can wait comes after.
            if is_unused:
                health.lag.rested(min(max(due_s, now.s), woke.s))
            health.follow_loop(woke)
            if was_empty:
                health.lag.found_empty(woke.s)
            if control in ready:
                for incoming in intake.batch(deciding_s):
                    requests.serve(incoming, clock())
            if broadcast in ready:
                publisher.read_subscriptions(woke.s)
            if self._wakeup.descriptor in ready:
                self._wakeup.clear()
                self._collect_plan()
            now = clock()
            publisher.tick(now, woke.s)
            deciding_s = time.monotonic() - now.s

            self._submit_request()
            for source in ready.keys() & handlers.keys():
                handlers[source]()
            if self._got_sighup:
                self._got_sighup = False
                self._reloader.request()
            self._reloader.step(now)
            now = clock()
            health.follow_loop(now)
            self._recorder.keep_up(now)
            if now.s >= statuses.due_s:
                statuses.answer(now)
            release_s = requests.release(now)
            self._systemd.keep_alive(now.s)
            now = clock()
            due_s = min(
                now.s + self._controller.idle_s(now),
                publisher.due_s,
                self._recorder.due_s,
                statuses.due_s,
                release_s,
                self._systemd.ping_at_s,
            )
        self._stop()

    def _handlers(self, until_eof: bool) -> dict[Socket | int, Callable[[], None]]:
        """What to do when each of the sources that are not urgent is readable."""
        handlers: dict[Socket | int, Callable[[], None]] = {self._listeners.zap: self._authenticate}
        if self._reload_socket:
            handlers[self._reload_socket.fileno()] = partial(self._accept_reload, self._reload_socket)
        if until_eof:
            handlers[_STDIN] = self._read_stdin
        return handlers

    def _announce(self) -> None:
        config = self._listeners.config
        log.info(
            "ready, %s keys: requests go to %s, schedules come from %s, and the state is in %s",
            "with" if self._listeners.authenticator else "without",
            config.control,
            config.broadcast,
            config.state_path(),
        )
        for warning in risks(config):
            log.warning("%s", warning)
        self._systemd.ready(self._reloader.problem)

    def _stop(self) -> None:
        self._systemd.stopping()
        log.info("stopping")
        self._fallback.discard()
        self._recorder.save_soon()
        self._recorder.keep_up(clock())

    def _submit_request(self) -> None:
        if not self._worker.busy:
            request = self._controller.planner.take_job()
            if request:
                self._worker.submit(request)

    def _collect_plan(self) -> None:
        answer = self._worker.collect()
        if answer:
            self._controller.answer(answer.request, answer.plan)

    def _authenticate(self) -> None:
        zap, authenticator = self._listeners.zap, self._listeners.authenticator
        if authenticator:
            zap.send_multipart(authenticator.authenticate(zap.recv_multipart()))

    def _accept_reload(self, listener: socket.socket) -> None:
        caller = channel.accept(listener)
        if caller:
            self._reloader.request(caller)

    def _read_stdin(self) -> None:
        if not os.read(_STDIN, 4096):
            self._stopping = True

    def _apply(self, config: Config, now: Now) -> None:
        self._controller.configure(config.settings(), now)
        self._recorder.add_settings(now)
        self._journal.max_mb = config.journal_mb
        self._recorder.commit_ms = config.journal_commit_ms
        logs.set_level(config.log_level)

    def _snapshot(self, now: Now) -> Snapshot:
        controller, requests, journal = self._controller, self._requests, self._journal
        problems = [problem for problem in (self._reloader.problem, self._worker.problem) if problem]
        status = describe(
            controller, now, requests.reports, dict(requests.refusals), problems + journal.problems()
        )
        counts = {
            "overtaken_reports": requests.overtaken,
            "skipped_reports": self._intake.skipped,
            "worker_restarts": self._worker.restarts,
            "journal_lost_events": journal.lost,
            "journal_thinned_events": journal.thinned,
        }
        return Snapshot(status, counts)

    def _ask_from_another_thread(self, receiver: Receiver) -> None:
        self._statuses.ask(receiver)
        self._wakeup.wake()

    def _on_signal(self, number: int, _: object) -> None:
        if number == signal.SIGHUP:
            self._got_sighup = True
        else:
            self._stopping = True
