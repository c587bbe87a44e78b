"""The words and defaults that the model, the protocol and the configuration share.

A radio's client imports this module, so it loads nothing but `typing`.
"""

from typing import Literal, get_args

Mode = Literal["af", "df", "auto", "mixed", "hybrid"]
"""Which frames are allowed. docs/model.md explains each."""
MODES: tuple[Mode, ...] = get_args(Mode)

Solver = Literal["auto", "cpsat", "paper"]
"""Which method finds the frame. docs/solver.md explains each."""
SOLVERS: tuple[Solver, ...] = get_args(Solver)

RelayAction = Literal["af", "df"]
"""How the relay passes a signal on: it amplifies and forwards, or decodes and forwards."""
RELAY_ACTIONS: tuple[RelayAction, ...] = get_args(RelayAction)

Action = Literal[RelayAction, "direct"]
"""What the relay does with a turn. In a direct turn it stays silent."""
ACTIONS: tuple[Action, ...] = get_args(Action)

MAX_SLOTS = 4096
"""The highest `max_slots`."""
DEFAULT_BANDWIDTH_HZ = 22e6
"""The channel's width in the paper."""
DEFAULT_FRAME_US = 10_000
