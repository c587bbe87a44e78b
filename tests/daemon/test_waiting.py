from relayd.daemon.waiting import Waiting


def test_what_wakes_the_loop_has_not_waited_and_what_it_finds_there_may_have():
    waiting = Waiting(0)
    waiting.polled(was_empty=True, due_s=1.2, woke_s=1)
    assert waiting.since_s == 1
    waiting.polled(was_empty=False, due_s=1.2, woke_s=1.05)
    assert waiting.since_s == 1


def test_after_the_process_was_stopped_even_what_comes_next_may_be_old():
    waiting = Waiting(0)
    waiting.polled(was_empty=True, due_s=0.2, woke_s=3)
    waiting.polled(was_empty=True, due_s=3.2, woke_s=3.001)
    assert waiting.since_s == 0
    waiting.polled(was_empty=True, due_s=3.6, woke_s=3.5)
    assert waiting.since_s == 3.5
