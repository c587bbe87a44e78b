"""The file's settings, the operator's, and what a restart keeps of them."""

import json

import msgspec
import pytest

from relayd.control.settings.saved import decode_saved_state
from relayd.control.settings.types import NodeSettings, Settings
from relayd.errors import InputError
from relayd.model.ratetable import Rate, RateTable
from relayd.protocol import Refusal
from tests.control.bench import Bench, two_users

OWN = RateTable((Rate("slow", 0, 1), Rate("fast", 12, 3)), "own.csv")


@pytest.fixture
def bench():
    return two_users()


def saved(bench):
    return json.loads(msgspec.json.encode(bench.controller.remember(bench.now)))


def restored(body, **settings):
    state, warnings = decode_saved_state(json.dumps(body))
    again = Bench(True, **settings)
    return again, warnings + again.controller.restore(state, again.now)


def test_a_reload_that_does_not_go_with_the_operators_settings_is_refused(bench):
    bench.set(max_slots=8, change_db=2)
    with pytest.raises(InputError, match="--unset max_slots"):
        bench.reload(solver="paper")
    assert bench.controller.settings == Settings(max_slots=8, change_db=2)
    bench.set(unset=["max_slots"])
    bench.reload(solver="paper")
    assert bench.controller.settings == Settings(solver="paper", change_db=2)
    assert bench.status().overrides == ["change_db"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"unset": ["colour"]}, "colour"),
        ({"rates": "/etc/own.csv"}, "is sent as its rows"),
        ({"guard_us": 10_000}, "no airtime"),
        ({"relay_backoff_db": 30}, "only in mode hybrid"),
        ({"solver": "paper", "weights": {"a": 2}}, "does not know weights"),
    ],
)
def test_a_refusal_names_its_cause(bench, change, cause):
    with pytest.raises(Refusal, match=cause):
        bench.set(**change)
    assert bench.controller.overrides == {}


def test_weights_are_set_by_user_and_the_files_later_word_wins(bench):
    bench.set(weights={"a": 3})
    bench.set(weights={"b": 2})
    assert {user: share.weight for user, share in bench.tick().users.items()} == {"a": 3, "b": 2}
    bench.reload(nodes={"a": NodeSettings(weight=5), "b": NodeSettings(noise_dbm=-90)})
    assert bench.status().weights == {"a": 5, "b": 2}
    bench.set(unset=["weights"])
    assert bench.status().weights == {"a": 5}


def test_a_change_is_told_in_words(bench):
    bench.set(mode="df", rates=OWN, weights={"a": 3}, forecast=False)
    assert bench.status().notices[-1].text == (
        "the operator set mode to df, rates to own.csv, the weight of a to 3"
    )


def test_a_restart_keeps_an_own_table_and_weights(bench):
    bench.set(rates=OWN, weights={"a": 3})
    again, warnings = restored(saved(bench))
    assert (again.controller.settings, warnings) == (bench.controller.settings, [])
    assert {slot.mcs for slot in again.tick().slots if slot.tx} <= {"slow", "fast"}


def test_a_file_that_changed_meanwhile_costs_only_what_does_not_go_with_it(bench):
    bench.set(max_slots=8, change_db=2)
    again, warnings = restored(saved(bench), solver="paper")
    assert again.controller.overrides == {"change_db": 2}
    assert warnings == ["the operator's max_slots is dropped, since it does not go with the file"]


def test_what_was_set_before_a_late_restore_wins(bench):
    bench.set(mode="af", change_db=2)
    again = Bench(True)
    again.set(mode="df")
    again.controller.restore(decode_saved_state(json.dumps(saved(bench)))[0], again.now)
    assert again.controller.overrides == {"mode": "df", "change_db": 2}


@pytest.mark.parametrize(
    ("path", "value", "word"),
    [
        (["novelty"], 1, "novelty"),
        (["overrides", "novelty"], 1, "novelty"),
        (["overrides", "mode"], "compress", "compress"),
        (["configured", "novelty"], 1, "novelty"),
        (["configured", "mode"], "compress", "compress"),
        (["configured", "rates"], "5g", "rates"),
        (["configured", "nodes"], {"a": {"novelty": 1}}, "novelty"),
        (["turns"], [["a", "compress"]], "compress"),
    ],
)
def test_what_another_version_saved_is_passed_over_with_a_warning(bench, path, value, word):
    bench.set(change_db=2)
    part = body = saved(bench)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    again, (warning,) = restored(body)
    assert word in warning
    assert again.controller.settings == Settings(change_db=2)
    assert set(again.tick().users) == {"a", "b"}
