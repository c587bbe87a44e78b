"""Uses whichever relayd is importable as its users do: by its command and its sockets."""

import io
import json
import os
import runpy
import select
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import zmq

from tests.release.compare import RECORDED

PATIENCE_S = 30


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def relayd(*arguments, **env):
    """`python -m relayd`, but in this process, which saves half a second each time."""
    out, err, code = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), io.StringIO(), 0
    clean = {name: value for name, value in os.environ.items() if not name.startswith("RELAYD_")}
    with (
        mock.patch.object(sys, "argv", ["relayd", *map(str, arguments)]),
        mock.patch.object(sys, "excepthook", sys.excepthook),  # typer replaces it
        mock.patch.dict(os.environ, clean | {name: str(value) for name, value in env.items()}, clear=True),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            runpy.run_module("relayd", run_name="__main__")
        except SystemExit as end:
            code = end.code or 0
    out.flush()
    return Outcome(code, out.buffer.getvalue().decode(), err.getvalue())


def relayd_json(*arguments):
    """What a command that must succeed prints with `--json`."""
    outcome = relayd(*arguments, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


def exported(journal, output, *options):
    """The text that `export` writes to the file `output`."""
    outcome = relayd("export", journal, "-o", output, *options)
    assert outcome.code == 0, outcome.err
    return output.read_text(encoding="utf-8")


class Site(NamedTuple):
    """A configuration on private sockets, whose state folder is the one that holds it."""

    config: Path
    control: str
    broadcast: str


def configure(folder, **keys):
    """Write a configuration with these keys into `folder`."""
    site = Site(folder / "relayd.yaml", f"ipc://{folder}/control", f"ipc://{folder}/broadcast")
    places = {"control": site.control, "broadcast": site.broadcast, "state_dir": str(folder)}
    site.config.write_text(json.dumps(places | keys))
    return site


@contextmanager
def private_folder():
    """A temporary folder whose path leaves room for a socket's, which has 107 bytes at most."""
    parent = None if len(os.fsencode(tempfile.gettempdir())) < 60 else "/tmp"
    with tempfile.TemporaryDirectory(prefix="relayd-", dir=parent) as name:
        yield Path(name)


@contextmanager
def running(*arguments, env=None, **pipes):
    """`python -m relayd` in a process of its own, which is ended when the block is left."""
    command = [sys.executable, "-P", "-m", "relayd", *map(str, arguments)]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)} | (env or {})
    with subprocess.Popen(command, env=env, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(PATIENCE_S)
            finally:
                process.kill()


@contextmanager
def launched(config, env=None):
    """A daemon that has said that it is ready, as it does to systemd."""
    with private_folder() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
        notices.bind(str(folder / "notify"))
        env = {"NOTIFY_SOCKET": str(folder / "notify")} | (env or {})
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}  # its output ends if it dies
        with running("run", "--until-eof", "--config", config, env=env, **pipes) as process:
            ready, _, _ = select.select([notices, process.stdout], [], [], 2 * PATIENCE_S)
            assert notices in ready, "the daemon did not start"
            yield process


@contextmanager
def daemon(**keys):
    """A real daemon with a fresh state folder."""
    with private_folder() as folder:
        site = configure(folder, **keys)
        with launched(site.config):
            yield site


def free_address():
    """A loopback address and port that nobody is using."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def raw_socket(kind):
    """A ZeroMQ socket that raises rather than wait for ever."""
    with zmq.Context() as context, context.socket(kind) as raw:
        raw.linger, raw.rcvtimeo = 0, 1000 * PATIENCE_S
        yield raw


def ask(endpoint, request, kind=zmq.REQ):
    """The reply to a request, which is an object or raw text."""
    with raw_socket(kind) as raw:
        raw.connect(endpoint)
        raw.send_string(request if isinstance(request, str) else json.dumps(request))
        return raw.recv_json()


def broadcast(endpoint, wanted):
    """The first broadcast for which `wanted` holds."""
    until = time.monotonic() + PATIENCE_S
    with raw_socket(zmq.SUB) as raw:
        raw.subscribe(b"schedule")
        raw.connect(endpoint)
        while True:
            topic, body = raw.recv_multipart()
            assert topic == b"schedule"
            if wanted(schedule := json.loads(body)):
                return schedule
            assert time.monotonic() < until, f"the schedule is still {schedule}"


def restore_journal(version, folder):
    """Put the journal that the released daemon wrote into `folder`."""
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        db.executescript((RECORDED / version / "journal.sql").read_text(encoding="utf-8"))
