"""The figure of a comparison."""

from pathlib import Path
from textwrap import fill

from matplotlib.figure import Figure

from relayd.experiments.compare.results import Results
from relayd.experiments.figures import MEGA, draw_intervals
from relayd.formatting import count, duration
from relayd.plot.figure import SCREEN_WIDTH_IN, styled

_ARM_IN, _MARGINS_IN = 0.35, 1.1
_LETTERS_PER_INCH = 4.5
"""A label is wrapped at this many letters for each inch of the figure's width."""


def save(results: Results, path: Path, width_in: float | None) -> None:
    """Write the figure to `path`. By default it is as wide as suits a screen."""
    width_in = width_in or SCREEN_WIDTH_IN
    with styled(width_in):
        draw(results, width_in).savefig(path)


def draw(results: Results, width_in: float) -> Figure:
    """A row for each arm: the weakest user's goodput with each trial as a dot, and its ratio to the first."""
    summaries = results.summaries()
    letters = round(_LETTERS_PER_INCH * width_in)
    rows = range(len(summaries))
    figure = Figure(figsize=(width_in, _MARGINS_IN + _ARM_IN * len(rows)), layout="constrained")
    rates, ratios = figure.subplots(1, 2, sharey=True)
    for row, arm in enumerate(summaries):
        trials_mbps = [trial.min_goodput_bps / MEGA for trial in results.trials_of(arm) if trial.counted]
        rates.plot(trials_mbps, [row + 0.22] * len(trials_mbps), ".", color="0.6", markersize=3)
    draw_intervals(
        rates, rows, [each.min_goodput_bps for each in summaries.values()], MEGA, "C0o", sideways=True
    )
    draw_intervals(ratios, rows, [each.ratio for each in summaries.values()], 1, "C0o", sideways=True)
    ratios.axvline(1, color="0.4", linewidth=0.8)
    labels = [fill(f"{arm} (flagged)" if each.flags else arm, letters) for arm, each in summaries.items()]
    rates.set_yticks(rows, labels)
    rates.set(xlabel=fill("weakest user's goodput (Mb/s)", letters), ylim=(len(rows) - 0.5, -0.5))
    ratios.set_xlabel(fill(f"ratio to {next(iter(summaries))}", letters))
    for axes in (rates, ratios):
        axes.set_xlim(left=0)
        axes.grid(alpha=0.3)
    counts = [each.trials for each in summaries.values()]
    fewest, most = min(counts), max(counts)
    trials = count(most, "trial") if fewest == most else f"{fewest} to {most} trials"
    figure.suptitle(
        f"Means of {trials} of {duration(results.seconds)}, with 95% intervals", fontsize="medium"
    )
    return figure
