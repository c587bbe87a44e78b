"""Scripts written against a release's command still run, and read the same output."""

import functools
import itertools
import json
import re

import pytest

from tests.release import declared, observed
from tests.release.compare import assert_kept, cases, merged, recorded
from tests.release.drive import relayd, relayd_json
from tests.release.released import RELEASES, since

OLD = {version: recorded(version, "commands") for version in RELEASES}
# Tests in this file hold these defaults by their effect, so they need not be declared.
HELD_BY_EFFECT = {
    "solve": "--mode --solver --bandwidth-hz --min-snr-db --at-s --relay --dest --noise-dbm",
    "demo": "--mode",
    "study": "--mode --seed",
}
solve = functools.cache(observed.solve)


@pytest.mark.parametrize(("version", "name"), cases("commands"))
def test_a_command_takes_all_that_it_took(version, name):
    command = declared.commands()[name]
    options = declared.options(command)
    for flag, old in OLD[version][name].items():
        new = declared.describe_option(options[flag])
        assert new.get("switch") == old.get("switch"), flag
        for fact in old.keys() & {"env", "repeats"}:
            assert new.get(fact) == old[fact], flag
        for value in old.get("takes", []):
            assert declared.accepts(command, flag, value), f"{flag} {value}"
    for flag, option in options.items():
        assert not option.required or OLD[version][name].get(flag, {}).get("required"), (
            f"{flag} is now required"
        )
    for short, long in (("-c", "--config"), ("-o", "--output")):
        if short in OLD[version][name]:
            assert options[short] is options[long]


@pytest.mark.parametrize(("version", "name"), cases("commands"))
def test_a_default_is_still_declared_or_held_by_its_effect_or_given_in_the_help(version, name):
    options = declared.options(declared.commands()[name])
    for flag, old in OLD[version][name].items():
        option = options[flag]
        default = declared.describe_option(option).get("default")
        if default is not None or "default" not in old:
            assert default == old.get("default"), flag
        elif flag not in HELD_BY_EFFECT.get(name, "").split():
            value = f"{old['default']:g}" if isinstance(old["default"], float) else str(old["default"])
            told = f"{option.help} {option.show_default}"
            assert re.search(rf"(?<![\w.]){re.escape(value)}(\.0)?\b", told), f"{flag} was {value}"


@pytest.mark.parametrize(("version", "arguments"), cases("solve"))
def test_solve_gives_the_same_plan(version, arguments):
    assert_kept(recorded(version, "solve")[arguments], solve(arguments))


@pytest.mark.parametrize("version", since("0.2.0"))
@pytest.mark.parametrize("arguments", observed.OPEN_SOLVES)
def test_solve_keeps_its_fields_where_several_plans_are_right(version, arguments):
    assert_kept(
        merged(recorded(version, "outputs")["solve"][arguments]), merged(solve(arguments)), values=False
    )


def test_solve_keeps_its_default_solver():
    assert observed.solve("links.csv")["solver"] not in ("cpsat", "paper")


def test_demo_keeps_its_fields_and_its_default_mode():
    default, auto, af = (
        relayd_json("demo", "--simulated", *observed.BRIEFLY, *options)
        for options in ([], ["--mode", "auto", "--scenario", "paper", "--seed", "1"], ["--mode", "af"])
    )
    for version in RELEASES:
        assert_kept(recorded(version, "outputs")["demo"], default, values=False)
    assert default["schedule"] == auto["schedule"] != af["schedule"]


def assert_study_kept(new, values, versions=RELEASES):
    for version, (name, experiment) in itertools.product(versions, new.items()):
        old = recorded(version, "study")[name]
        columns = old.pop("columns")
        assert experiment["columns"][: len(columns)] == columns
        assert experiment["rows"] == old["rows"]
        for row in (old["first"], old["last"]):
            # Those releases took 1.96 for Student's t, which is 12.7062 for these two networks.
            row |= {
                key: value * 12.7062 / 1.96 for key, value in row.items() if key.endswith("_ci") and value
            }
        assert_kept(old, experiment, values)


def test_a_study_of_the_default_geometry_gives_the_same_rows(tmp_path):
    new = observed.default_study(tmp_path)
    assert new.keys() == {"users", "relay", "order"}
    assert "extra_bps" not in new["users"]["columns"]  # which another default mode would add
    assert_study_kept(new, values=True)


def test_a_study_takes_every_key_of_a_geometry_and_races_the_solvers(tmp_path):
    new = observed.solvers_study(tmp_path)
    assert new.keys() == {"solvers"}
    assert_study_kept(new, values=False)


def test_a_study_of_interference_keeps_its_columns(tmp_path):
    new = observed.interference_study(tmp_path)
    assert new.keys() == {"interference"}
    assert_study_kept(new, values=False, versions=since("0.2.0"))


@pytest.mark.parametrize("version", RELEASES)
def test_check_prints_the_same_defaults(version, tmp_path):
    (config := tmp_path / "relayd.yaml").write_text("log_level: info")
    outcome = relayd("check", "--json", RELAYD_CONFIG=config)
    assert_kept(recorded(version, "outputs")["check"], json.loads(outcome.out))


def test_keygen_lists_the_files_that_it_made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = relayd_json("keygen", "ue1", "--operator", "me")["secret_files"]
    assert {"keys/nodes/ue1.key_secret", "keys/operators/me.key_secret"} <= set(made)
    assert all((tmp_path / path).is_file() for path in made)


def test_examples_and_version_still_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert relayd("examples").code == 0
    for name in ("relayd.yaml", "links.csv", "study.yaml", "scenarios/paper.yaml", "systemd/relayd.service"):
        assert (tmp_path / "relayd-examples" / name).is_file()
    assert re.fullmatch(r"relayd \d\S*\n", relayd("--version").out)


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        ("--help", 0),
        ("no-such-command", 2),
        ("solve", 2),
        ("solve absent.csv", 2),
        ("solve bad.yaml", 2),
        ("solve absent.csv --mode fast", 2),
        ("check -c bad.yaml", 2),
        ("export absent", 2),
        ("report absent", 2),
        ("replay absent", 2),
        ("mark --control ipc://nobody", 2),
        ("set --control ipc://nobody", 2),
        ("status --control ipc://nobody --key absent.key_secret", 2),
        ("status --control ipc://nobody", 1),
    ],
)
def test_exit_codes_mean_what_they_meant(arguments, code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.yaml").write_text("no_such_key: 1")
    assert relayd(*arguments.split()).code == code
