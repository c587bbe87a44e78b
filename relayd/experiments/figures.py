"""Error bars, for the plots of studies and comparisons."""

from collections.abc import Sequence
from functools import partial
from math import nan

from matplotlib.axes import Axes

from relayd.experiments.intervals import Interval

MEGA = 1e6


def draw_intervals(
    axes: Axes,
    places: Sequence[float | str],
    intervals: Sequence[Interval | None],
    unit: float,
    style: str,
    label: str | None = None,
    sideways: bool = False,
) -> None:
    """Draw each mean in `unit`s, with its interval as an error bar.

    `style` is matplotlib's format string. `places` lie along x, or with `sideways` along y.
    """
    means = [each.mean / unit if each else nan for each in intervals]
    errors = [each.half_width / unit if each and each.half_width is not None else nan for each in intervals]
    draw = partial(axes.errorbar, fmt=style, label=label, markersize=4, capsize=2, linewidth=1.2)
    if sideways:
        draw(means, places, xerr=errors)
    else:
        draw(places, means, yerr=errors)
