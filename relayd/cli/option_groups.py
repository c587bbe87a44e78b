"""Options that several commands share, declared once as the parameters of a function."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

Command = Callable[..., None]


def option_group(parameter: str, build: Callable[..., object]) -> Callable[[Command], Command]:
    """Give a command the parameters of `build` as options, in place of its own `parameter`.

    The command is called with what `build` makes of them.
    """
    options = inspect.signature(build).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_group(**arguments: Any) -> None:
            typed = {name: arguments.pop(name) for name in options}
            command(**arguments, **{parameter: build(**typed)})

        own = [each for each in inspect.signature(command).parameters.values() if each.name != parameter]
        parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *options.values())]
        with_group.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_group.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_group

    return decorate
