"""Means and paired ratios with 95% confidence intervals, by Student's t."""

from collections.abc import Sequence
from functools import cache
from math import cos, pi, sin, sqrt, tan
from statistics import fmean, stdev
from typing import NamedTuple

_CONFIDENCE = 0.95
_MAX_DEGREES = 2000
"""With more degrees of freedom the quantile falls by under 0.1%, and takes longer to work out."""
_BISECTIONS = 50


class Interval(NamedTuple):
    """A value, and half the width of its 95% confidence interval. One sample gives no interval."""

    mean: float
    half_width: float | None


def mean_of(samples: Sequence[float]) -> Interval | None:
    """The mean of independent samples, or None if there are none."""
    return Interval(fmean(samples), _half_width(samples)) if samples else None


def ratio_of(tops: Sequence[float], bottoms: Sequence[float]) -> Interval | None:
    """The ratio of the means of paired samples, or None if there is nothing to divide by.

    The interval is the delta method's: that of the mean of `top - ratio * bottom`, over the bottoms' mean.
    What the two samples of a pair have in common, such as their channel, thus does not widen it.
    """
    if not any(bottoms):
        return None
    bottom = fmean(bottoms)
    ratio = fmean(tops) / bottom
    half_width = _half_width([a - ratio * b for a, b in zip(tops, bottoms, strict=True)])
    return Interval(ratio, None if half_width is None else half_width / bottom)


def _half_width(samples: Sequence[float]) -> float | None:
    if len(samples) < 2:
        return None
    return _t_quantile(min(len(samples) - 1, _MAX_DEGREES)) * stdev(samples) / sqrt(len(samples))


@cache
def _t_quantile(degrees: int) -> float:
    """The t that a Student's variable stays within, on both sides, with 95% probability."""
    low, high = 0.0, pi / 2
    for _ in range(_BISECTIONS):
        angle = (low + high) / 2
        if _probability_within(angle, degrees) < _CONFIDENCE:
            low = angle
        else:
            high = angle
    return sqrt(degrees) * tan(low)


def _probability_within(angle: float, degrees: int) -> float:
    """P(|T| < t) for t = sqrt(degrees) * tan(angle), by the finite series in powers of cos(angle)."""
    is_odd = degrees % 2
    term, series = cos(angle) if is_odd else 1.0, 0.0
    for power in range(is_odd, degrees - 1, 2):
        series += term
        term *= cos(angle) ** 2 * (power + 1) / (power + 2)
    return (angle + sin(angle) * series) * 2 / pi if is_odd else sin(angle) * series
