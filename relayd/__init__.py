"""Max-min scheduling for a full-duplex relay.

`solve` takes a `Network` and gives a `Plan` of `Turn`s, and `score` gives the `Plan` of any frame. A
scheduler of your own takes a `Situation` and returns `Assignment`s. `relayd.protocol` talks to a running
daemon, and `relayd.radio` joins a radio to one. docs/python.md lists all that is public.
"""

from typing import TYPE_CHECKING

from relayd.lazy import lazy_names

if TYPE_CHECKING:
    from relayd.model.network import Assignment, Network, Turn
    from relayd.schedulers.interface import Situation
    from relayd.solver.api import score, solve
    from relayd.solver.plan import Plan

__version__ = "0.3.0"
__all__ = ["Assignment", "Network", "Plan", "Situation", "Turn", "score", "solve"]

# Loaded on first use, so that a radio which wants only the client does not pay for the solver.
__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "Assignment": "model.network",
        "Network": "model.network",
        "Turn": "model.network",
        "Plan": "solver.plan",
        "Situation": "schedulers.interface",
        "score": "solver.api",
        "solve": "solver.api",
    },
)
