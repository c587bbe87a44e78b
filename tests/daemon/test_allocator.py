import platform
import subprocess

import psutil
import pytest

from tests.support import eventually, running

# As the journal's queue does behind a slow disk: 60 MB of rows come and go, and a few later blocks stay.
BACKLOG = """
import sys
from relayd.daemon.memory import returning_freed_memory
with returning_freed_memory():
    rows = [b"x" * (5000 + number % 2) for number in range(12_000)]
    kept = rows[99::100]
    print(flush=True)
    input()
    del rows
    sys.stdin.read()
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_the_memory_of_a_backlog_is_given_back():
    with running("-c", BACKLOG, stdin=subprocess.PIPE) as process:
        process.stdout.readline()
        memory = psutil.Process(process.pid).memory_info
        peak = memory().rss
        print(file=process.stdin, flush=True)
        eventually(lambda: memory().rss < peak - 50e6)
        assert process.poll() is None
