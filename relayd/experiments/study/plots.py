"""A figure for each experiment."""

from collections import Counter
from collections.abc import Mapping, Sequence
from math import isqrt
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from relayd.experiments.figures import MEGA, draw_intervals
from relayd.experiments.intervals import Interval
from relayd.experiments.study.study import Row, Study
from relayd.model.terms import RELAY_ACTIONS


class ColumnStyle(NamedTuple):
    """How a column is drawn. `style` is matplotlib's: colour, line and marker."""

    label: str
    style: str


_OTHER_TIES = "other ties"
_RATES = {
    "af_bps": ColumnStyle("optimal order, AF", "C0-o"),
    "df_bps": ColumnStyle("optimal order, DF", "C1-s"),
    "random_af_bps": ColumnStyle("random order, AF", "C0--o"),
    "random_df_bps": ColumnStyle("random order, DF", "C1--s"),
    "half_duplex_af_bps": ColumnStyle("half duplex, AF", "C0:o"),
    "half_duplex_df_bps": ColumnStyle("half duplex, DF", "C1:s"),
    "direct_bps": ColumnStyle("direct TDMA", "k-^"),
}
_RATIOS = {
    "af_over_direct": ColumnStyle("AF / direct", "C0-o"),
    "df_over_direct": ColumnStyle("DF / direct", "C1-s"),
    "af_over_half_duplex_af": ColumnStyle("AF / half duplex", "C0:o"),
    "df_over_half_duplex_df": ColumnStyle("DF / half duplex", "C1:s"),
    "af_over_random_af": ColumnStyle("AF / random order", "C0--o"),
    "df_over_random_df": ColumnStyle("DF / random order", "C1--s"),
}


def order(study: Study, rows: list[Row]) -> Figure:
    """A map for each action, coloured by the best order when the relay stands there."""
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    side = isqrt(len(rows))
    width, depth = study.site.area
    kinds = {action: [_kind(row[f"{action}_orders"].split()) for row in rows] for action in RELAY_ACTIONS}
    names = sorted({*kinds["af"], *kinds["df"]})
    colours = [_colour(name) for name in names]
    for axes, (action, cells) in zip(figure.subplots(1, 2, sharey=True), kinds.items(), strict=True):
        image = np.reshape([names.index(cell) for cell in cells], (side, side))
        palette = ListedColormap(colours)
        axes.imshow(
            image, palette, origin="lower", extent=(0, width, 0, depth), vmin=-0.5, vmax=len(names) - 0.5
        )
        for name, place in (study.site.three_users() | {"dest": study.site.dest}).items():
            axes.plot(*place, "k^" if name == "dest" else "ko", clip_on=False)
            axes.annotate(name, place, (6, -12), textcoords="offset points")
        axes.set(title=f"Best order with {action.upper()}", xlabel="relay's x (m)")
    figure.axes[0].set_ylabel("relay's y (m)")
    figure.legend(
        [Patch(color=colour) for colour in colours], names, loc="outside right center", frameon=False
    )
    return figure


def _kind(orders: Sequence[str]) -> str:
    if len(orders) == 1:
        return orders[0]
    firsts = {order[0] for order in orders}
    return f"{firsts.pop()} first" if len(firsts) == 1 else _OTHER_TIES


def _colour(kind: str) -> tuple[float, float, float, float]:
    """A hue for each first user. The palette has four shades of each, from dark to light."""
    if kind == _OTHER_TIES:
        return (0.9, 0.9, 0.9, 1.0)
    if kind.endswith("first"):
        shade = 3
    else:
        _, second, third = list(kind)
        shade = 0 if second < third else 1
    return colormaps["tab20c"](4 * "ABC".index(kind[0]) + shade)


def users(study: Study, rows: list[Row]) -> Figure:
    """Rates and ratios against the number of users."""
    figure = _sweep(study, rows, [row["users"] for row in rows], "users")
    for axes in figure.axes:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def relay(study: Study, rows: list[Row]) -> Figure:
    """Rates and ratios against the relay's place."""
    places = [f"{row['relay_x_m']:g}\n{row['relay_y_m']:g}" for row in rows]
    return _sweep(study, rows, places, f"relay's x and y (m), with {rows[0]['users']} users")


