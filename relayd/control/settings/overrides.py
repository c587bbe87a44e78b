"""The settings in force: the file's, with what an operator has set on top."""

from collections.abc import Iterable, Mapping
from typing import Any

from msgspec import structs

from relayd.control.settings.types import NodeSettings, Settings
from relayd.errors import InputError, shown
from relayd.protocol.messages import Set
from relayd.protocol.settings import LIVE_SETTINGS

WEIGHTS = "weights"
"""The one override that is no key of the file, which has each weight under `nodes`."""
NAMES = (*LIVE_SETTINGS, WEIGHTS)
Overrides = dict[str, Any]


def apply(configured: Settings, overrides: Mapping[str, Any]) -> Settings:
    """The settings that result. Raises `InputError` if they do not go together."""
    values = structs.asdict(configured) | dict(overrides)
    nodes = dict(values["nodes"])
    for user, weight in values.pop(WEIGHTS, {}).items():
        nodes[user] = structs.replace(nodes.get(user, NodeSettings()), weight=weight)
    values["nodes"] = nodes
    return Settings(**{name: values[name] for name in Settings.__struct_fields__})


def after_request(overrides: Overrides, request: Set) -> Overrides:
    """The overrides with a `set` carried out."""
    changes = request.changes()
    if not (changes or request.weights or request.unset):
        raise InputError(f"set needs one or more of {', '.join(NAMES)}, or unset")
    for name in request.unset:
        if name not in NAMES:
            raise InputError(f"unset: {shown(name)} is not one of {', '.join(NAMES)}")
    kept = {name: value for name, value in overrides.items() if name not in request.unset}
    if request.weights:
        changes[WEIGHTS] = kept.get(WEIGHTS, {}) | request.weights
    return kept | changes


def after_reload(overrides: Overrides, old: Settings, new: Settings) -> Overrides:
    """The operator's choices stand, except where the file has changed since: that is the later word."""
    kept = {
        name: value
        for name, value in overrides.items()
        if name != WEIGHTS and getattr(old, name) == getattr(new, name)
    }
    old_weights, new_weights = old.weights(), new.weights()
    weights = {
        user: weight
        for user, weight in overrides.get(WEIGHTS, {}).items()
        if old_weights.get(user) == new_weights.get(user)
    }
    if weights:
        kept[WEIGHTS] = weights
    return kept


def merged(newer: Overrides, older: Overrides) -> Overrides:
    """Both, with the newer first, so that they are the last to go in a conflict."""
    both = newer | {name: value for name, value in older.items() if name not in newer}
    if WEIGHTS in both:
        both[WEIGHTS] = older.get(WEIGHTS, {}) | newer.get(WEIGHTS, {})
    return both


def conflicting(configured: Settings, overrides: Overrides) -> list[str]:
    """The overrides that have to go for the rest to fit the file."""
    if _fit(configured, overrides, overrides):
        return []
    fitting: list[str] = []
    # Twice over, since one override can be what makes room for another.
    for name in [*overrides, *overrides]:
        if name not in fitting and _fit(configured, overrides, [*fitting, name]):
            fitting.append(name)
    return [name for name in overrides if name not in fitting]


def _fit(configured: Settings, overrides: Overrides, names: Iterable[str]) -> bool:
    try:
        apply(configured, {name: overrides[name] for name in names})
    except InputError:
        return False
    return True
