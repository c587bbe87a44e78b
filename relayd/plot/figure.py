"""A picture of a run: the links, the frame and each user's rate over time."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from relayd.plot.history import History, UserQuantity
from relayd.protocol.messages import Notice

Colour = tuple[float, float, float, float]
SCREEN_WIDTH_IN = 9.0
_NARROW_IN = 5.0
"""Under this width, a figure is laid out for a column of a paper."""
_MOST_USERS_WIDE, _MOST_USERS_NARROW = 10, 6
"""So many users' lines can be told apart. More are drawn as a band."""
_PIXELS_ACROSS, _LEAST_DOTS_PER_INCH = 1350, 150
_MARKERS = "osD^vPX<>*"
_MARKERS_PER_INCH = 0.9
_MAX_MARKED_SLOTS = 16
"""In a longer frame, a slot is too thin to hold a marker."""
_MARK_IN = 0.2
"""The room for a mark's label. A mark that the next one follows more closely is not drawn."""
_MAX_LABEL_LENGTH = 24
_FRAME_ROWS = 480
"""The frame's height in the picture's own pixels."""
_RELAY_ALONE, _OTHER_USER, _OFF_AIR = (0.88, 0.88, 0.88, 1.0), (0.68, 0.72, 0.76, 1.0), (1.0, 1.0, 1.0, 1.0)
_TIME_UNITS_S = {"days": 86_400, "hours": 3600, "minutes": 60, "s": 1}
_FEWEST_UNITS = 3
"""The time axis has the largest unit of which it spans this many."""
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name with $...$ in it is no formula
    "svg.fonttype": "none",  # text stays text, to be searched and edited
    "pdf.fonttype": 42,  # publishers refuse the default, type 3
    "axes.titlesize": "medium",
    "axes.titlepad": 3,
    "legend.columnspacing": 1,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.4,
}


class _Pen(NamedTuple):
    """How one user is drawn. The marker tells users apart in print too."""

    colour: Colour
    marker: str
    first_marker: float
    """As a share of the distance between two markers, so that those of different users do not coincide."""


@contextmanager
def styled(width_in: float = SCREEN_WIDTH_IN) -> Iterator[None]:
    """Draw and save within this. At a paper's width, text has the size of a caption's."""
    points = 10 if width_in >= SCREEN_WIDTH_IN else 8 if width_in >= _NARROW_IN else 7
    dots_per_inch = max(_PIXELS_ACROSS / width_in, _LEAST_DOTS_PER_INCH)
    with rc_context(_STYLE | {"font.size": points, "savefig.dpi": dots_per_inch}), warnings.catch_warnings():
        # The font lacks some scripts. Such a letter is drawn as a box, which says as much as the warning.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def draw(history: History, notices: Sequence[Notice] = (), width_in: float = SCREEN_WIDTH_IN) -> Figure:
    """The three panels over one time axis, which starts at 0."""
    figure = Figure(figsize=(width_in, max(0.78 * width_in, 4.2)), layout="constrained")
    links, frame, rates = figure.subplots(3, sharex=True)
    run = _Run(history, width_in)
    run.draw_links(links)
    run.draw_frames(frame)
    run.draw_rates(rates)
    run.draw_legend(figure)
    marks = [notice for notice in notices if notice.kind == "mark"]
    for mark, following in zip_longest(marks, marks[1:]):
        if not following or (following.unix_us - mark.unix_us) / 1e6 >= run.span_s * _MARK_IN / width_in:
            _draw_mark(figure, frame, (mark.unix_us / 1e6 - history.start_s) / run.unit_s, mark.text)
    rates.set(xlabel=f"time ({run.unit})", xlim=(0, run.span_s / run.unit_s))
    return figure


