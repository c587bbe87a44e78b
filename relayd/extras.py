"""The optional packages, and what to say when one is missing."""

import sys
from importlib.util import find_spec
from typing import Literal, NamedTuple

from relayd.errors import InputError


class _Extra(NamedTuple):
    package: str
    needed_by: str


_EXTRAS = {
    "plot": _Extra("matplotlib", "plots need"),
    "web": _Extra("plotly", "the page needs"),
    "dask": _Extra("distributed", "--dask needs"),
}


def need_extra(name: Literal["plot", "web", "dask"]) -> None:
    """Raise `InputError`, with the command that installs it, if this extra is missing."""
    extra = _EXTRAS[name]
    if not find_spec(extra.package):
        raise InputError(
            f"{extra.needed_by} the extra `{name}`: pip install '.[{name}]' in a clone, "
            f"or {sys.executable} -m pip install {extra.package}"
        )
