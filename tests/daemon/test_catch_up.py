"""Which messages are left of a backlog."""

import json
from random import Random

import pytest
import zmq

from relayd.daemon.requests.catch_up import ThinnedBatch


def report(seq, tx="a", rx="dest", **more):
    links = [{"tx": tx, "rx": rx, "snr": seq}]
    return json.dumps({"v": 1, "type": "report", "node": "dest", "links": links, "seq": seq, **more})


def own(seq, user="ue1", rx="dest", **more):
    return report(seq, user, rx, node=user, **more)


def thinned(messages):
    """Each message is the parts of its envelope, and then its text."""
    batch = ThinnedBatch()
    batch.extend((envelope, zmq.Frame(text.encode())) for *envelope, text in messages)
    return batch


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
        ([own(2), own(3), own(10)], [3]),
        ([own(2), own(3, "ue2"), own(4), own(5, "ue2")], [3, 4]),
        ([own(2), own(3, rx="relay"), own(4), own(5)], [2, 4]),
        ([own(8), own(9), own(0), own(1), own(2), own(3)], [2, 3, 4, 6]),
        ([own(2), own(3, id=7), own(4), own(5)], [2, 4]),
        ([own(2), own(3).replace('"seq": 3', '"seq": '), own(4)], [2, 3]),
    ],
)
def test_only_what_a_later_report_says_anew_is_skipped(messages, left):
    assert [each.number for each in thinned((b"peer", text) for text in messages).kept()] == left


def test_one_connection_supersedes_nothing_of_another():
    batch = thinned([(b"one", report(2)), (b"two", report(3))])
    assert (len(batch.kept()), batch.skipped) == (2, 0)


@pytest.mark.parametrize("seed", range(20))
def test_every_links_newest_report_is_left_once_and_so_is_all_that_wants_an_answer(seed):
    rng = Random(seed)
    users = ["ue1", "ue2", "ue12", "ue-1", "relay1"][: rng.randint(1, 5)]
    messages, newest, asking = [], {}, set()
    for number in range(1, 300):
        peer, tx, rx = rng.choice([b"one", b"two"]), rng.choice(users), rng.choice(["relay", *["dest"] * 5])
        node, envelope, more = rng.choice([rx, *[tx] * 5]), [peer], {}
        if rng.random() < 0.1:
            asking.add(number)
            envelope, more = rng.choice([([peer, b""], {}), ([peer], {"id": number})])
        links = [{"tx": tx, "rx": rx, "snr_db": round(rng.uniform(-20, 20), rng.randrange(4))}]
        messages.append((*envelope, report(number + 1, node=node, links=links, **more)))
        newest[peer, node, tx, rx] = number
    batch = thinned(messages)
    assert [(each.number, each.message[1].bytes.decode(), each.superseded) for each in batch.kept()] == [
        (number, messages[number - 1][-1], number not in newest.values())
        for number in sorted({*newest.values(), *asking})
    ]
    assert batch.skipped == len(messages) - len(newest)
