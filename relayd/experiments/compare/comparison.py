"""The file that describes a comparison. docs/compare.md explains each key."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, defstruct, structs

from relayd.config import converters
from relayd.control.settings.overrides import WEIGHTS
from relayd.control.settings.types import Settings
from relayd.errors import FieldError, InputError, shown
from relayd.inputs.yaml.loader import error_at, load_with_keys
from relayd.mock.scenario import MAX_SEED, SHORTEST_S, Scenario
from relayd.model.nodes import MAX_NAME_LENGTH
from relayd.protocol.settings import Weight

MAX_ARMS, MAX_REPEATS, MAX_SECONDS = 100, 1000, 86_400
Keys = dict[str, Any]
"""The keys that a part of the file gives, with their values."""


def _optional(name: str, fields: dict[str, Any]) -> Any:
    """A struct with these fields and types, each of which is `UNSET` unless the file gives it."""
    return defstruct(name, [(key, kind, UNSET) for key, kind in fields.items()], frozen=True)


_SETTINGS = {field.name: field.type for field in structs.fields(Settings)} | {WEIGHTS: dict[str, Weight]}
_SCENARIO = {field.name: field.type for field in structs.fields(Scenario)}
_SomeSettings = _optional("SomeSettings", _SETTINGS)
_ScenarioChanges = _optional(
    "ScenarioChanges", {key: kind for key, kind in _SCENARIO.items() if key not in ("seed", "seconds")}
)


class Comparison(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A comparison file's keys. The first of the `arms` is the reference."""

    arms: dict[str, _SomeSettings]  # type: ignore[valid-type]
    settings: _SomeSettings | None = None  # type: ignore[valid-type]
    scenario: str | None = None
    scenario_changes: _ScenarioChanges | None = None  # type: ignore[valid-type]
    seconds: Annotated[float, Meta(ge=SHORTEST_S, le=MAX_SECONDS)] | None = None
    settle_s: Annotated[float, Meta(ge=0, le=MAX_SECONDS)] = 1.0
    repeats: Annotated[int, Meta(ge=1, le=MAX_REPEATS)] = 5
    seed: Annotated[int, Meta(ge=0, le=MAX_SEED - MAX_REPEATS)] = 1

    def __post_init__(self) -> None:
        if not 0 < len(self.arms) <= MAX_ARMS:
            raise FieldError(f"a comparison has 1 to {MAX_ARMS} arms, not {len(self.arms)}", "arms")
        for name in self.arms:
            if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
                cause = f"an arm's name has 1 to {MAX_NAME_LENGTH} printable characters, unlike {shown(name)}"
                raise FieldError(cause, "arms", name)

    @property
    def seeds(self) -> range:
        """One for each repeat."""
        return range(self.seed, self.seed + self.repeats)

    def keys_of(self, arm: str) -> Keys:
        """An arm's settings over the common ones."""
        own = given(self.arms[arm])
        keys = layered(given(self.settings), own)
        if own.get("mode", "hybrid") != "hybrid" and "relay_backoff_db" not in own:
            keys.pop("relay_backoff_db", None)  # it is meant for the other arms, whose mode has a use for it
        return keys


def load_comparison(path: Path) -> Comparison:
    """Read a comparison file. A fault raises `InputError`, with its line."""
    comparison, _ = load_with_keys(path, Comparison, converters(path.parent))
    return comparison


def given(part: Struct | None) -> Keys:
    """The keys that the file gives under `settings`, `scenario_changes` or an arm."""
    return {key: value for key, value in structs.asdict(part).items() if value is not UNSET} if part else {}


def layered(below: Keys, above: Keys) -> Keys:
    """`above` over `below`. Mappings such as `weights` and `schedulers` are joined name by name."""
    return below | {
        key: below.get(key, {}) | value if isinstance(value, dict) else value for key, value in above.items()
    }


@contextmanager
def checking(path: Path, *where: str) -> Iterator[None]:
    """Give an `InputError` from the block the line of the key `where`, such as "arms", NAME."""
    try:
        yield
    except InputError as error:
        inner = error.where if isinstance(error, FieldError) else ()
        part = f"arm {shown(where[-1])}" if where[0] == "arms" else where[-1]
        raise error_at(path, (*where, *inner), f"{part}: {error}") from None
