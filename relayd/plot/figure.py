"""A picture of a run: the links, the frame and each user's rate over time."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from relayd.plot.history import History
from relayd.plot.series import Curve
from relayd.protocol.messages import Notice

Colour = tuple[float, float, float, float]
MAX_USERS_DRAWN = 10
"""As many as there are colours and markers that can be told apart. Of more, the weakest are drawn."""
_MARKERS = "osD^vPX<>*"
_MARKERS_ON_A_LINE = 8
_MAX_MARKED_SLOTS = 32
"""In a longer frame, a slot is too thin to hold a marker."""
_MAX_MARKS = 20
_MAX_LABEL_LENGTH = 24
_FRAME_ROWS = 240
"""The frame's height in the picture's own pixels."""
_RELAY_ALONE, _OTHER_USER, _OFF_AIR = (0.85, 0.85, 0.85, 1.0), (0.55, 0.6, 0.65, 1.0), (1.0, 1.0, 1.0, 1.0)
_TIME_UNITS_S = {"days": 86_400, "hours": 3600, "minutes": 60, "s": 1}
_FEWEST_UNITS = 3
"""The time axis has the largest unit of which it spans this many."""
_STYLE = {
    "text.parse_math": False,  # a name with $...$ in it is no formula
    "svg.fonttype": "none",  # text stays text, to be searched and edited
    "pdf.fonttype": 42,  # publishers refuse the default, type 3
    "axes.titlesize": "medium",
}


class _Pen(NamedTuple):
    """How one user is drawn. The marker tells users apart in print too."""

    colour: Colour
    marker: str
    first_marker: float
    """As a share of the distance between two markers, so that those of different users do not coincide."""


def save_figure(history: History, notices: Sequence[Notice], path: Path, dots_per_inch: int) -> None:
    """Draw the figure, and write it to `path`."""
    with rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # The font lacks some scripts. Such a letter is drawn as a box, which says as much as the warning.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(history, notices).savefig(path, dpi=dots_per_inch)


def draw(history: History, notices: Sequence[Notice] = ()) -> Figure:
    """The three panels over one time axis, which starts at 0."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    links, frame, rates = figure.subplots(3, sharex=True)
    span_s = max(history.end_s - history.start_s, history.step_s)
    unit = next((name for name, unit_s in _TIME_UNITS_S.items() if span_s >= _FEWEST_UNITS * unit_s), "s")
    unit_s = _TIME_UNITS_S[unit]
    times = (np.arange(history.steps) + 0.5) * history.step_s / unit_s
    pens = _pens(history)
    _draw_links(links, history, times, pens)
    _draw_frames(frame, history, history.steps * history.step_s / unit_s, pens)
    _draw_rates(rates, history, times, pens)
    for mark in [notice for notice in notices if notice.kind == "mark"][:_MAX_MARKS]:
        _draw_mark(figure, frame, (mark.unix_us / 1e6 - history.start_s) / unit_s, mark.text)
    rates.set(xlabel=f"time ({unit})", xlim=(0, span_s / unit_s))
    if pens:
        users = len(history.users())
        figure.legend(
            [Line2D([], [], color=pen.colour, marker=pen.marker) for pen in pens.values()],
            [_short(user) for user in pens],
            title=f"the {len(pens)} weakest\nof {users} users" if users > len(pens) else None,
            loc="outside right upper",
            frameon=False,
        )
    return figure


def _pens(history: History) -> dict[str, _Pen]:
    def mean_rate_bps(user: str) -> float:
        curve = history.curve("delivered_bps", user) or history.curve("promised_bps", user)
        return (curve.mean() or 0.0) if curve else 0.0

    drawn = sorted(sorted(history.users(), key=mean_rate_bps)[:MAX_USERS_DRAWN])
    return {
        user: _Pen(colormaps["tab10"](number), _MARKERS[number], (number + 0.5) / len(drawn))
        for number, user in enumerate(drawn)
    }


