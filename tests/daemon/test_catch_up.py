"""Which messages are left of a backlog."""

import json

import pytest
import zmq

from relayd.daemon.requests.catch_up import ThinnedBatch


def report(seq, tx="a", **more):
    links = [{"tx": tx, "rx": "dest", "snr": seq}]
    return json.dumps({"v": 1, "type": "report", "node": "dest", "links": links, "seq": seq, **more})


def totals(seq, count):
    return report(seq, delivered={"a": {"packets": count, "failed": 0, "bytes": count}})


@pytest.mark.parametrize(
    ("messages", "left"),
    [
        ([report(2), report(3), report(4)], [3]),
        ([report(None), report(None)], [2]),
        ([report(2, "ue1"), report(3, "ue2"), report(4, "ue1")], [2, 3]),
        ([report(2), report(4), report(3), report(4)], [2]),
        ([report(500), report(0), report(1), report(2), report(3)], [1, 2, 3, 5]),
        ([report(0), report(1), report(2), report(3)], [1, 2, 4]),
        ([report(2, id=7), report(3)], [1, 2]),
        ([report(2, queue={"offered_bytes": 1, "waiting_bytes": 0}), report(3)], [1, 2]),
        ([totals(2, 10), totals(3, 20), totals(4, 5), totals(5, 9)], [2, 4]),
        (['{"v":1,"type":"leave","node":"a"}'] * 2 + ["{", "[" * 10**5], [1, 2, 3, 4]),
    ],
)
def test_only_what_a_later_report_says_anew_is_skipped(messages, left):
    batch = ThinnedBatch()
    for text in messages:
        batch.add(([b"peer"], zmq.Frame(text.encode())))
    assert list(batch.kept) == left


def test_one_connection_supersedes_nothing_of_another():
    batch = ThinnedBatch()
    for seq, peer in enumerate([b"one", b"two"], 2):
        batch.add(([peer], zmq.Frame(report(seq).encode())))
    assert (len(batch.kept), batch.superseded) == (2, set())
