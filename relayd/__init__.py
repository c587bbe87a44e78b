"""Max-min scheduling for a full-duplex relay. docs/python.md lists the public surface."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from relayd.model.network import Network, Turn
    from relayd.solver.api import solve
    from relayd.solver.plan import Plan

__all__ = ["Network", "Plan", "Turn", "solve"]

_HOMES = {"Network": "model.network", "Turn": "model.network", "Plan": "solver.plan", "solve": "solver.api"}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that a radio which wants only the client does not pay for the solver.
    if name not in _HOMES:
        raise AttributeError(f"module 'relayd' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"relayd.{_HOMES[name]}"), name)
    return value