def _draw_links(axes: Axes, history: History, times: NDArray[np.float64], pens: dict[str, _Pen]) -> None:
    for user, pen in pens.items():
        _line(axes, times, history.curve("to_dest_db", user), pen, "-")
        _line(axes, times, history.curve("to_relay_db", user), pen, "--")
    axes.set(ylabel="SNR (dB)", title="Links to the destination (solid) and to the relay (dashed)")


def _draw_frames(axes: Axes, history: History, end: float, pens: dict[str, _Pen]) -> None:
    colours: dict[str | None, Colour] = {user: pen.colour for user, pen in pens.items()}
    colours[None] = _RELAY_ALONE
    image = np.full((_FRAME_ROWS, max(history.steps, 1), len(_OFF_AIR)), _OFF_AIR)
    for step, senders in enumerate(history.frames()):
        if senders:
            slots = np.arange(_FRAME_ROWS) * len(senders) // _FRAME_ROWS
            image[:, step] = np.array([colours.get(sender, _OTHER_USER) for sender in senders])[slots]
    axes.imshow(image, aspect="auto", interpolation="nearest", extent=(0, end or 1, 1, 0))
    _mark_senders(axes, history.frames(), end, pens)
    others = "; dark grey: other users" if len(history.users()) > len(pens) else ""
    axes.set(
        ylabel="place in the frame", title=f"Who sends in each slot (light grey: the relay alone{others})"
    )


def _mark_senders(
    axes: Axes, frames: Sequence[Sequence[str | None]], end: float, pens: dict[str, _Pen]
) -> None:
    """Put the users' markers into their slots here and there, since colour alone is lost in print."""
    for column in range(_MARKERS_ON_A_LINE if frames else 0):
        share = (column + 0.5) / _MARKERS_ON_A_LINE
        senders = frames[int(share * len(frames))]
        for slot, sender in enumerate(senders):
            if sender in pens and len(senders) <= _MAX_MARKED_SLOTS:
                place = share * end, (slot + 0.5) / len(senders)
                axes.plot(*place, marker=pens[sender].marker, color="white", markersize=3)


def _draw_rates(axes: Axes, history: History, times: NDArray[np.float64], pens: dict[str, _Pen]) -> None:
    measured = any(history.curve("delivered_bps", user) for user in pens)
    for user, pen in pens.items():
        promised = history.curve("promised_bps", user)
        main = history.curve("delivered_bps", user) if measured else promised
        _line(axes, times, main, pen, "-", unit=1e6)
        if measured:
            _line(axes, times, promised, pen, ":", unit=1e6)
    for user in history.users():
        outages = history.outages(user)
        if outages:
            colour = pens[user].colour if user in pens else _OTHER_USER
            axes.plot(times[outages], [0] * len(outages), "|", color=colour, clip_on=False, zorder=3)
    title = "Delivered rate (solid) and promised rate (dotted)" if measured else "Predicted rate"
    axes.set(ylabel="Mb/s", title=f"{title}; a tick at 0 is an outage")
    axes.set_ylim(bottom=0)


def _draw_mark(figure: Figure, labelled: Axes, time: float, text: str) -> None:
    for axes in figure.axes:
        axes.axvline(time, color="black", linewidth=0.8, linestyle="-.")
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    labelled.text(
        time,
        0.5,
        _short(text),
        rotation=90,
        ha="center",
        va="center",
        size="x-small",
        bbox=box,
        in_layout=False,
    )


def _line(
    axes: Axes, times: NDArray[np.float64], curve: Curve | None, pen: _Pen, style: str, unit: float = 1.0
) -> None:
    if curve:
        apart = max(1, len(times) // _MARKERS_ON_A_LINE)
        axes.plot(
            times,
            np.array(curve.means, float) / unit,
            color=pen.colour,
            linestyle=style,
            linewidth=1.2 if style == "-" else 0.8,
            marker=pen.marker,
            markersize=4,
            markerfacecolor=pen.colour if style == "-" else "white",
            markevery=(int(pen.first_marker * apart), apart),
        )


def _short(text: str) -> str:
    return text if len(text) <= _MAX_LABEL_LENGTH else text[: _MAX_LABEL_LENGTH - 1] + "…"
