"""A figure for each experiment."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from relayd.study.experiments import Row
from relayd.study.site import Study

_RATES = {
    "af": ("optimal order, AF", "C0-o"),
    "df": ("optimal order, DF", "C1-s"),
    "random_af": ("random order, AF", "C0--o"),
    "random_df": ("random order, DF", "C1--s"),
    "half_duplex_af": ("half duplex, AF", "C0:o"),
    "half_duplex_df": ("half duplex, DF", "C1:s"),
    "direct": ("direct TDMA", "k-^"),
}
_RATIOS = {
    "af_over_direct": ("AF / direct", "C0-o"),
    "df_over_direct": ("DF / direct", "C1-s"),
    "af_over_half_duplex_af": ("AF / half duplex", "C0:o"),
    "df_over_half_duplex_df": ("DF / half duplex", "C1:s"),
    "af_over_random_af": ("AF / random order", "C0--o"),
    "df_over_random_df": ("DF / random order", "C1--s"),
}


def order(study: Study, rows: list[Row]) -> Figure:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    side, (width, depth) = round(len(rows) ** 0.5), study.site.area
    kinds = {action: [_kind(row[f"{action}_orders"].split()) for row in rows] for action in ("af", "df")}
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
    return f"{orders[0][0]} first" if len({order[0] for order in orders}) == 1 else "other ties"


def _colour(kind: str) -> tuple[float, float, float, float]:
    """A hue for each first user."""
    if kind == "other ties":
        return (0.9, 0.9, 0.9, 1.0)
    shade = 3 if kind.endswith("first") else int(kind[1] > kind[2])
    return colormaps["tab20c"](4 * "ABC".index(kind[0]) + shade)


def users(study: Study, rows: list[Row]) -> Figure:
    figure = _sweep(study, rows, [row["users"] for row in rows], "users")
    for axes in figure.axes:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def relay(study: Study, rows: list[Row]) -> Figure:
    places = [f"{row['relay_x_m']:g}\n{row['relay_y_m']:g}" for row in rows]
    return _sweep(study, rows, places, f"relay's x and y (m), with {rows[0]['users']} users")


def _sweep(study: Study, rows: list[Row], x: Sequence[int | str], label: str) -> Figure:
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    rates = {f"{name}_bps": style for name, style in _RATES.items()}
    ratios = dict(_RATIOS)
    if study.extra:
        rates["extra_bps"], ratios["extra_over_auto"] = (
            (study.extra, "C2-D"),
            (f"{study.extra} / auto", "C2-D"),
        )
    if study.max_slots:
        rates["direct_shared_bps"] = (f"direct TDMA, {study.max_slots} slots", "k--^")
    panels = ((rates, 1e6, "minimum rate (Mb/s)"), (ratios, 1, "ratio of mean rates"))
    for axes, (curves, unit, quantity) in zip(figure.subplots(1, 2), panels, strict=True):
        for column, (name, style) in curves.items():
            y, error = ([row[key] / unit for row in rows] for key in (column, f"{column}_ci"))
            axes.errorbar(x, y, error, fmt=style, label=name, markersize=4, capsize=2, linewidth=1.2)
        axes.set(xlabel=label, ylabel=quantity)
        axes.grid(alpha=0.3)
        axes.legend(
            frameon=False, ncols=2, fontsize=9, loc="upper center", bbox_to_anchor=(0.5, -0.2), handlelength=3
        )
    figure.suptitle(f"Means of {study.networks} networks, with 95% confidence intervals")
    return figure


def solvers(study: Study, rows: list[Row]) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    spca, *times = figure.subplots(1, 3)
    for colour, count in enumerate(sorted({row["users"] for row in rows})):
        own = [row for row in rows if row["users"] == count]
        runs = Counter(int(each) for row in own for each in row["spca_iterations"].split())
        if runs:
            spca.ecdf(list(runs), list(runs.values()), color=f"C{colour}", label=f"{count} users")
        for axes, action in zip(times, ("af", "df"), strict=True):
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


PLOTS = {"order": order, "users": users, "relay": relay, "solvers": solvers}
