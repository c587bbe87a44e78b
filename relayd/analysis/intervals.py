"""A recording as a tidy table in CSV, with a row for each user and interval."""

import csv
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple, TextIO

from relayd.analysis.accounts import UserSums
from relayd.control.links.link_table import Snrs
from relayd.journal.dates import iso_date
from relayd.journal.export import inert
from relayd.model.network import to_db
from relayd.model.nodes import DEST, LOWEST_DB, RELAY, Pair

# Programs may count columns, so a new one goes last.
COLUMNS = (
    *("time", "time_s", "run", "label", "scheduler", "user", "weight", "seconds", "off_air_s", "measured_s"),
    *("promised_bps", "delivered_bps", "packets", "failed", "packet_error_rate", "bytes"),
    *(
        "offered_bps",
        "dropped_bytes",
        "to_dest_db",
        "to_relay_db",
        "relay_to_dest_db",
        "self_interference_db",
    ),
)


class Interval(NamedTuple):
    """Where an interval starts: its date, its seconds after the selection's start, its run and its label."""

    unix_us: int
    time_s: float
    run: str
    label: str | None


class IntervalTable:
    """Writes the rows to `out` as the intervals end. These are `length_s` long, or cut short by a mark."""

    def __init__(self, out: TextIO, length_s: float) -> None:
        self.length_us = round(1e6 * length_s)
        self._writer = csv.DictWriter(out, COLUMNS, lineterminator="\n")
        self._writer.writeheader()
        self._sums_db: defaultdict[Pair, float] = defaultdict(float)
        self._counts: Counter[Pair] = Counter()

    def take_links(self, snrs: Snrs) -> None:
        """Take estimates that were reported in the present interval."""
        for pair, snr in snrs.items():
            snr_db = to_db(snr)
            self._counts[pair] += snr_db > LOWEST_DB
            self._sums_db[pair] += snr_db if snr_db > LOWEST_DB else 0.0

    def write(
        self, interval: Interval, schedulers: list[str], users: Mapping[str, UserSums], live: Snrs
    ) -> None:
        """End an interval. A link that was not reported in it has its `live` estimate."""
        self.take_links({pair: snr for pair, snr in live.items() if pair not in self._counts})
        common = {
            "time": iso_date(interval.unix_us),
            "time_s": interval.time_s,
            "run": interval.run,
            "label": interval.label,
            "scheduler": " and ".join(schedulers),
            "relay_to_dest_db": self._mean_db(RELAY, DEST),
            "self_interference_db": self._mean_db(RELAY, RELAY),
        }
        for user, sums in users.items():
            row = common | {
                "user": user,
                "weight": sums.weight,
                "seconds": sums.known.seconds,
                "off_air_s": max(sums.known.seconds - sums.on_air_s, 0.0),
                "measured_s": sums.measured.seconds,
                "promised_bps": sums.promised_bps,
                "delivered_bps": sums.goodput_bps,
                "offered_bps": sums.offered_bps,
                "dropped_bytes": sums.dropped_bytes if sums.queue_s else None,
                "to_dest_db": self._mean_db(user, DEST),
                "to_relay_db": self._mean_db(user, RELAY),
            }
            if sums.measured.seconds or sums.known.packets or sums.known.bytes:
                counts = ("packets", "failed", "packet_error_rate", "bytes")
                row |= {name: getattr(sums.known, name) for name in counts}
            self._writer.writerow(inert({name: _rounded(name, value) for name, value in row.items()}))
        self._sums_db.clear()
        self._counts.clear()

    def _mean_db(self, tx: str, rx: str) -> float | None:
        """The mean of the link's estimates in which it was heard, or None if there is none."""
        count = self._counts[tx, rx]
        return self._sums_db[tx, rx] / count if count else None


def _rounded(column: str, value: object) -> object:
    """Rates are written to a bit a second, and other numbers to six decimals."""
    if isinstance(value, float):
        return round(value) if column.endswith("_bps") else round(value, 6)
    return value
