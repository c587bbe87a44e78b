"""A radio's table of rates, and the tables that are built in."""

from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, log2
from numbers import Real

from relayd.model.ladder import LADDER
from relayd.model.network import from_db
from relayd.model.nodes import MAX_NAME_LENGTH

SHANNON = "shannon"
"""The value of `rates` that asks for no table."""
MAX_ROWS = 256
MAX_THRESHOLD_DB = 150
MIN_BITS_PER_HZ, MAX_BITS_PER_HZ = 1e-9, 1000
ROUNDING = 1e-9
"""An SNR this share under a threshold still reaches it, so that 7.4 dB less 1.5 dB reaches 5.9 dB."""
_LIKE_DBM = -40
"""A threshold under this is more likely a sensitivity in dBm than an SNR."""


@dataclass(frozen=True)
class Rate:
    """A row of a table: from `snr_db` up, the radio can carry `bits_per_hz`. Schedules give its `name`."""

    name: str
    snr_db: float
    bits_per_hz: float

    def __post_init__(self) -> None:
        name = self.name
        if not (isinstance(name, str) and 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
            raise ValueError(
                f"a rate's name is 1 to {MAX_NAME_LENGTH} printable characters, not {name!r:.80}"
            )
        limits = {
            "snr_db": (-MAX_THRESHOLD_DB, MAX_THRESHOLD_DB),
            "bits_per_hz": (MIN_BITS_PER_HZ, MAX_BITS_PER_HZ),
        }
        for key, (lowest, highest) in limits.items():
            value = getattr(self, key)
            if not (isinstance(value, Real) and lowest <= float(value) <= highest):
                raise ValueError(
                    f"{key} of {name!r} must be from {lowest:g} to {highest:g}, not {value!r:.80}"
                )
            object.__setattr__(self, key, float(value))

    @property
    def least_snr(self) -> float:
        """The lowest linear SNR that reaches this row."""
        return from_db(self.snr_db) * (1 - ROUNDING)

    @property
    def capacity(self) -> float:
        """Shannon's limit at this row's threshold, in bit/s/Hz."""
        return log2(1 + from_db(self.snr_db))


@dataclass(frozen=True)
class RateTable:
    """The rates that a radio has.

    Attributes:
        rows: The rates, in any order.
        name: What the table is called in messages.
        bandwidth_hz: For a table that was written in bits a second, the bandwidth by which its rates were
            divided. None for one that was written in bit/s/Hz.
        notes: A sentence for each thing that was assumed or passed over in reading its file.

    >>> BUILT_IN["cqi"].best(from_db(11.0))
    Rate(name='CQI 9', snr_db=10.3, bits_per_hz=2.4063)
    """

    rows: tuple[Rate, ...]
    name: str = "custom"
    bandwidth_hz: float | None = None
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "rows", tuple(self.rows))
        if not 0 < len(self.rows) <= MAX_ROWS:
            raise ValueError(f"a rate table has 1 to {MAX_ROWS} rows, not {len(self.rows)}")
        name, count = Counter(row.name for row in self.rows).most_common(1)[0]
        if count > 1:
            raise ValueError(f"the rate {name!r} is named twice")
        if self.bandwidth_hz is not None and not 0 < self.bandwidth_hz < inf:
            raise ValueError(f"a rate table's bandwidth_hz is above 0, not {self.bandwidth_hz}")

    def at(self, bandwidth_hz: float | None) -> "RateTable":
        """The table for a channel of this width. Rates that were written in bits a second keep that value.

        Raises:
            ValueError: A rate is then out of range.
        """
        if not (bandwidth_hz and self.bandwidth_hz) or bandwidth_hz == self.bandwidth_hz:
            return self
        rows = [
            replace(row, bits_per_hz=row.bits_per_hz * self.bandwidth_hz / bandwidth_hz) for row in self.rows
        ]
        return replace(self, rows=tuple(rows), bandwidth_hz=bandwidth_hz)

    def warnings(self) -> list[str]:
        """What its user should be told: the `notes`, the bandwidth used, and rows above Shannon's limit."""
        said = list(self.notes)
        if self.bandwidth_hz:
            width = f"{self.bandwidth_hz / 1e6:g} MHz"
            said.append(f"{self.name}: its rates are divided by bandwidth_hz, which is {width}")
        too_fast = [row for row in self.rows if row.bits_per_hz > row.capacity]
        if too_fast:
            row = max(too_fast, key=lambda row: row.bits_per_hz / row.capacity)
            if row.snr_db < _LIKE_DBM:
                cure = "the thresholds look like dBm; if so, subtract the receiver's noise from them"
            elif self.bandwidth_hz:
                cure = "check the rates' unit, and that bandwidth_hz is the modem's"
            else:
                cure = "if the rates are in Mb/s, call their column mbps"
            said.append(
                f"{self.name}: Shannon's limit for one antenna is beaten in {len(too_fast)} of "
                f'{len(self.rows)} rows: "{row.name}" has {row.bits_per_hz:.3g} bit/s/Hz at '
                f"{row.snr_db:g} dB, where the limit is {row.capacity:.3g}; {cure}"
            )
        return said

    @cached_property
    def useful(self) -> tuple[Rate, ...]:
        """The rows that are the best at some SNR, slowest first."""
        rising: list[Rate] = []
        for row in sorted(self.rows, key=lambda row: (row.snr_db, -row.bits_per_hz)):
            if not rising or row.bits_per_hz > rising[-1].bits_per_hz:
                rising.append(row)
        return tuple(rising)

    @cached_property
    def thresholds(self) -> tuple[float, ...]:
        """The lowest linear SNR that reaches each useful row."""
        return tuple(row.least_snr for row in self.useful)

    @cached_property
    def levels(self) -> tuple[float, ...]:
        """The bit/s/Hz of a turn that reaches none, one, two... of the thresholds."""
        return (0.0, *(row.bits_per_hz for row in self.useful))

    @cached_property
    def by_name(self) -> dict[str, Rate]:
        """Every row, under its name."""
        return {row.name: row for row in self.rows}

    def best(self, snr: float) -> Rate | None:
        """The fastest row that the linear `snr` reaches, if it reaches any."""
        reached = bisect_right(self.thresholds, snr)
        return self.useful[reached - 1] if reached else None


# LTE's CQI 1 to 15. The thresholds, for 10% block errors, are a common convention and not 3GPP's.
_CQI_DB = (-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7)
_CQI_BITS = (
    *(0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141),
    *(2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152, 5.5547),
)
# 802.11a's rates in Mb/s, with its minimum sensitivities over a noise of -91 dBm.
_WIFI_DB = {6: 9, 9: 10, 12: 12, 18: 14, 24: 17, 36: 21, 48: 25, 54: 26}
_WIFI_MHZ = 20

_ROWS = {
    "cqi": [Rate(f"CQI {i}", *row) for i, row in enumerate(zip(_CQI_DB, _CQI_BITS, strict=True), 1)],
    "wifi": [Rate(f"{mbps} Mb/s", snr_db, mbps / _WIFI_MHZ) for mbps, snr_db in _WIFI_DB.items()],
    "mock": [Rate(rung.name, rung.threshold_db, rung.bits_per_hz) for rung in LADDER],
}
BUILT_IN = {name: RateTable(tuple(rows), name) for name, rows in _ROWS.items()}
"""The tables that `rates` may name."""
RATE_NAMES = (SHANNON, *BUILT_IN)
"""Every value of `rates` that is not a file."""