class _Run:
    """Draws the panels. Few users get a line each. Many are a band, with a line for the weakest on top."""

    def __init__(self, history: History, width_in: float) -> None:
        self._history = history
        self._narrow = width_in < _NARROW_IN
        self._markers = max(1, round(_MARKERS_PER_INCH * width_in))
        self._scale = 0.7 if self._narrow else 1.0
        self.span_s = max(history.end_s - history.start_s, history.step_s)
        fitting = (name for name, unit_s in _TIME_UNITS_S.items() if self.span_s >= _FEWEST_UNITS * unit_s)
        self.unit = next(fitting, "s")
        self.unit_s = _TIME_UNITS_S[self.unit]
        self._times = (np.arange(history.steps) + 0.5) * history.step_s / self.unit_s
        self._users = sorted(history.users())
        self._banded = len(self._users) > (_MOST_USERS_NARROW if self._narrow else _MOST_USERS_WIDE)
        weakest = history.weakest() if self._banded else None
        drawn = [weakest] if weakest else self._users
        self._pens = {
            user: _Pen(colormaps["tab10"](number), _MARKERS[number], (number + 0.5) / len(drawn))
            for number, user in enumerate(drawn)
        }

    def draw_links(self, axes: Axes) -> None:
        self._band(axes, "to_dest_db")
        self._lines(axes, "to_dest_db", "-")
        self._lines(axes, "to_relay_db", "--")
        band = " and band" if self._banded else ""
        axes.set(ylabel="SNR (dB)", title=f"To the destination (solid{band}) and relay (dashed)")

    def draw_frames(self, axes: Axes) -> None:
        frames, end = self._history.frames(), self._history.steps * self._history.step_s / self.unit_s
        colours: dict[str | None, Colour] = {user: pen.colour for user, pen in self._pens.items()}
        colours[None] = _RELAY_ALONE
        image = np.full((_FRAME_ROWS, max(self._history.steps, 1), len(_OFF_AIR)), _OFF_AIR, np.float32)
        for step, senders in enumerate(frames):
            if senders:
                slots = np.arange(_FRAME_ROWS) * len(senders) // _FRAME_ROWS
                image[:, step] = np.array([colours.get(sender, _OTHER_USER) for sender in senders])[slots]
        axes.imshow(image, aspect="auto", interpolation="nearest", extent=(0, end or 1, 1, 0))
        # The users' markers go into their slots here and there, since colour alone is lost in print.
        for column in range(self._markers if frames else 0):
            share = (column + 0.5) / self._markers
            senders = frames[int(share * len(frames))]
            for slot, sender in enumerate(senders):
                if sender in self._pens and len(senders) <= _MAX_MARKED_SLOTS:
                    place, marker = (share * end, (slot + 0.5) / len(senders)), self._pens[sender].marker
                    axes.plot(*place, marker=marker, color="white", markersize=3 * self._scale)
        axes.set(ylabel="place in the frame", title="Who sends (light grey: the relay alone)")

    def draw_rates(self, axes: Axes) -> None:
        history = self._history
        measured = any(history.curve("delivered_bps", user) for user in self._users)
        main: UserQuantity = "delivered_bps" if measured else "promised_bps"
        self._band(axes, main)
        self._lines(axes, main, "-")
        if measured:
            self._lines(axes, "promised_bps", ":")
        title = "Delivered (solid), promised (dotted)" if measured else "Predicted rate"
        outages = {user: steps for user in self._users if (steps := history.outages(user))}
        for user, steps in outages.items():
            colour = self._pens[user].colour if user in self._pens else "grey"
            axes.plot(self._times[steps], [0] * len(steps), "|", color=colour, clip_on=False, zorder=3)
        axes.set(ylabel="Mb/s", title=f"{title}, outages (ticks)" if outages else title)
        axes.set_ylim(bottom=0)

    def draw_legend(self, figure: Figure) -> None:
        keys: list[Line2D | Patch] = [
            Line2D([], [], color=pen.colour, marker=pen.marker, markersize=5 * self._scale)
            for pen in self._pens.values()
        ]
        labels = [_short(user) for user in self._pens]
        if self._banded:
            keys.append(Patch(color=_OTHER_USER))
            weakest = "the weakest for its weight" if self._history.is_weighted else "the weakest"
            labels = [f"{labels[0]}, {weakest}", f"all {len(self._users)} users"]
        # A legend cannot wrap by itself, so take columns away until it fits.
        for columns in range(len(keys), 0, -1):
            legend = figure.legend(keys, labels, loc="outside upper center", ncols=columns, frameon=False)
            if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
                return
            legend.remove()

    def _values(self, quantity: UserQuantity, user: str) -> Any:
        """A user's curve, in dB or Mb/s, with NaN where nothing is known."""
        curve = self._history.curve(quantity, user)
        values = np.array(curve.means if curve else [None] * len(self._times), float)
        return values / 1e6 if quantity.endswith("_bps") else values

    def _band(self, axes: Axes, quantity: UserQuantity) -> None:
        """If the users are many, the range from the lowest to the highest of them."""
        if self._banded:
            values = np.array([self._values(quantity, user) for user in self._users])
            lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
            axes.fill_between(self._times, lowest, highest, color=_OTHER_USER, alpha=0.6, linewidth=0.5)

    def _lines(self, axes: Axes, quantity: UserQuantity, style: str) -> None:
        apart = max(1, len(self._times) // self._markers)
        for user, pen in self._pens.items():
            axes.plot(
                self._times,
                self._values(quantity, user),
                color=pen.colour,
                linestyle=style,
                linewidth=self._scale * (1.2 if style == "-" else 0.8),
                marker=pen.marker,
                markersize=4 * self._scale,
                markerfacecolor=pen.colour if style == "-" else "white",
                markeredgewidth=0.8 * self._scale,
                markevery=(int(pen.first_marker * apart), apart),
            )


def _draw_mark(figure: Figure, labelled: Axes, time: float, text: str) -> None:
    for axes in figure.axes:
        axes.axvline(time, color="black", linewidth=0.8, linestyle="-.")
    box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
    place: dict[str, Any] = {"rotation": 90, "ha": "center", "va": "center", "in_layout": False}
    labelled.text(time, 0.5, _short(text), size="small", bbox=box, **place)


def _short(text: str) -> str:
    return text if len(text) <= _MAX_LABEL_LENGTH else text[: _MAX_LABEL_LENGTH - 1] + "…"
