"""Starts a daemon as a child process."""

import json
import os
import select
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from relayd.protocol import Client, NoReply

_LONGEST_PARENT_BYTES = 60
"""A socket's path has 107 bytes at most, and the folder's own name and the socket's need the rest."""
_START_S, _STOP_S = 60, 10


class Launched(NamedTuple):
    """A daemon that is ready, and the socket on which its notifications for systemd arrive."""

    process: subprocess.Popen[bytes]
    notices: socket.socket


@contextmanager
def private_folder() -> Iterator[Path]:
    """A temporary folder whose path is short enough for sockets."""
    parent = tempfile.gettempdir()
    if len(os.fsencode(parent)) >= _LONGEST_PARENT_BYTES:
        parent = "/tmp"
    with tempfile.TemporaryDirectory(prefix="relayd-", dir=parent) as name:
        yield Path(name)


@contextmanager
def launched(
    config: Path,
    program: Sequence[str] = ("-m", "relayd"),
    stderr: int | None = None,
    env: Mapping[str, str] = {},
) -> Iterator[Launched]:
    """Run a daemon until the block is left, or this process ends.

    Args:
        config: Its configuration file.
        program: What Python is given to run relayd's command line.
        stderr: Where its log goes, if not to our own standard error.
        env: Variables to add to its environment.
    """
    with private_folder() as folder, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
        notices.bind(str(folder / "notify"))
        with subprocess.Popen(
            [sys.executable, "-P", *program, "run", "--until-eof", "--config", str(config)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,  # it prints nothing, so this becomes readable only at its end
            stderr=stderr,
            start_new_session=True,
            env={
                **os.environ,
                "PYTHONPATH": os.pathsep.join(sys.path),
                "NOTIFY_SOCKET": str(folder / "notify"),
                **env,
            },
        ) as process:
            try:
                assert process.stdout
                ready, _, _ = select.select([notices.fileno(), process.stdout.fileno()], [], [], _START_S)
                if notices.fileno() not in ready:
                    raise NoReply("the daemon did not start")
                notices.recv(4096)
                yield Launched(process, notices)
            finally:
                process.terminate()
                try:
                    process.wait(_STOP_S)
                except subprocess.TimeoutExpired:
                    process.kill()


@contextmanager
def private_daemon(settings: Mapping[str, object]) -> Iterator[Callable[[], Client]]:
    """Run a daemon on sockets that only this user can reach, and give a function that connects to it."""
    with private_folder() as folder:
        control, broadcast = f"ipc://{folder}/control", f"ipc://{folder}/broadcast"
        places = {"control": control, "broadcast": broadcast, "state_dir": "state", "log_level": "error"}
        config = folder / "relayd.yaml"
        # JSON is YAML, except for its way of escaping a character beyond 16 bits.
        config.write_text(json.dumps({**places, "journal_mb": 50, **settings}, ensure_ascii=False), "utf-8")
        with launched(config):
            yield partial(Client, control, broadcast)
