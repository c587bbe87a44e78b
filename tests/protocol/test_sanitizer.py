from decimal import Decimal
from math import inf, nan

import numpy as np
import pytest

from relayd.protocol import Delivered, Link, Queue, Refusal
from relayd.protocol.codec import decode_request
from relayd.protocol.messages import Report
from relayd.protocol.sanitizer import ReportSanitizer, encode_plain

GOOD = Link("good", "dest", 5.0)


def as_the_daemon_reads(links=(), node="dest", **fields):
    report = Report(v=1, node=node, links=list(links), **fields)
    return decode_request(encode_plain(ReportSanitizer().sanitized(report)))


@pytest.mark.parametrize("unit", ["snr_db", "gain_db", "rssi_dbm"])
@pytest.mark.parametrize("level", [-inf, np.float32(-inf), -400, np.int64(-3000)])
def test_a_level_below_every_range_is_unheard(unit, level, caplog):
    links = as_the_daemon_reads([Link("a", "dest", **{unit: level}), GOOD]).links
    assert links == [Link("a", "dest", snr=0), GOOD]
    assert not caplog.records


@pytest.mark.parametrize(
    "link",
    [
        *(Link("a", "dest", **{unit: nan}) for unit in ("snr_db", "snr", "gain_db", "rssi_dbm")),
        *(Link("a", "dest", level) for level in (inf, 151, 10**400, "loud", None, 1j, np.complex64(1j))),
        Link("a", "dest", np.ones(2)),
        Link("a", "dest", snr=-3),
        Link("a", "dest", 3, snr=2),
        Link("a", "relay", 3),
        Link("a\x1b[2J", "dest", 3),
        Link("\ud800", "dest", 3),
        None,
    ],
    ids=lambda link: ascii(link)[:60],
)
def test_a_bad_estimate_is_skipped_with_a_warning_and_costs_no_other(link, caplog):
    assert as_the_daemon_reads([link, GOOD]).links == [GOOD]
    (warning,) = caplog.messages
    assert "skipped the estimate" in warning
    assert warning.isprintable()


@pytest.mark.parametrize("beside", [[], [Link("b", "dest", nan)]])
@pytest.mark.parametrize(
    "level",
    [
        np.int8(7),
        np.float16(7),
        np.longdouble(7),
        np.complex64(7),
        np.array(7),
        np.array([7.0]),
        Decimal(7),
        "7",
    ],
)
def test_numpys_numbers_and_strings_will_do(level, beside):
    name, node = np.array(["a", "dest"])
    report = as_the_daemon_reads(
        [Link(name, node, level), *beside],
        node,
        following=np.int64(3),
        delivered={name: Delivered(np.uint64(9), np.array(1), np.int32(800), np.float32(2))},
    )
    assert (report.links, report.following) == ([Link("a", "dest", 7)], 3)
    assert report.delivered == {"a": Delivered(9, 1, 800, 2)}


def test_totals_outlive_a_bad_snr_and_another_users_bad_count(caplog):
    totals = {"a": Delivered(9.0, 1, 800.4, -999), "b": Delivered(nan, 0, 0), "c": Delivered(-1, 0, 0)}
    assert as_the_daemon_reads([GOOD], delivered=totals).delivered == {"a": Delivered(9, 1, 800)}
    assert "skipped the totals of 'b'" in caplog.text


def test_a_fault_in_every_frame_does_not_flood_the_log(caplog):
    mender = ReportSanitizer()
    for _ in range(100):
        mender.sanitized(Report(v=1, node="dest", links=[Link("a", "dest", nan)]))
    assert len(caplog.records) == 1


def test_a_queue_in_any_kind_of_number_is_sent_and_a_long_fault_is_cut():
    report = as_the_daemon_reads(node="a", queue=Queue(np.int32(9), 3000 / 2), fault="x" * 999)
    assert (report.queue, report.fault) == (Queue(9, 1500), "x" * 200)


@pytest.mark.parametrize(("node", "queue"), [("dest", Queue(1, 1)), ("good", Queue(1, -1)), ("good", 7)])
def test_a_queue_that_would_be_refused_costs_no_link(node, queue, caplog):
    report = as_the_daemon_reads([GOOD], node, queue=queue)
    assert (report.links, report.queue) == ([GOOD], None)
    assert "skipped the queue" in caplog.text


@pytest.mark.parametrize(
    ("node", "fields", "why"),
    [("relay", {"queue": Queue(0, 0)}, "only a user"), ("a", {"fault": "\x1b[2J"}, "printable")],
)
def test_unmended_the_daemon_refuses_them(node, fields, why):
    with pytest.raises(Refusal, match=why):
        decode_request(encode_plain(Report(v=1, node=node, links=[], **fields)))
