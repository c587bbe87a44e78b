"""Max-min scheduling for a full-duplex relay.

`solve` takes a `Network` and gives a `Plan` of `Turn`s. `relayd.protocol` talks to a running daemon, and
`relayd.radio` joins a radio to one. docs/python.md lists all that is public.
"""

from typing import TYPE_CHECKING

from relayd.lazy import lazy_names

if TYPE_CHECKING:
    from relayd.model.network import Network, Turn
    from relayd.solver.api import solve
    from relayd.solver.plan import Plan

__version__ = "0.2.0"
__all__ = ["Network", "Plan", "Turn", "solve"]

# Loaded on first use, so that a radio which wants only the client does not pay for the solver.
__getattr__, __dir__ = lazy_names(
    __name__,
    {"Network": "model.network", "Turn": "model.network", "Plan": "solver.plan", "solve": "solver.api"},
)
