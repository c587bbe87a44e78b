"""Files and messages keep their keys, types, defaults and ranges."""

import json
import math

import pytest

from tests.release.compare import recorded
from tests.release.declared import schema_fields
from tests.release.drive import relayd
from tests.release.released import RELEASES

OLD = {version: recorded(version, "schemas") for version in RELEASES}
READ_BY_RELAYD, WRITTEN_BY_RELAYD = ("config", "scenario", "request"), ("reply", "schedule")
# A geometry has no schema to record. These are the lowest and highest values that the release took.
GEOMETRY_RANGES = {
    "area": ([0.01, 0.01], [1e6, 1e6]),
    "dest": ([-1e6, -1e6], [1e6, 1e6]),
    "relay": ([-1e6, -1e6], [1e6, 1e6]),
    "tx_power_dbm": (-100, 100),
    "noise_dbm": (-200, 0),
    "loss_at_1m_db": (0, 200),
    "exponent": (0, 10),
    "self_interference_db": (-50, 120),
    "bandwidth_hz": (1, 1e12),
    "user_counts": ([1], [1024]),
    "users": (1, 1024),
    "user_positions": ([[-1e6, -1e6]], [[1e6, 1e6]]),
    "relay_positions": ([[-1e6, -1e6]], [[1e6, 1e6]]),
}


@pytest.fixture(scope="module")
def fields():
    return schema_fields()


def old_fields(version, subject):
    return {path: facts for path, facts in OLD[version].items() if path.startswith(subject)}


@pytest.mark.parametrize("version", RELEASES)
@pytest.mark.parametrize("subject", READ_BY_RELAYD)
def test_all_that_was_valid_still_is_and_has_the_same_defaults(version, subject, fields):
    for path, old in old_fields(version, subject).items():
        new = fields[path]
        assert set(old.get("types", [])) <= set(new.get("types", [])), path
        if "default" in old:
            assert new.get("default", "none") == old["default"], path
        if "choices" in old and "string" not in new.get("types", []):
            assert set(old["choices"]) <= set(new["choices"]), path
        assert "choices" in old or "choices" not in new, path
        assert "other_limits" not in new, path
        for limit in ("minimum", "minLength", "minItems"):
            assert new.get(limit, -math.inf) <= old.get(limit, -math.inf), path
        for limit in ("maximum", "maxLength", "maxItems"):
            assert new.get(limit, math.inf) >= old.get(limit, math.inf), path
    for path, new in fields.items():
        if path.rpartition(".")[0] in old_fields(version, subject) and new.get("required"):
            assert OLD[version].get(path, {}).get("required"), f"{path} is now required"


@pytest.mark.parametrize("version", RELEASES)
@pytest.mark.parametrize("subject", WRITTEN_BY_RELAYD)
def test_replies_promise_every_old_field_with_its_old_type(version, subject, fields):
    for path, old in old_fields(version, subject).items():
        new = fields[path]
        assert new.get("types") == old.get("types"), path
        assert new.get("required") == old.get("required"), path
        assert set(old.get("choices", [])) <= set(new.get("choices", [])), path


def test_a_geometry_takes_the_ends_of_its_old_ranges(tmp_path):
    def complaint(geometry):
        # A geometry is checked first, so a study that fails on its --out has taken it, at no cost.
        (file := tmp_path / "site.yaml").write_text(json.dumps(geometry))
        (tmp_path / "blocked").touch()
        return relayd("study", "--no-plots", "--geometry", file, "--out", tmp_path / "blocked/out").err

    assert "site.yaml" in complaint({"exponent": -1})
    for ends in zip(*GEOMETRY_RANGES.values(), strict=True):
        assert "blocked" in complaint(dict(zip(GEOMETRY_RANGES, ends, strict=True)))
