"""`relayd demo --ip` as a real process, for the tests and the benchmark."""

import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import Any

DEST_ADDRESS = "10.55.0.1"
PATIENCE_S = 100


def new_prefix() -> str:
    return f"test{os.urandom(4).hex()}"


def namespaces(prefix):
    return sorted(path.name for path in Path("/run/netns").glob(f"{prefix}-*"))


class IpDemo:
    def __init__(self, process, prefix, said):
        self.process, self.prefix, self.said = process, prefix, said

    @contextmanager
    def started(self, node, *command):
        """A program in a node's namespace."""
        inside = ["ip", "netns", "exec", f"{self.prefix}-{node}", *map(str, command)]
        with subprocess.Popen(inside, stdout=subprocess.PIPE, text=True) as process:
            try:
                yield process
            finally:
                process.kill()

    def run(self, node, *command):
        with self.started(node, *command) as process:
            output = process.communicate(timeout=PATIENCE_S)[0]
        assert process.returncode == 0, output
        return output

    def wait_for(self, user: str) -> None:
        """Until its packets get through."""
        self.run(user, "ping", "-c", 1, "-i", 0.2, "-w", PATIENCE_S, DEST_ADDRESS)

    @contextmanager
    def iperf3(self, user, *options, port=5201):
        """Starts a transfer, and gives what waits for its end and returns the client's report."""
        serve = "iperf3", "--server", "--one-off", "--forceflush", "--format", "m", "--interval", 0.25
        with self.started("dest", *serve, "-p", port) as server:
            next(line for line in server.stdout if "listening" in line)
            with self.started(user, "iperf3", "--json", "-c", DEST_ADDRESS, "-p", port, *options) as client:
                yield lambda: json.loads(client.communicate(timeout=PATIENCE_S)[0])

    def stop(self, how: int = signal.SIGINT) -> Any:
        """The run's results."""
        self.process.send_signal(how)
        output, complaints = self.process.communicate(timeout=PATIENCE_S)
        assert self.process.returncode == 0, complaints
        return json.loads(output)


def ping_times_ms(output: str) -> list[float]:
    return [float(each) for each in re.findall(r"time=([\d.]+) ms", output)]


@contextmanager
def ip_demo(*options, prefix=None):
    prefix = prefix or new_prefix()
    command = [sys.executable, "-m", "relayd", "demo", "--ip", "--ip-prefix", prefix, "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*command, *map(str, options)], **pipes) as process:
        try:
            said = ""
            while "--client" not in said:
                line = process.stderr.readline()
                assert line, said
                said += line
            yield IpDemo(process, prefix, said)
        finally:
            process.terminate()
