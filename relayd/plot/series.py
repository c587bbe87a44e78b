"""One quantity over time, in steps of equal length."""

from array import array
from collections.abc import Iterable
from math import ceil, inf
from typing import NamedTuple


class Curve(NamedTuple):
    """A value for each step, or None where nothing is known."""

    means: list[float | None]
    lows: list[float | None]
    """The lowest value within the step. It shows an outage that is too short to move the mean."""

    def known_steps(self) -> list[int]:
        """The steps that have a value."""
        return [step for step, mean in enumerate(self.means) if mean is not None]

    def mean(self, steps: Iterable[int]) -> float:
        """The mean over those of `steps` that have a value, or 0 if none has."""
        known = [mean for step in steps if (mean := self.means[step]) is not None]
        return sum(known) / len(known) if known else 0.0


class StepSeries:
    """Each step's mean and lowest value. Times are in steps, so 2.5 is the middle of the third."""

    def __init__(self) -> None:
        self._sums = array("d")
        self._covered = array("d")
        self._lows = array("d")

    def add(self, start: float, end: float, value: float) -> None:
        """Note that the quantity was `value` from `start` to `end`."""
        start = max(start, 0.0)
        if end <= start:
            return
        steps = ceil(end)
        if steps > len(self._sums):
            self._extend(steps)
        for step in range(int(start), steps):
            share = min(end, step + 1) - max(start, step)
            self._sums[step] += share * value
            self._covered[step] += share
            if value < self._lows[step]:
                self._lows[step] = value

    def halve(self) -> None:
        """Make one step of every two."""
        self._extend(len(self._sums) + len(self._sums) % 2)
        self._sums = _pair_means(self._sums)
        self._covered = _pair_means(self._covered)
        self._lows = array("d", map(min, self._lows[::2], self._lows[1::2]))

    def drop(self, steps: int) -> None:
        """Forget the first `steps`."""
        for column in (self._sums, self._covered, self._lows):
            del column[:steps]

    def is_blank(self) -> bool:
        """Whether it holds nothing but zeros."""
        return not any(self._sums)

    def curve(self, steps: int) -> Curve:
        """The first `steps`."""
        self._extend(steps)
        pairs = zip(self._sums[:steps], self._covered, strict=False)
        return Curve(
            means=[total / covered if covered else None for total, covered in pairs],
            lows=[None if low == inf else low for low in self._lows[:steps]],
        )

    def _extend(self, steps: int) -> None:
        missing = steps - len(self._sums)
        self._sums.extend([0.0] * missing)
        self._covered.extend([0.0] * missing)
        self._lows.extend([inf] * missing)


def _pair_means(column: "array[float]") -> "array[float]":
    return array("d", [(first + second) / 2 for first, second in zip(column[::2], column[1::2], strict=True)])
