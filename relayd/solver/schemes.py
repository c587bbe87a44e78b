"""The kinds of frame that a mode allows. The solver bounds each kind on its own."""

from collections.abc import Iterator
from typing import NamedTuple

from relayd.model.options import Options
from relayd.model.terms import ACTIONS, Action


class Scheme(NamedTuple):
    """A kind of frame. Given its turns its length is known, so a target rate fixes each turn's target SNR."""

    actions: tuple[Action, ...]
    pauses: int
    """Its slots without a sender. With none it is *closed*: its last turn is direct. The first comes at the
    frame's end, for the relay to forward the last turn. Each further one makes a turn half-duplex."""
    least_power: float = 1.0
    """How far the relay may turn its power down, as a share of full power."""
    shared: bool = False
    """It stands for the frames in which some user has several turns, with `pauses` pauses or more."""

    def contains(self, other: "Scheme") -> bool:
        """Whether every frame of the other kind is also of this one."""
        return (
            (self.pauses, self.shared) == (other.pauses, other.shared)
            and self.least_power <= other.least_power
            and all(action in self.actions for action in other.actions)
        )


AF, DF, DIRECT = Scheme(("af",), 1), Scheme(("df",), 1), Scheme(("direct",), 0)
ANY_CLOSED, ANY_OPEN = Scheme(ACTIONS, 0), Scheme(ACTIONS, 1)
# The last two contain the first three, which are there so that `mixed` never ends up behind them.
_MIXED = (DIRECT, AF, DF, ANY_CLOSED, ANY_OPEN)
_BY_MODE = {"af": (AF,), "df": (DF,), "auto": (AF, DF), "mixed": _MIXED, "hybrid": _MIXED}


def basic_schemes(options: Options) -> tuple[Scheme, ...]:
    """The mode's schemes that have neither half-duplex turns nor back-off."""
    return (DIRECT,) if options.direct_only else _BY_MODE[options.mode]


def hybrid_schemes(options: Options, users: int) -> Iterator[Scheme]:
    """What mode `hybrid` adds to the basic schemes with one turn a user, the shortest frames first."""
    least_power = options.least_power
    for pauses in range(users + 1):
        if least_power < 1:
            yield Scheme(ACTIONS, pauses, least_power)
        if pauses > 1:  # it is there beside the one with back-off for the same reason as in `_MIXED`
            yield Scheme(ACTIONS, pauses)


def widest_schemes(options: Options) -> tuple[Scheme, ...]:
    """The schemes whose actions and powers take in all the others', for when pauses are not in question."""
    schemes = basic_schemes(options)
    return (Scheme(ACTIONS, 0, options.least_power),) if schemes is _MIXED else schemes


def allowed_actions(options: Options) -> list[Action]:
    """Every action that the mode has a use for."""
    return [action for scheme in widest_schemes(options) for action in scheme.actions]


def slot_limit(options: Options, users: int) -> int | None:
    """`max_slots`, unless it is too small for one turn each: then it is passed over."""
    if options.max_slots is None:
        return None
    fewest = users + min(scheme.pauses for scheme in basic_schemes(options))
    return options.max_slots if fewest <= options.max_slots else None
