"""The daemon's life: start, loop, reload and stop."""

import gc
import logging
import os
import resource
import secrets
import signal
import socket
import time
from contextlib import ExitStack, suppress
from math import ceil
from pathlib import Path

import zmq

from relayd.config import Config, load_config
from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.daemon.allocator import returning_freed_memory
from relayd.daemon.authenticator import Authenticator
from relayd.daemon.logs import logging_to_stderr
from relayd.daemon.publisher import Publisher
from relayd.daemon.requests import RequestHandler
from relayd.daemon.systemd import Systemd
from relayd.daemon.worker import Worker
from relayd.errors import InputError
from relayd.journal.writer import Journal
from relayd.protocol.codec import encode
from relayd.protocol.endpoints import host_and_port
from relayd.protocol.keys import KeyFileError
from relayd.protocol.sockets import bind, bind_failure, claim_state

log = logging.getLogger(__name__)
_FLUSH_S = 0.2


def clock() -> Now:
    return Now(time.monotonic(), time.time_ns() // 1000)


def load(path: Path | None) -> tuple[Config, Authenticator | None]:
    config = load_config(path)
    return config, Authenticator(Path(config.keys_dir)) if config.keys_dir else None


def run(path: Path | None, until_eof: bool = False) -> None:
    """Serve until SIGTERM or SIGINT, or with `until_eof` until standard input closes."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))  # two for each node
    with logging_to_stderr(), returning_freed_memory(), ExitStack() as stack:
        Server(stack, path).serve(until_eof)


class Server:
    def __init__(self, stack: ExitStack, path: Path | None) -> None:
        self._path, self._systemd = path, Systemd()
        self._stopping = self._reloading = False
        self._reload_problem: str | None = None
        self._alarm, self._bell = (stack.enter_context(end) for end in socket.socketpair())
        self._bell.setblocking(False)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._on_signal)
        stack.callback(
            signal.set_wakeup_fd, signal.set_wakeup_fd(self._bell.fileno(), warn_on_full_buffer=False)
        )

        config, gate = load(path)
        self._config = config
        logging.getLogger("relayd").setLevel(config.log_level.upper())
        claim_state(stack, config.state_path())
        context = zmq.Context()
        stack.callback(context.term)
        # Bound first: until it is there, ZeroMQ lets any key in.
        self._zap = stack.enter_context(context.socket(zmq.REP))
        self._zap.linger = 0
        if gate:
            self._zap.bind("inproc://zeromq.zap.01")
        secret = gate.secret if gate else None
        control = bind(stack, context, "control", config.control, secret)
        broadcast = bind(stack, context, "broadcast", config.broadcast, secret)

        now, run_id = clock(), secrets.token_hex(4)
        self._journal = journal = Journal(config.state_path(), run_id, now.s, config.journal_mb)
        self._controller = controller = Controller(config.settings(), run_id, now, journal.existed)
        self._desk = RequestHandler(control, controller, journal, gate, self._problems)
        self._publisher = Publisher(broadcast, controller, journal)
        if memory := journal.start():
            controller.restore(memory, now)
            log.info(
                "restored %d estimates, and the settings %s",
                len(controller.estimates.snrs),
                controller.overrides,
            )
        stack.callback(journal.close)
        journal.record(b"settings", encode(controller.settings), now)
        self._worker = Worker(self._wake)
        stack.callback(self._worker.close)
        if config.metrics:
            self._start_metrics(stack, config.metrics)

    def serve(self, until_eof: bool) -> None:
        config, controller, desk, publisher = self._config, self._controller, self._desk, self._publisher
        poller, alarm = zmq.Poller(), self._alarm.fileno()
        for source in (desk.socket, publisher.socket, self._zap, alarm, *[0] * until_eof):
            poller.register(source, zmq.POLLIN)
        gc.freeze()  # a full collection would otherwise walk every module's objects, in the loop
        keys = "with keys" if desk.gate else "without keys"
        places = config.control, config.broadcast, config.state_path()
        log.info("ready, %s: control %s, broadcast %s, state %s", keys, *places)
        self._systemd.ready()
        idle_s = flush_s = 0.0
        while not self._stopping:
            ready = dict(poller.poll(ceil(1000 * idle_s)))
            woke_s = time.monotonic()
            if desk.socket in ready:
                desk.serve(clock)
            if alarm in ready:
                self._alarm.recv(4096)
                self._collect()
            publisher.tick(now := clock(), woke_s, publisher.socket in ready)

            if not self._worker.busy and (job := controller.planner.take_job()):
                self._worker.submit(job)
            if self._zap in ready and desk.gate:
                self._zap.send_multipart(desk.gate.authenticate(self._zap.recv_multipart()))
            if self._reloading:
                self._reload(now)
            self._stopping |= 0 in ready and not os.read(0, 4096)
            if now.s >= flush_s or (desk.held and desk.held[-1][0] > self._journal.flushes):
                flush_s = now.s + _FLUSH_S
                if self._journal.waiting or desk.held:
                    self._journal.flush(controller.remember(now))
            desk.release(now)
            self._systemd.keep_alive(now.s)
            now = clock()
            due_s = min(flush_s, self._systemd.ping_at_s, publisher.due_s) - now.s
            idle_s = max(0, min(controller.idle_s(now), 0.002 if desk.held else 1, due_s))
        self._systemd.stopping()
        log.info("stopping")
        self._journal.flush(controller.remember(clock()))

    def _collect(self) -> None:
        if finished := self._worker.collect():
            job, plan = finished
            if plan:
                self._controller.answer(job, plan)
            else:
                self._controller.planner.retry(job)

    def _reload(self, now: Now) -> None:
        self._reloading = False
        self._systemd.reloading()
        try:
            config, gate = load(self._path)
            if fixed := _needing_restart(self._config, self._desk.gate, config, gate):
                raise InputError(f"a change of {', '.join(fixed)} needs a restart")
            self._controller.configure(config.settings(), now)
        except (InputError, KeyFileError) as error:
            self._reload_problem = f"the last reload was refused, and the old configuration stays: {error}"
            log.error("%s", self._reload_problem)
        else:
            self._config, self._desk.gate, self._reload_problem = config, gate, None
            self._journal.most_mb = config.journal_mb
            logging.getLogger("relayd").setLevel(config.log_level.upper())
            self._journal.record(b"settings", encode(self._controller.settings), now)
            log.info("reloaded the configuration")
        self._systemd.ready(self._reload_problem or "")

    def _start_metrics(self, stack: ExitStack, address: str) -> None:
        from relayd.daemon.metrics import Metrics

        def counts() -> dict[str, int]:
            return {
                "reports": self._desk.reports,
                "overtaken_reports": self._desk.overtaken,
                "worker_restarts": self._worker.restarts,
                "journal_lost_events": self._journal.lost,
            }

        try:
            metrics = Metrics(*host_and_port("metrics", address), self._desk.refusals, counts)
        except OSError as error:
            raise bind_failure("metrics", address, error.errno or 0) from None
        stack.callback(metrics.close)
        self._publisher.on_decision = metrics.decided

    def _problems(self) -> list[str]:
        return [*filter(None, (self._reload_problem, self._worker.problem)), *self._journal.problems()]

    def _on_signal(self, number: int, _: object) -> None:
        if number == signal.SIGHUP:
            self._reloading = True
        else:
            self._stopping = True

    def _wake(self) -> None:
        with suppress(OSError):
            self._bell.send(b"\0")


def _needing_restart(
    old: Config, old_gate: Authenticator | None, new: Config, new_gate: Authenticator | None
) -> list[str]:
    fixed = ("control", "broadcast", "metrics", "state_dir")
    changed = [key for key in fixed if getattr(old, key) != getattr(new, key)]
    if (old_gate and old_gate.secret) != (new_gate and new_gate.secret):
        changed.append("the daemon's own key")
    return changed
