import itertools
import time
from math import inf, nan

import numpy as np
import pytest
import zmq

from relayd.protocol import Client, Delivered, Link, NoReply, Refusal
from relayd.protocol import client as client_module
from relayd.protocol.codec import encode
from relayd.protocol.keys import generate
from relayd.protocol.messages import TOPIC, Report
from tests import harness
from tests.protocol.schedules import schedule
from tests.support import eventually, heard


@pytest.fixture(scope="module")
def shared():
    """One daemon with keys for all these tests, and an operator's connection to it."""
    with harness.daemon(tcp=True, started=False, stale_ms=10**8, keys_dir="keys") as daemon:
        _, daemon.operator_key = generate(daemon.folder / "keys", [], ["op"])
        daemon.start()
        with daemon.client(key_file=daemon.operator_key) as daemon.operator:
            yield daemon


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(client_module, "_DEAD_AFTER_S", 0.3)


def levels(client, *users):
    return {link.tx: round(link.snr_db) for link in client.status().links if link.tx in users}


def test_a_report_survives_nan_and_numpy_but_a_wrong_link_is_still_refused(shared, caplog):
    client, users = shared.operator, np.array(["w", "x", "y", "z"])
    links = [
        Link(user, "dest", level) for user, level in zip(users, [np.int64(9), -inf, nan, inf], strict=True)
    ]
    client.report("dest", links, np.int64(0))
    assert levels(client, *users) == {"w": 9, "x": -200}
    assert "snr_db is nan" in caplog.text
    with pytest.raises(Refusal, match="150"):
        client.report("dest", [Link("w", "dest", 151), Link("y", "dest", nan)])


def test_totals_and_labels_reach_the_daemon(shared):
    client = shared.operator
    counts = itertools.count()

    def delivered_so_far():
        count = next(counts)
        client.report("dest", [Link("t", "dest", 9)], delivered={"t": Delivered(count, 0, 100 * count)})
        return client.status().delivered.get("t")

    totals = eventually(delivered_so_far).totals
    assert totals.bytes == 100 * totals.packets > 0
    client.mark("trial 3")
    status = client.status()
    assert abs(status.nodes["dest"].clock_offset_us) < 10**7
    assert "trial 3" in [notice.text for notice in status.notices]


def test_rates_are_a_name_a_file_on_this_side_or_rows(shared, tmp_path):
    client = shared.operator
    (path := tmp_path / "mine.csv").write_text("name,snr_db,bits_per_hz\nslow,2,0.5\n")
    for rates in (path, str(path), [("slow", np.int64(2), 0.5)]):
        client.set(rates="cqi")
        assert client.status().rates == "cqi"
        client.set(rates=rates)
        assert [(row.name, row.snr_db) for row in client.status().rates.rows] == [("slow", 2)]
    with pytest.raises(ValueError, match="absent"):
        client.set(rates=tmp_path / "absent.csv")
    client.set(unset="rates")
    assert client.status().rates == "shannon"


def test_weights_are_set_and_given_back(shared):
    client = shared.operator
    client.set(weights={np.str_("w"): np.int64(3)}, max_slots=np.int64(8), forecast=np.False_)
    assert (client.status().weights, client.status().max_slots) == ({"w": 3}, 8)
    client.set(unset=("weights", "max_slots"))
    assert (client.status().weights, client.status().max_slots) == ({}, None)


@pytest.mark.parametrize("value", [nan, np.float32(inf)])
def test_a_setting_that_is_no_number_is_refused_and_not_turned_off(shared, value):
    with pytest.raises(Refusal, match="target_loss cannot be"):
        shared.operator.set(target_loss=value)


def test_an_interfaces_name_reaches_the_daemon(shared):
    endpoints = [each.replace("127.0.0.1", "lo") for each in (shared.control, shared.broadcast)]
    with Client(*endpoints, key_file=shared.operator_key, timeout_s=30) as client:
        assert client.status().schedule.run == heard(client, lambda _: True).run


@pytest.mark.parametrize("waits", [True, False])
def test_a_key_that_is_allowed_after_a_refusal_can_report(shared, impatient, waits):
    name = f"late-{waits}"
    (key,) = generate(shared.folder / "keys", [name], [])
    with shared.client(key_file=key) as client:
        control = client._control.socket
        with control.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH) as refusals:
            control.connect(shared.control.replace("127.0.0.1", "localhost"))  # so that one surely follows
            assert refusals.poll(30_000)
            control.disable_monitor()
        shared.reload()
        heard(client, lambda _: True)
        links = [Link(name, "dest", 9)]
        if waits:
            eventually(lambda: client._control.idle_s() > client_module._HANDSHAKE_S)
            client.report(name, links)

        def arrived():
            client.receive()
            client.send(Report(v=1, node=name, links=[] if waits else links))
            return levels(shared.operator, name)

        assert eventually(arrived) == {name: 9}


def test_a_subscription_that_met_the_wrong_kind_of_socket_says_so_and_comes_back(tmp_path, impatient, caplog):
    endpoint = f"ipc://{tmp_path}/b"
    with zmq.Context() as context, Client(f"ipc://{tmp_path}/c", endpoint) as client:
        with context.socket(zmq.PUSH) as wrong:
            wrong.bind(endpoint)
            eventually(lambda: client.receive() or "no schedule comes from" in caplog.text)
            wrong.unbind(endpoint)
        with context.socket(zmq.PUB) as right:
            right.linger = 0
            right.bind(endpoint)
            eventually(lambda: right.send_multipart([TOPIC, encode(schedule(1, 0))]) or client.receive())


def test_with_no_daemon_a_call_fails_and_a_send_warns(tmp_path, impatient, caplog):
    with Client(f"ipc://{tmp_path}/c", f"ipc://{tmp_path}/b", timeout_s=0.01) as client:
        with pytest.raises(NoReply, match="is relayd running"):
            client.status()
        report = Report(v=1, node="a", links=[], sent_us=time.time_ns() // 1000)
        eventually(lambda: client.send(report) or "reports are dropped" in caplog.text)
