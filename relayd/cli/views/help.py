"""`--help` without Python's types, such as `<bool>` beside a flag."""

from functools import partial
from typing import Any

from typer.core import TyperCommand, TyperGroup

_PLACEHOLDERS = {"path": "PATH", "int": "N", "float": "NUMBER", "str": "TEXT"}


def _placeholder(parameter: Any, ctx: Any) -> str:
    """What stands for an option's value. A flag has none, and an argument's name says enough."""
    if parameter.param_type_name == "argument" or parameter.is_flag:
        return ""
    kind = parameter.display_type(ctx).strip("<>").removeprefix("list[").removesuffix("]")
    return str(parameter.metavar or _PLACEHOLDERS.get(kind.lower(), kind))


def _reword(command: Any, ctx: Any) -> None:
    """Older versions of typer have no `display_type_rich`, and show no such types."""
    for parameter in command.get_params(ctx):
        parameter.display_type_rich = partial(_placeholder, parameter)


class PlainCommand(TyperCommand):
    """The class of each command."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Print the help."""
        _reword(self, ctx)
        super().format_help(ctx, formatter)


class PlainGroup(TyperGroup):
    """The class of `relayd` itself."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Print the help."""
        _reword(self, ctx)
        super().format_help(ctx, formatter)
