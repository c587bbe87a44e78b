"""Compares what is offered today with what was recorded. Additions pass; removals and changes do not."""

import functools
import json
import math
from pathlib import Path

from tests.release.released import RELEASES

RECORDED = Path(__file__).with_name("recorded")
TOLERANCE = 2e-4  # a rate and its bound may each be 1e-4 from the optimum
# These depend on the clock, on how the optimum was proven, or on wording. Only their types are held.
FREE_FIELDS = frozenset(
    {"run", "seq", "start_frame", "uptime_s", "age_ms", "gap", "message", "note", "excluded", "problems"}
    | {"until_frame", "unix_us", "heard_ms", "clock_offset_us", "text", "advice", "notices", "trouble"}
)
# Which rows are in use and who lags depend on how far the margins have moved, so `merged` drops their keys.
_KEYED_BY_THE_MOMENT = ("mcs_bits_per_hz", "lagging")
REQUESTED_SOLVERS = ("auto", "cpsat", "paper")  # any other `solver` is the stage that happened to finish


def recorded(version, name):
    """A file that record.py made from the release."""
    return json.loads((RECORDED / version / f"{name}.json").read_text())


def cases(name, part=None):
    """Each release with each key of its file, or of one part of that file."""
    files = {version: recorded(version, name) for version in RELEASES}
    return [(version, key) for version, file in files.items() for key in (file[part] if part else file)]


def differences(old, new, values=True, path="$"):
    """A sentence for each part of the JSON `old` that `new` lacks. Without `values`, only types count.

    >>> list(differences({"a": 1, "b": [2.0]}, {"a": 1, "b": [2.0], "c": 3}))
    []
    >>> list(differences({"a": 1, "b": [2.0], "c": 3}, {"a": True, "b": [2.5]}))
    ['$.a was 1, and is True', '$.b[0] was 2.0, and is 2.5', '$.c is gone']
    """
    if isinstance(old, float) and type(new) is int:
        new = float(new)
    if type(old) is not type(new):
        yield f"{path} was {old!r}, and is {new!r}"
    elif isinstance(old, dict):
        for key, value in old.items():
            free = key in FREE_FIELDS or (key == "solver" and value not in REQUESTED_SOLVERS)
            if key in new:
                yield from differences(value, new[key], values and not free, f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(old, list):
        yield from _list_differences(old, new, values, path)
    elif values and not _same(old, new):
        yield f"{path} was {old!r}, and is {new!r}"


def _list_differences(old, new, values, path):
    if not values:
        for item in old:
            if all(any(differences(item, other, values=False)) for other in new):
                yield f"{path} has nothing like {item!r}"
    elif len(old) != len(new):
        yield f"{path} had {len(old)} items, and has {len(new)}"
    else:
        for index, (item, other) in enumerate(zip(old, new, strict=True)):
            yield from differences(item, other, values, f"{path}[{index}]")


def _same(old, new):
    return math.isclose(old, new, rel_tol=TOLERANCE, abs_tol=1e-9) if isinstance(old, float) else old == new


def assert_kept(old, new, values=True):
    """Fail with every difference, one to a line."""
    found = list(differences(old, new, values))
    assert not found, "\n".join(found)


def merged(value):
    """Each list of objects as one with the fields of them all, for slots that may come in any order.

    >>> merged([{"tx": None, "relay": {"user": "a"}}, {"tx": "b", "relay": {"power_db": -3.0}}])
    [{'relay': {'user': 'a', 'power_db': -3.0}, 'tx': 'b'}]
    """
    if isinstance(value, dict):
        value = value | {key: list(value[key].values()) for key in _KEYED_BY_THE_MOMENT if key in value}
        return {key: merged(item) for key, item in value.items() if item is not None}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [functools.reduce(_union, map(merged, value))]
    return value


def _union(one, other):
    if not (isinstance(one, dict) and isinstance(other, dict)):
        return other
    return one | {key: _union(one.get(key), item) for key, item in other.items()}
