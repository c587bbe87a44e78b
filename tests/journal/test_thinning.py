from random import Random

import pytest

from relayd.control.health.totals import Totals
from relayd.control.links.estimates import Estimates
from relayd.journal.events import Thinned
from relayd.journal.reader import read_events
from relayd.journal.thinning import BURST_S, VALUES_A_LINK_HZ, Thinner
from relayd.journal.writer import Journal
from relayd.protocol.messages import Leave, Link, Queue, Report
from tests.journal.journals import STATE, at, direct_links, totals


def thinned(bodies, seconds):
    """What is recorded of these, which come evenly in so many seconds, with a flush every 0.2 s."""
    thinner, kept, flush_s = Thinner(), [], 0.2
    for number, body in enumerate(bodies):
        now_s = seconds * number / len(bodies)
        if now_s >= flush_s:
            kept += thinner.release(now_s)
            flush_s = now_s + 0.2
        kept += thinner.take(body, now_s)
    return kept + thinner.release(seconds, last=True)


def own_link(node, snr_db=1.0):
    return Report(v=1, node=node, links=[Link(node, "dest", snr_db)])


def test_a_flood_is_held_to_the_stated_rate_and_accounted_for_and_others_lose_nothing():
    bodies = [own_link("calm" if number % 200 == 0 else "wild", number / 1000) for number in range(20_000)]
    kept = thinned(bodies, 10)
    wild = [body for body in kept if isinstance(body, Report) and body.node == "wild"]
    assert [body for body in kept if body.node == "calm"] == bodies[::200]
    assert len(wild) == pytest.approx((10 + BURST_S) * VALUES_A_LINK_HZ, rel=0.05)
    assert len(wild) + sum(body.merged for body in kept if isinstance(body, Thinned)) == 19_900
    assert wild[-1] == bodies[-1]


@pytest.mark.parametrize(
    ("users", "links_a_report", "rounds_hz", "seconds"),
    [(1000, 1000, 50, 9), (1000, 1, 10, 3), (10, 10, 100, 30)],
)
def test_an_honest_relay_is_not_thinned(users, links_a_report, rounds_hz, seconds):
    links = [Link(f"ue{user}", "relay", 1.0) for user in range(users)]
    starts = range(0, users, links_a_report)
    bodies = [Report(v=1, node="relay", links=links[start : start + links_a_report]) for start in starts]
    bodies *= rounds_hz * seconds
    assert thinned(bodies, seconds) == bodies


def test_totals_stay_right_through_restarts_late_copies_and_new_users():
    random, counts, bodies = Random(1), {"a": 5000}, []
    for number in range(6000):
        if number == 4000:
            counts["b"] = 70_000
        if random.random() < 0.003:
            counts = dict.fromkeys(counts, 0)
        counts = {user: count + random.randrange(3000) for user, count in counts.items()}
        bodies.append(totals(number / 6000, **counts))
        if random.random() < 0.003:
            bodies.append(bodies[-3])

    def bytes_in(bodies):
        reader = Totals()
        news = [reader.news(body, 0) or {} for body in bodies if isinstance(body, Report)]
        return [sum(each[user].bytes for each in news if user in each) for user in "ab"]

    kept = thinned(bodies, 1)
    assert len(kept) < len(bodies) / 3
    assert bytes_in(kept) == bytes_in(bodies)


def test_a_flood_of_queues_keeps_the_last_before_a_restart_and_the_newest():
    offered = [*range(5000), *range(5000)]
    bodies = [Report(v=1, node="a", links=[], queue=Queue(count, 0)) for count in offered]
    kept = [body for body in thinned([*bodies, own_link("a")], 1) if isinstance(body, Report)]
    counts = [body.queue.offered_bytes for body in kept]
    assert len(kept) < len(bodies) / 3
    assert (counts[counts.index(4999) + 1], counts[-1]) == (0, 4999)


@pytest.mark.parametrize("seed", range(5))
def test_the_estimates_end_the_same(seed):
    random, bodies = Random(seed), [direct_links(a=0)] * 1500
    for _ in range(4000):
        user = random.choice("abc")
        bodies.append(
            Leave(v=1, node=user) if random.random() < 0.1 else direct_links(**{user: random.random()})
        )

    def estimates_after(bodies):
        estimates = Estimates()
        for body in bodies:
            if isinstance(body, Leave):
                estimates.forget(body.node)
            elif isinstance(body, Report):
                estimates.update({(link.tx, link.rx): link.snr_db for link in body.links}, 0, 0)
        return estimates.snrs

    kept = thinned(bodies, 1)
    assert len(kept) < len(bodies) / 2
    assert estimates_after(kept) == estimates_after(bodies)


def test_a_flood_of_leaves_and_of_totals_that_fall_is_thinned_too():
    assert len(thinned([own_link("a"), Leave(v=1, node="a")] * 5000, 1)) < 2400
    assert len(thinned([totals(a=2), totals(a=1)] * 5000, 1)) < 2400


def test_a_flood_is_a_problem_while_it_lasts(tmp_path):
    journal = Journal(tmp_path, "run", 0, max_mb=9)
    journal.start()
    for body in [own_link("wild")] * 2000 + [Report(v=1, node="idle", links=[])]:
        journal.record(body, at(0))
    journal.flush(STATE, at(1))
    assert journal.problems()[0].startswith("wild reports faster")
    journal.flush(STATE, at(5))
    assert (journal.problems(), journal.has_unflushed) == ([], False)
    journal.close()
    *reports, last = read_events(tmp_path / "journal.sqlite")
    assert last.body == Thinned("wild", 2000 - len(reports)) == Thinned("wild", journal.thinned)
