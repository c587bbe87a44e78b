"""A run's frames as the history that `relayd.plot` draws."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from relayd import plot
from relayd.mock.testbed import FrameRecord
from relayd.model.network import to_db
from relayd.model.nodes import DEST, RELAY
from relayd.plot.history import History


@contextmanager
def plotting(path: Path, width_in: float | None = None) -> Iterator[Callable[[FrameRecord], None]]:
    """Give a function that takes each frame, and draw them at the end, with the links' true SNRs."""
    plot.check_path(path)
    history = History()

    def add(record: FrameRecord) -> None:
        time_s, gains = record.time_s, record.gains
        history.schedule(time_s, record.schedules.get(DEST))
        for rx, by_sender in ((DEST, gains.sd | {RELAY: gains.rd}), (RELAY, gains.sr)):
            for tx, gain in by_sender.items():
                is_heard = gain and tx in record.schedules
                history.link(time_s, tx, rx, to_db(abs(gain) ** 2) if is_heard else None)
        if gains.self_interference:
            history.link(time_s, RELAY, RELAY, to_db(gains.self_interference))
        for user, flow in record.flows.items():
            history.traffic(time_s, user, 8 * flow.offered_bytes / record.length_s, not flow.is_backlogged)
        for user, goodput_bps in record.goodputs_bps().items():
            history.delivered(user, time_s, time_s + record.length_s, goodput_bps * record.length_s / 8)

    yield add
    history.advance(history.end_s)
    plot.save(history, path, width_in=width_in)
