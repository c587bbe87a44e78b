"""Finds and loads a user's scheduler, given as `path/to/file.py:function` or `package.module:function`."""

import os
import sys
from collections.abc import Mapping
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from relayd.errors import InputError, shown
from relayd.schedulers.interface import Scheduler

_MODULE_NAME = "relayd_scheduler"
"""What a scheduler's file has as `__name__`, so that it cannot replace a module that it is named like."""


def located(specs: Mapping[str, str], folder: Path) -> dict[str, str]:
    """The same schedulers, with paths taken from `folder`. No code of theirs is run.

    Raises:
        InputError: One is not of either form, is not there, or is not valid Python.
    """
    found = {}
    for name, spec in specs.items():
        source, _, function = spec.rpartition(":")
        if not source or not function.isidentifier():
            raise InputError(f"{shown(spec)} is not like mine.py:schedule or my_module:schedule")
        if source.endswith(".py"):
            source = str(folder.absolute() / os.path.expanduser(source))
        found[name] = f"{source}:{function}"
        path = file_of(found[name])
        try:
            compile(path.read_bytes(), path, "exec", dont_inherit=True)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except SyntaxError as error:
            raise InputError(f"{path}:{error.lineno or 1}: {error.msg}") from None
        except ValueError:
            raise InputError(f"{path} is not in an encoding that Python reads; save it as UTF-8") from None
    return found


def file_of(spec: str) -> Path:
    """The file that holds a scheduler. A module is looked for without importing its packages."""
    source, _, _ = spec.rpartition(":")
    if source.endswith(".py"):
        return Path(source)
    first, *inner = source.split(".")
    module = find_spec(first) if first.isidentifier() else None
    for name in inner:
        if module:
            module = PathFinder.find_spec(name, list(module.submodule_search_locations or []))
    if not (module and module.origin and module.origin.endswith(".py")):
        raise InputError(f"{shown(source)} is neither a .py file nor a module that {sys.executable} finds")
    return Path(module.origin)


def load(spec: str) -> Scheduler:
    """Run the scheduler's file afresh, so that it has no state from an earlier run, and give its function."""
    source, _, function = spec.rpartition(":")
    path, module = file_of(spec), ModuleType(_MODULE_NAME)
    module.__file__ = str(path)
    if not source.endswith(".py"):
        module.__package__ = source if path.stem == "__init__" else source.rpartition(".")[0]
    elif str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # for the modules beside it
    sys.modules[_MODULE_NAME] = module  # dataclasses look their module up
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))
    scheduler: Scheduler | None = getattr(module, function, None)
    if not callable(scheduler):
        raise InputError(f"{path.name} has no function {function}")
    return scheduler
