"""The scheduling settings as options of a command, made from their one declaration."""

from collections.abc import Callable, Collection
from enum import StrEnum
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from msgspec import inspect as types
from typer import BadParameter, Option

from relayd.cli.common import complain
from relayd.cli.option_groups import Command, option_group
from relayd.config import given_settings
from relayd.control.settings import overrides
from relayd.control.settings.types import Settings
from relayd.errors import InputError, shown
from relayd.inputs.rates import rates_named
from relayd.inputs.text import parse_number
from relayd.inputs.yaml.loader import parse_scalar
from relayd.model.nodes import MAX_NAME_LENGTH, check_name
from relayd.protocol.settings import Weight
from relayd.schedulers.loader import located

Given = dict[str, Any]
"""Settings by name, as the configuration spells them; and `weights`, by user."""
SOLVING = (
    *("mode", "solver", "max_slots", "relay_backoff_db", "rates", "margin_db"),
    *("guard_us", "reserved_us", "frame_us", overrides.WEIGHTS),
)
"""What one solve depends on, besides the network."""
SettingsFile = Annotated[
    Path | None,
    Option("--config", "-c", help="Take the scheduling settings from this file. Options override it."),
]
_PANEL = "Scheduling"
_NOTHING = ("null", "none")


class _Setting(NamedTuple):
    kind: types.Type
    nullable: bool
    help: str


def _declared() -> dict[str, _Setting]:
    struct = types.type_info(Settings)
    assert isinstance(struct, types.StructType)
    declared = {}
    for field in struct.fields:
        if isinstance(field.type, types.Metadata):
            kind, nullable = field.type.type, False
            if isinstance(kind, types.UnionType):
                nullable = kind.includes_none
                kind = kind.types[0]
            declared[field.name] = _Setting(
                kind, nullable, (field.type.extra_json_schema or {})["description"]
            )
    return declared


_SETTINGS = _declared()


def with_settings(*names: str, offline: bool = True) -> Callable[[Command], Command]:
    """Give a command an option for each of these settings, in place of its parameter `given`.

    The command is called with a `Given` of the options that the user typed. `weights` is `--weight USER=N`.
    If it is `offline`, and so runs the scheduler itself, `--scheduler` also takes `mine.py:schedule`.
    """

    def given(**typed: Any) -> Given:
        values = {name: _value(name, value) for name, value in typed.items() if value not in (None, [])}
        if offline and ":" in values.get("scheduler", ""):
            name = Path(values["scheduler"]).name[-MAX_NAME_LENGTH:]
            values |= {"scheduler": name, "schedulers": located({name: values["scheduler"]}, Path())}
        return values

    options = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=_option(name)) for name in names
    ]
    given.__signature__ = Signature(options)  # type: ignore[attr-defined]
    return option_group("given", given)


def settings_from(given: Given, file: Path | None = None, **defaults: Any) -> Settings:
    """The `checked` settings: the options, over the keys in `file`, over the command's `defaults`."""
    return checked(
        overrides.apply(Settings(), defaults | (given_settings(file) if file else {}) | given), given
    )


def checked(settings: Settings, given: Given) -> Settings:
    """The same settings, after their warnings are printed. An option that can have no effect is refused."""
    if "relay_backoff_db" in given:
        settings.refuse_resting()
    for warning in settings.warnings():
        complain(warning)
    return settings


def levels_of(keys: Given) -> Settings:
    """The powers and noise levels among these keys, for reading a file of links."""
    return Settings(**{key: keys[key] for key in ("tx_power_dbm", "noise_dbm", "nodes") if key in keys})


def parse_pairs(pairs: list[str], names: Collection[str]) -> Given:
    """Arguments like `mode=df` and `weight.camera=3`, for the settings in `names`."""
    given: Given = {}
    for pair in pairs:
        key, _, text = pair.partition("=")
        name = key.lower().replace("-", "_")
        if name.startswith(("weight.", "weights.")) and overrides.WEIGHTS in names:
            given.setdefault(overrides.WEIGHTS, {}).update(_weights([pair.partition(".")[2]]))
        elif name in names and name in _SETTINGS and text:
            try:
                given[name] = _value(name, _parse(_SETTINGS[name], text))
            except ValueError as error:
                raise InputError(f"{name}: {error}") from None
        else:
            keys = ", ".join("weight.USER" if each == overrides.WEIGHTS else each for each in names)
            raise InputError(f"{shown(pair)} is not KEY=VALUE with one of {keys}")
    return given


def _option(name: str) -> Any:
    if name == overrides.WEIGHTS:
        said = "Give this user N times the others' rate. May be repeated."
        return Annotated[
            list[str] | None, Option("--weight", metavar="USER=N", help=said, rich_help_panel=_PANEL)
        ]
    setting = _SETTINGS[name]
    kind = setting.kind
    common: dict[str, Any] = {"help": setting.help, "rich_help_panel": _PANEL, "show_default": False}
    if isinstance(kind, types.LiteralType):
        choices: Any = StrEnum(name, [str(value) for value in kind.values])  # type: ignore[misc]
        common["help"] += f" One of {', '.join(choices)}."
        return Annotated[choices | None, Option(case_sensitive=False, metavar="NAME", **common)]
    if isinstance(kind, types.BoolType):
        return Annotated[bool | None, Option(**common)]
    if isinstance(kind, types.StrType):
        return Annotated[str | None, Option(metavar="NAME", **common)]

    def parse(text: str) -> object:
        try:
            return _parse(setting, text)
        except ValueError as error:
            raise BadParameter(str(error)) from None

    if setting.nullable:
        common["help"] += " 0 turns it off."
    metavar = "N" if isinstance(kind, types.IntType) else "NUMBER"
    return Annotated[float | None, Option(parser=parse, metavar=metavar, **common)]


def _parse(setting: _Setting, text: str) -> object:
    """A setting that may be null is turned off by 0, since None already stands for "not typed"."""
    if setting.nullable and (text.lower() in _NOTHING or parse_number(text) == 0):
        return 0
    return parse_scalar(text, setting.kind)


def _value(name: str, typed: Any) -> Any:
    if name == overrides.WEIGHTS:
        return _weights(typed)
    if name == "rates":
        return rates_named(typed, Path())
    if _SETTINGS[name].nullable and typed == 0:
        return None
    return str(typed) if isinstance(typed, StrEnum) else typed


def _weights(pairs: list[str]) -> dict[str, float]:
    weights = {}
    for pair in pairs:
        user, _, text = pair.rpartition("=")
        try:
            if not user:
                raise ValueError("write it like camera=3")
            check_name(user)
            weights[user] = parse_scalar(text, types.type_info(Weight))
        except ValueError as error:
            raise InputError(f"the weight {shown(pair)}: {error}") from None
    return weights
