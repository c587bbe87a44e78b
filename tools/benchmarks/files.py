"""The file readers' part of the benchmark."""

import tempfile
import time
import tracemalloc
from argparse import Namespace
from pathlib import Path

from benchmarks.solver import Rows
from relayd.control.settings.types import Settings
from relayd.inputs.links.options import LinkOptions
from relayd.inputs.links.reader import read_trace
from tests.inputs.generated import write_k7


def traces(_: Namespace) -> Rows:
    """Reading one channel of a generated K7 file."""
    yield "rows", "seconds", "peak of Python's memory, MB"
    options = LinkOptions(relay="5", dest="31", channel=11)
    with tempfile.TemporaryDirectory() as folder:
        for rows in (110_000, 1_100_000):
            path = Path(folder) / "trace.k7.gz"
            write_k7(path, rows)
            began = time.perf_counter()
            read_trace(path, options, Settings())
            seconds = time.perf_counter() - began
            tracemalloc.start()
            read_trace(path, options, Settings())
            yield rows, f"{seconds:.2f}", f"{tracemalloc.get_traced_memory()[1] / 1e6:.2f}"
            tracemalloc.stop()


PARTS = {"traces": traces}