def interference(study: Study, rows: list[Row]) -> Figure:
    """The minimum rate of every mode and both baselines against the self-interference."""
    figure = Figure(figsize=(9, 5), layout="constrained")
    curves = {
        "hybrid_backoff_bps": ColumnStyle(f"hybrid, {study.backoff_db:g} dB of back-off", "C3-*"),
        "hybrid_bps": ColumnStyle("hybrid", "C4-v"),
        "mixed_bps": ColumnStyle("mixed", "C2-D"),
        "auto_bps": ColumnStyle("auto", "C7-x"),
        "af_bps": ColumnStyle("af", "C0--o"),
        "df_bps": ColumnStyle("df", "C1--s"),
        "half_duplex_bps": ColumnStyle("baseline: half duplex", "k-."),
        "direct_bps": ColumnStyle("baseline: direct TDMA", "k:"),
    }
    axes = figure.subplots()
    _draw(axes, [row["self_interference_db"] for row in rows], rows, curves, MEGA)
    axes.set(xlabel="self-interference (dB over the relay's noise)", ylabel="minimum rate (Mb/s)")
    axes.set_ylim(bottom=0)
    figure.legend(frameon=False, loc="outside right center", handlelength=3)
    axes.set_title(f"{rows[0]['users']} users. {_means(rows)}", fontsize="medium")
    return figure


def _sweep(study: Study, rows: list[Row], x: Sequence[int | str], label: str) -> Figure:
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    rates, ratios = dict(_RATES), dict(_RATIOS)
    if study.extra:
        rates["extra_bps"] = ColumnStyle(study.extra, "C2-D")
        ratios["extra_over_auto"] = ColumnStyle(f"{study.extra} / auto", "C2-D")
    if study.options.max_slots:
        rates["direct_shared_bps"] = ColumnStyle(f"direct TDMA, {study.options.max_slots} slots", "k--^")
    left, right = figure.subplots(1, 2)
    _draw(left, x, rows, rates, MEGA)
    _draw(right, x, rows, ratios, 1)
    for axes, quantity in ((left, "minimum rate (Mb/s)"), (right, "ratio of mean rates")):
        axes.set(xlabel=label, ylabel=quantity)
        axes.legend(
            frameon=False, ncols=2, fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.2), handlelength=3
        )
    figure.suptitle(_means(rows))
    return figure


def _draw(
    axes: Axes, x: Sequence[float | str], rows: list[Row], curves: Mapping[str, ColumnStyle], unit: float
) -> None:
    for column, curve in curves.items():
        intervals = [
            None if row[column] is None else Interval(row[column], row[f"{column}_ci"]) for row in rows
        ]
        draw_intervals(axes, x, intervals, unit, curve.style, label=curve.label)
    axes.grid(alpha=0.3)


def _means(rows: list[Row]) -> str:
    return f"Means of {rows[0]['networks']} networks, with 95% confidence intervals"


def solvers(study: Study, rows: list[Row]) -> Figure:
    """How many iterations the paper's algorithm takes, and how long beside the default solver."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    spca, *times = figure.subplots(1, 3)
    for colour, count in enumerate(sorted({row["users"] for row in rows})):
        own = [row for row in rows if row["users"] == count]
        runs = Counter(int(each) for row in own for each in row["spca_iterations"].split())
        if runs:
            spca.ecdf(list(runs), list(runs.values()), color=f"C{colour}", label=f"{count} users")
        for axes, action in zip(times, RELAY_ACTIONS, strict=True):
            for solver, style in (("auto", "-"), ("paper", "--")):
                seconds = [row[f"{solver}_s"] for row in own if row["mode"] == action]
                axes.ecdf(seconds, color=f"C{colour}", linestyle=style)
            axes.set(xscale="log", xlabel="seconds", title=f"{action.upper()}: auto (solid), paper (dashed)")
    spca.set(xlabel="iterations", ylabel="cumulative share", title="SPCA iterations for each AF relaxation")
    spca.xaxis.set_major_locator(MaxNLocator(integer=True))
    if spca.lines:
        spca.legend(frameon=False, loc="lower right")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure


PLOTS = {"order": order, "users": users, "relay": relay, "interference": interference, "solvers": solvers}
