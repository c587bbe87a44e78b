from math import inf

from relayd.control.clock import Now
from relayd.daemon.requests import status_queue


def test_all_who_wait_share_one_snapshot_and_the_next_waits_for_a_rest(monkeypatch):
    cpu_s, got = [0.0], []

    def take(now):
        cpu_s[0] += 0.001
        return now

    monkeypatch.setattr(status_queue, "thread_time", lambda: cpu_s[0])
    monkeypatch.setattr(status_queue, "monotonic", lambda: 100)
    queue = status_queue.StatusQueue(take)
    for _ in range(5):
        queue.ask(got.append)
    assert queue.due_s <= 100
    queue.answer(Now(100, 0))
    assert (got, cpu_s, queue.due_s) == ([Now(100, 0)] * 5, [0.001], inf)
    queue.ask(got.append)
    assert queue.due_s == 100.019
