"""A picture of a run: the gains, the schedule and each user's rate over time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from relayd.mock.tally import goodputs_bps
from relayd.mock.testbed import FrameRecord
from relayd.model.network import to_db
from relayd.protocol.messages import DEST

_MOST_POINTS = 4000
_ROWS = 240


class _Point(NamedTuple):
    time_s: float
    values: list[list[float]]
    """For each user: both SNRs in dB, then the predicted rate and the goodput in Mb/s."""
    senders: list[int]


@contextmanager
def plotting(path: Path, users: Sequence[str]) -> Iterator[Callable[[FrameRecord], None]]:
    points: list[_Point] = []
    seen, stride = 0, 1
    numbers: dict[str | None, int] = {user: number for number, user in enumerate(users)}

    def add(moment: FrameRecord) -> None:
        nonlocal seen, stride
        if (seen := seen + 1) % stride:
            return
        goodputs, values = goodputs_bps(moment), []
        for user in users:
            snrs = [abs(gains[user]) ** 2 for gains in moment.gains[:2]]
            share = schedule.users.get(user) if (schedule := moment.schedules.get(user)) else None
            row = [to_db(snr) if snr > 1e-4 else np.nan for snr in snrs]
            row += [share.rate_bps / 1e6 if share else 0, goodputs.get(user, 0) / 1e6]
            values.append(row if user in moment.schedules else [np.nan] * 4)
        slots = schedule.slots if (schedule := moment.schedules.get(DEST)) else []
        points.append(_Point(moment.time_s, values, [numbers.get(slot.tx, -1) for slot in slots]))
        if len(points) > _MOST_POINTS:  # a run of days must not fill the memory
            del points[::2]
            stride *= 2

    path.touch()  # a bad path is better found before the run
    yield add
    if len(points) > 1:
        _draw(points, users).savefig(path, dpi=100)


def _draw(points: Sequence[_Point], users: Sequence[str]) -> Figure:
    figure = Figure(figsize=(9, 7), layout="constrained")
    gains, slots, rates = figure.subplots(3, sharex=True)
    palette = colormaps["tab10" if len(users) <= 10 else "tab20"]
    colours = [palette(number % palette.N) for number in range(len(users))] + [(0.85, 0.85, 0.85, 1.0)]
    times = np.array([point.time_s for point in points])
    sd, sr, predicted, goodput = np.array([point.values for point in points]).T
    window = np.ones(max(1, len(points) // 50))
    for number, colour in enumerate(colours[:-1]):
        gains.plot(times, sd[number], color=colour, linewidth=1.2)
        gains.plot(times, sr[number], color=colour, linewidth=0.8, linestyle="--")
        frames = np.convolve(np.isfinite(goodput[number]), window, "same")
        smooth = np.convolve(np.nan_to_num(goodput[number]), window, "same") / np.maximum(frames, 1)
        rates.plot(times, smooth + 0 * goodput[number], color=colour, linewidth=1.2)
        rates.plot(times, predicted[number], color=colour, linewidth=0.8, linestyle=":")
    image = np.ones((_ROWS, len(points), 4))
    for column, point in enumerate(points):
        if point.senders:
            image[:, column] = np.array(colours)[point.senders][
                np.arange(_ROWS) * len(point.senders) // _ROWS
            ]
    slots.imshow(image, aspect="auto", interpolation="nearest", extent=(times[0], times[-1], 1, 0))
    gains.set(ylabel="SNR (dB)", title="Links to the destination (solid) and to the relay (dashed)")
    slots.set(ylabel="place in the frame", title="Who sends in each slot (grey: the relay alone)")
    rates.set(
        ylabel="Mb/s", xlabel="time (s)", title="Measured goodput (solid) and the model's rate (dotted)"
    )
    rates.set_ylim(bottom=0)
    names = [user.replace("$", r"\$") for user in users[:20]]  # matplotlib reads $...$ as mathematics
    figure.legend(gains.lines[: 2 * len(names) : 2], names, loc="outside right upper", frameon=False)
    return figure
