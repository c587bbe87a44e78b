"""The solver's answer."""

from dataclasses import dataclass, field

from relayd.model.network import Assignment, Turn

TOLERANCE = 1e-4
"""A plan whose gap is no more than this counts as optimal."""


@dataclass(frozen=True)
class Plan:
    """A frame and what is known about it.

    Attributes:
        turns: Who sends, in order, and what the relay does with each signal.
        snrs: Each turn's predicted linear SNR, before any margin.
        slots: The frame's length.
        rates_bps: Each user's rate. It is 0 for one who is idle or has been passed over.
        min_rate_bps: The lowest rate over weight, of the users who want more than they get. If nobody does,
            it is the highest demand over weight, plus the least that any user has to spare over its weight.
        bound_bps: No frame that the settings allow has a higher `min_rate_bps`.
        solver: The stage that gave the bound, or the solver that was asked for by name.
        note: Set when the plan is not what was asked for, as when `max_slots` is too small.
        excluded: The users who were left out, with the reason: they reach no row of the table,
            or no frame serves them as well as the others. The rates and the bound are for the rest.
        details: What `assignments` returns, unless `turns` says it all. Read `assignments` instead.
    """

    turns: tuple[Turn, ...]
    snrs: tuple[float, ...]
    slots: int
    rates_bps: dict[str, float]
    min_rate_bps: float
    bound_bps: float
    solver: str
    note: str | None = None
    excluded: dict[str, str] = field(default_factory=dict)
    details: tuple[Assignment, ...] = ()

    @property
    def assignments(self) -> tuple[Assignment, ...]:
        """The turns, each with the relay's power, its half-duplex slot and its row of the table."""
        return self.details or tuple([Assignment(user, action) for user, action in self.turns])

    @property
    def gap(self) -> float:
        """How far the rate may be from the optimum, as a share of the bound."""
        return 1 - self.min_rate_bps / self.bound_bps if self.bound_bps else 0.0

    @property
    def optimal(self) -> bool:
        """Whether the gap is at most 1e-4."""
        return self.gap <= TOLERANCE
