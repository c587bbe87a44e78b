import itertools
import signal
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

from relayd.protocol import Link, Refusal
from tests.harness import free_ports
from tests.support import eventually, heard, raw


@pytest.fixture
def scrape(daemon):
    (port,) = free_ports(1)
    daemon.configure(metrics=f"127.0.0.1:{port}")
    daemon.start()

    def values():
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{port}/metrics") as page:
            families = text_string_to_metric_families(page.read().decode())
            return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}

    return values


def test_metrics(daemon, scrape):
    name = 'a"b\\{c}'
    with daemon.client() as client:
        client.report(name, [Link(name, "dest", snr=3)])
        schedule = heard(client)
        with pytest.raises(Refusal):
            client.set(mode="xf")
    values = scrape()
    assert values["relayd_user_rate_bps", name] == values[("relayd_min_rate_bps",)] == 44e6
    assert values["relayd_refusals_total", "invalid"] == 1
    assert (
        values["relayd_solves_total", "bound"] == values[("relayd_decision_seconds_count",)] == schedule.seq
    )
    assert values[("relayd_gap_ratio",)] == 0
    assert values["relayd_scheduler", "maxmin"] == 1
    daemon.signal(signal.SIGSTOP)
    time.sleep(0.3)
    daemon.signal(signal.SIGCONT)
    assert scrape()[("relayd_lag_seconds",)] >= 0.25


def test_health_and_delivery_are_served_and_trouble_reaches_the_log(daemon, scrape):
    counts = itertools.count()

    def in_trouble():
        count, fast_us = next(counts), time.time_ns() // 1000 + 5 * 10**6
        totals = {"ue1": {"packets": 4 * count, "failed": count, "bytes": 100 * count}}
        for report in (
            {
                "node": "ue1",
                "links": [{"tx": "ue1", "rx": "dest", "snr": 3}],
                "sent_us": fast_us,
                "late_frames": 7,
                "fault": "its sink has stopped",
                "queue": {"offered_bytes": 10**6 * count, "waiting_bytes": 3000, "dropped_bytes": 50 * count},
            },
            {"node": "dest", "links": [], "delivered": totals},
        ):
            node.send_json({"v": 1, "type": "report", **report})
            assert node.recv_json()["type"] == "ok"
        time.sleep(0.1)
        values = scrape()
        return values.get(("relayd_user_shortfall", "ue1")) and (count, values)

    with raw(zmq.REQ, daemon.control) as node:
        count, values = eventually(in_trouble)
    assert values["relayd_user_delivered_bytes_total", "ue1"] == 100 * count
    assert values["relayd_user_packets_total", "ue1"] == 4 * count
    assert values["relayd_user_failed_packets_total", "ue1"] == count
    assert values["relayd_user_packet_error_ratio", "ue1"] == 0.25
    assert 0 < values["relayd_user_delivered_bps", "ue1"] < 8000 < values["relayd_user_promised_bps", "ue1"]
    assert values["relayd_node_clock_offset_seconds", "ue1"] == pytest.approx(5, abs=0.5)
    assert values["relayd_node_late_frames_total", "ue1"] == 7
    assert values["relayd_node_trouble", "clock", "ue1"] == 1
    assert values["relayd_node_trouble", "clock", "dest"] == 0
    assert values["relayd_node_trouble", "fault", "ue1"] == 1
    assert values["relayd_user_waiting_bytes", "ue1"] == 3000
    assert values["relayd_user_dropped_bytes_total", "ue1"] == 50 * count
    assert values["relayd_user_offered_bps", "ue1"] == pytest.approx(
        20_000 * values["relayd_user_dropped_bps", "ue1"]
    )
    assert values["relayd_user_offered_bps", "ue1"] > 0
    eventually(lambda: "warning: trouble: the clock of ue1 is" in daemon.log.read_text())

    # While users come and go, each scrape still shows one moment.
    with ThreadPoolExecutor(3) as scrapers, daemon.client() as client:
        pages = [scrapers.submit(scrape) for _ in range(12)]
        for number in itertools.takewhile(lambda _: not pages[-1].done(), itertools.count()):
            client.report(f"n{number}", [Link(f"n{number}", "dest", 9)])
            client.leave(f"n{number - 5}")
    for page in pages:
        names = [name for name, *_ in page.result()]
        assert names.count("relayd_user_rate_bps") == page.result()[("relayd_users",)]
