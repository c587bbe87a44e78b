"""The baselines and the random order, on the air."""

import pytest

from tests.control.bench import order, two_users


@pytest.mark.parametrize("name", ["direct", "half_duplex"])
@pytest.mark.parametrize("settings", [{}, {"mode": "af", "max_slots": 9, "rates": "cqi", "guard_us": 100}])
def test_a_baseline_is_on_the_air_as_it_was_predicted(name, settings):
    bench = two_users(**settings)
    bench.tick()
    predicted_bps = getattr(bench.status(), f"{name}_bps")
    bench.set(scheduler=name)
    schedule = bench.tick()
    assert (schedule.scheduler, schedule.min_rate_bps) == (name, pytest.approx(predicted_bps))
    assert not any(slot.tx and slot.relay for slot in schedule.slots)
    assert any(slot.relay for slot in schedule.slots) == (name == "half_duplex")
    bench.run(1)
    assert bench.controller.schedule.seq == schedule.seq


def test_random_gives_one_turn_each_in_orders_that_change_and_repeat_from_run_to_run():
    runs = []
    for _ in range(2):
        bench = two_users(scheduler="random", mode="af")
        bench.user("c")
        bench.run(4)
        runs.append([tuple(order(each)) for each in bench.broadcasts])
        assert {slot.relay.action for each in bench.broadcasts for slot in each.slots[1:]} == {"af"}
    assert runs[0] == runs[1]
    assert len(set(runs[0])) == 6
    assert {tuple(sorted(each)) for each in runs[0]} == {("a", "b", "c")}
