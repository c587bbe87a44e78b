"""A user at the edge of the rate table, whose lowest row in `wifi` needs 9 dB."""

from tests.control.bench import two_users


def scheduled(bench, snr_db, seconds=0.05):
    bench.user("edge", -20, snr_db)
    bench.run(seconds)
    return "edge" in bench.controller.schedule.users


def test_it_is_held_out_while_it_flaps_and_comes_back_when_it_is_steady_or_clearly_in_reach():
    bench = two_users(rates="wifi", mode="df", stale_ms=10**6)
    assert scheduled(bench, 9.5), "a newcomer is taken at its word"
    assert not any(scheduled(bench, snr_db, 0.4) for snr_db in (8, 10, 8, 11, 10, 8, 10))
    assert "held out" in bench.controller.schedule.excluded["edge"]
    assert scheduled(bench, 10, 0.7), "with no new estimate to prompt it"
    assert not scheduled(bench, 8)
    assert scheduled(bench, 12.5)
    assert scheduled(bench, 9.5)
