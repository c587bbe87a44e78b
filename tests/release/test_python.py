"""Programs written against a release's Python names still run."""

import dataclasses
from importlib import import_module

import msgspec
import pytest

import relayd
from relayd.protocol import Delivered, Link, NoReply, Refusal, Schedule, Slot, slot_times
from tests.release.compare import cases, recorded
from tests.release.declared import public_names, python_names
from tests.release.released import RELEASES

OLD = {version: recorded(version, "python") for version in RELEASES}


def by_position(parameters):
    return [each for each in parameters if not each.startswith("*")]


@pytest.mark.parametrize(("version", "name"), cases("python", "signatures"))
def test_a_call_that_fitted_a_signature_still_fits(version, name):
    old, new = OLD[version]["signatures"][name], python_names()["signatures"][name]
    for index, each in enumerate(by_position(old)):
        assert is_kept(each, by_position(new)[index])
    for each in old:
        if each.startswith("*, "):
            assert any(is_kept(each[3:], other.removeprefix("*, ")) for other in new), each
        elif each.startswith("**"):
            assert new[-1].startswith("**")
    assert needed(new) <= needed(old)


def is_kept(old, new):
    """A parameter may gain a default, but not change the one that it has."""
    return old in (new, new.partition("=")[0])


def needed(parameters):
    names = {each.removeprefix("*, ") for each in parameters}
    return {name for name in names if "=" not in name and not name.startswith("*")}


@pytest.mark.parametrize("version", RELEASES)
def test_classes_keep_their_attributes_and_modules_their_exports(version):
    attributes = python_names()["attributes"]
    for name, old in OLD[version]["attributes"].items():
        assert set(old) <= set(attributes[name]), name
    for module, names in public_names(version):
        assert set(names) <= set(import_module(module).__all__)


def test_a_radio_needs_only_its_two_methods_to_fit_the_protocol():
    assert python_names()["attributes"]["relayd.radio.Radio"] == ["measure", "run_frame"]


def test_values_are_built_and_taken_apart_as_before():
    user, action = relayd.Turn("a", "af")
    assert relayd.Turn(user=user, action=action) == ("a", "af")
    network = relayd.Network(iter("ab"), [1.2, 30], [5, 80], 62.5, 0.5, 1e6)
    assert (network.users, network.snr_sd, network.snr_sr) == (("a", "b"), (1.2, 30), (5, 80))
    assert (network.snr_rd, network.self_interference, network.bandwidth_hz) == (62.5, 0.5, 1e6)
    assert dataclasses.replace(network, snr_rd=1) == relayd.Network("ab", [1.2, 30], [5, 80], 1, 0.5, 1e6)
    plan = relayd.Plan((relayd.Turn("a", "af"),), (3.0,), 2, {"a": 1.0}, 1.0, 2.0, "bound", "a note")
    assert (plan.gap, plan.optimal, dataclasses.asdict(plan)["note"]) == (0.5, False, "a note")
    assert len({Link("a", "dest", 3.0), Link(tx="a", rx="dest", snr_db=3.0)}) == 1
    assert Slot("a", None, 3.0).snr_db == 3.0


def test_solve_gives_the_manuals_answer():
    network = relayd.Network(["a", "b"], [1.2, 30.0], [5.0, 80.0], 62.5)
    plan = relayd.solve(network, "af", "auto", 1.0, None, previous=[relayd.Turn("b", "af")], epsilon=0.01)
    assert plan.turns == (("a", "af"), ("b", "af"))
    assert (plan.slots, len(plan.snrs), plan.optimal, plan.note) == (3, 2, True, None)
    assert plan.min_rate_bps == plan.rates_bps["a"] == pytest.approx(20.2e6, abs=0.05e6)
    with pytest.raises(ValueError, match="mode"):
        relayd.solve(network, "fast")


def test_a_radios_optional_protocols_need_one_method_each():
    attributes = python_names()["attributes"]
    assert attributes["relayd.radio.CountsDelivery"] == ["delivered"]
    assert attributes["relayd.radio.CountsLateFrames"] == ["late_frames"]


def test_the_package_gives_its_version():
    assert tuple(map(int, relayd.__version__.split(".")[:2])) >= (0, 2)


def test_solve_takes_the_settings_of_a_real_radio():
    network = relayd.Network(["a", "weak"], [10.0, 0.0], [100.0, 0.01], snr_rd=100.0)
    radio = {"margin_db": 1.5, "guard_us": 50, "reserved_us": 1000, "frame_us": 20_000, "relay_backoff_db": 0}
    plan = relayd.solve(network, mode="df", rates=[("only", 15.0, 2.0)], weights={"a": 2}, **radio)
    (turn,) = plan.assignments
    assert (turn.user, turn.action, turn.power, turn.mcs) == ("a", "df", 1, "only")
    assert isinstance(turn.half_duplex, bool)
    assert list(plan.excluded) == ["weak"]
    assert plan.rates_bps["a"] == pytest.approx(22e6 * 2.0 * (9500 - 50) / 20_000)
    assert plan.min_rate_bps == pytest.approx(plan.rates_bps["a"] / 2)


def test_slots_are_timed_and_totals_built_as_before():
    slots = [{"tx": "a", "relay": None}, {"tx": "b", "relay": {"user": "a", "action": "df"}}]
    old = recorded("0.2.0", "radio-session")["broadcast"] | {
        "start_frame": 5,
        "until_frame": 7,
        "slots": slots,
    }
    schedule = msgspec.convert(old, Schedule)
    (time,) = slot_times(schedule, 6, "b")
    assert (*time, time.end_us) == (64_500, 4450, 1, schedule.slots[1], 68_950)
    assert slot_times(schedule, 7, "b") == []
    assert Delivered(3, 1, 200, 9.5) == Delivered(packets=3, failed=1, bytes=200, snr_db=9.5)


def test_errors_are_caught_as_before():
    refusal = Refusal("invalid", "why")
    assert (refusal.code, refusal.message, str(refusal)) == ("invalid", "why", "why")
    assert issubclass(NoReply, TimeoutError)
