"""The solver's answer."""

from dataclasses import dataclass

from relayd.model.network import Turn

TOLERANCE = 1e-4


@dataclass(frozen=True)
class Plan:
    """A frame and what is known about it. No frame that the mode allows beats `bound_bps`."""

    turns: tuple[Turn, ...]
    snrs: tuple[float, ...]
    """Each turn's predicted linear SNR."""
    slots: int
    rates_bps: dict[str, float]
    min_rate_bps: float
    bound_bps: float
    solver: str
    """The stage that gave the bound, or the solver that was asked for by name."""
    note: str | None = None
    """Set when the plan is not what was asked for, as when `max_slots` is too small."""

    @property
    def gap(self) -> float:
        """How far the rate may be from the optimum, as a share of the bound."""
        return 1 - self.min_rate_bps / self.bound_bps if self.bound_bps else 0.0

    @property
    def optimal(self) -> bool:
        return self.gap <= TOLERANCE
