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

from relayd.protocol import Client, NoReply


@contextmanager
def private_folder() -> Iterator[Path]:
    """With a path that is short enough for sockets."""
    parent = tempfile.gettempdir()
    with tempfile.TemporaryDirectory(
        prefix="relayd-", dir=parent if len(os.fsencode(parent)) < 60 else "/tmp"
    ) as name:
        yield Path(name)


@contextmanager
def launched(
    config: Path,
    program: Sequence[str] = ("-m", "relayd"),
    stderr: int | None = None,
    env: Mapping[str, str] = {},
) -> Iterator[tuple[subprocess.Popen[bytes], socket.socket]]:
    """A daemon that is ready, and the socket that it takes for systemd's. It ends when this process does."""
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
                ready, _, _ = select.select([notices.fileno(), process.stdout.fileno()], [], [], 60)
                if notices.fileno() not in ready:
                    raise NoReply("the daemon did not start")
                notices.recv(4096)
                yield process, notices
            finally:
                process.terminate()
                try:
                    process.wait(10)
                except subprocess.TimeoutExpired:
                    process.kill()


@contextmanager
def private_daemon(settings: Mapping[str, object]) -> Iterator[Callable[[], Client]]:
    """A daemon on sockets that only this user can reach, and what makes connections to it."""
    with private_folder() as folder:
        control, broadcast = f"ipc://{folder}/control", f"ipc://{folder}/broadcast"
        places = {"control": control, "broadcast": broadcast, "state_dir": "state", "log_level": "error"}
        (config := folder / "relayd.yaml").write_text(json.dumps({**places, "journal_mb": 50, **settings}))
        with launched(config):
            yield partial(Client, control, broadcast)
