"""From many networks' rates to means and ratios, with their confidence intervals."""

from math import sqrt
from statistics import fmean, stdev
from typing import NamedTuple

from relayd.experiments.study.study import Row
from relayd.solver.plan import TOLERANCE

_Z_95 = 1.96  # 95% of a normal distribution lies within this many standard deviations
_RATIOS = (
    ("af", "half_duplex_af"),
    ("df", "half_duplex_df"),
    ("af", "random_af"),
    ("df", "random_df"),
    ("af", "direct"),
    ("df", "direct"),
    ("extra", "auto"),
    ("extra", "direct_shared"),
)


class Sample(NamedTuple):
    """What one network gave."""

    rates_bps: dict[str, float]
    """The minimum rate, by scheme."""
    gap: float
    """The widest of its plans' gaps."""
    left_out: int


def summary(samples: list[Sample]) -> Row:
    """Means and ratios of means, each with the half-width of its 95% confidence interval."""
    columns = {name: [sample.rates_bps[name] for sample in samples] for name in samples[0].rates_bps}
    scale = _Z_95 / sqrt(len(samples))
    row: Row = {"networks": len(samples), "proven": sum(sample.gap <= TOLERANCE for sample in samples)}
    for name, rates_bps in columns.items():
        row[f"{name}_bps"] = fmean(rates_bps)
        row[f"{name}_bps_ci"] = scale * stdev(rates_bps)
    for top, bottom in _RATIOS:
        if top not in columns or bottom not in columns:
            continue
        ratio = interval = None
        if row[f"{bottom}_bps"]:  # with a table of rates, a scheme may reach nobody
            ratio = row[f"{top}_bps"] / row[f"{bottom}_bps"]
            # Both come from the same networks, so the spread is that of the paired differences.
            spread = stdev(a - ratio * b for a, b in zip(columns[top], columns[bottom], strict=True))
            interval = scale * spread / row[f"{bottom}_bps"]
        row[f"{top}_over_{bottom}"] = ratio
        row[f"{top}_over_{bottom}_ci"] = interval
    row["left_out"] = fmean(sample.left_out for sample in samples)
    row["mean_gap"] = fmean(sample.gap for sample in samples)
    return row
