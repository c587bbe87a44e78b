import logging
import subprocess

import pytest

from relayd.daemon.logs import FloodLimit, log_notice
from relayd.protocol.messages import Notice
from tests.support import eventually, running


@pytest.fixture
def limited(caplog):
    caplog.set_level(logging.INFO, "relayd")
    limit = FloodLimit(window_s=1)
    caplog.handler.addFilter(limit)
    yield caplog
    caplog.handler.removeFilter(limit)


def test_a_flood_of_one_kind_hides_no_trouble_and_is_summed_up(limited):
    for number in range(300):
        log_notice(Notice(0, "join", f"n{number} has joined"))
        log_notice(Notice(0, "trouble", f"n{number} is quiet", trouble="quiet"))
    log_notice(Notice(0, "trouble", "the clock of ue1 is off", trouble="clock"))
    assert (
        "relayd.daemon.logs",
        logging.WARNING,
        "trouble: the clock of ue1 is off",
    ) in limited.record_tuples
    eventually(lambda: limited.text.count("more like this") == 2)
    assert "200 more like this were not logged: join: n100 has joined" in limited.messages
    assert len(limited.messages) == 100 + 100 + 1 + 2


def test_a_log_that_nobody_reads_stalls_neither_the_caller_nor_its_exit():
    program = """
import logging
from relayd.daemon.logs import logging_to_stderr
with logging_to_stderr():
    for number in range(3000):
        logging.getLogger("relayd").error(f"{number:01000}")
"""
    with running("-c", program, stderr=subprocess.PIPE) as process:
        assert process.wait(60) == 0
