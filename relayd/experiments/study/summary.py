"""From many networks' rates to means and ratios, with their confidence intervals."""

from statistics import fmean
from typing import NamedTuple

from relayd.experiments.intervals import mean_of, ratio_of
from relayd.experiments.study.study import Row
from relayd.solver.plan import TOLERANCE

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
    row: Row = {"networks": len(samples), "proven": sum(sample.gap <= TOLERANCE for sample in samples)}
    estimates = {f"{name}_bps": mean_of(rates_bps) for name, rates_bps in columns.items()}
    for top, bottom in _RATIOS:
        if top in columns and bottom in columns:
            estimates[f"{top}_over_{bottom}"] = ratio_of(columns[top], columns[bottom])
    for column, estimate in estimates.items():
        # With a table of rates a scheme may reach nobody, and then there is no ratio to it.
        row[column], row[f"{column}_ci"] = estimate or (None, None)
    row["left_out"] = fmean(sample.left_out for sample in samples)
    row["mean_gap"] = fmean(sample.gap for sample in samples)
    return row
