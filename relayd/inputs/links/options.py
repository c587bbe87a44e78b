"""The options for reading a link file, and the headers that are known without one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol, get_args

from relayd.errors import InputError, shown
from relayd.inputs.table import column_name
from relayd.model.nodes import DEST, RELAY

Level = Literal["snr_db", "rssi_dbm", "gain_db", "loss_db", "snr"]
LEVELS: tuple[Level, ...] = get_args(Level)
_FREQUENCIES = [f"{word}_{unit}" for word in ("frequency", "freq") for unit in ("hz", "mhz", "ghz")]
HEADERS = {
    "tx": ("tx", "src", "source", "sender", "transmitter"),
    "rx": ("rx", "dst", "destination", "dest", "receiver"),
    "snr_db": ("snr_db",),
    "rssi_dbm": ("rssi_dbm", "mean_rssi", "mean_rssi_dbm", "rssi"),
    "gain_db": ("gain_db",),
    "loss_db": ("loss_db", "path_loss_db", "pathloss_db", "path_loss", "pathloss"),
    "snr": (),
    "time_s": ("time_s", "datetime", "date_time", "timestamp", "timestamp_s", "time"),
    "time_ms": ("time_ms", "timestamp_ms"),
    "time_us": ("time_us", "timestamp_us"),
    "date": ("date",),
    "channel": ("channel", "channels", "frequency", "freq", "chan", *_FREQUENCIES),
    "pdr": ("pdr",),
    "noise_dbm": ("noise_dbm", "noise_floor_dbm", "noise", "noise_floor"),
}
"""What a column can hold, and the headers that say so. Where a file has several, the first one counts."""


@dataclass(frozen=True)
class LinkOptions:
    """The command's options, under their own names. docs/files.md explains them."""

    relay: str = RELAY
    dest: str = DEST
    channel: float | None = None
    noise_dbm: float | None = None
    tx_power_dbm: float | None = None
    columns: Mapping[str, int | str] = field(default_factory=dict)
    """For a key of `HEADERS`, its column's header, or its number from 1."""
    missing: tuple[str, ...] = ()
    matrix: Level | None = None
    unheard: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.relay == self.dest:
            raise InputError(f"the relay and the destination cannot both be {shown(self.relay)}")
        if self.matrix and self.columns:
            raise InputError("give either --matrix or --columns")

    @property
    def markers(self) -> tuple[str, ...]:
        """The values that may stand in a level's place."""
        return self.missing + self.unheard


class NodeBudget(Protocol):
    """One node's own levels."""

    @property
    def noise_dbm(self) -> float | None:
        """The noise at its receiver, if that is not the common one."""

    @property
    def tx_power_dbm(self) -> float | None:
        """Its power, if that is not the common one."""


class LinkBudget(Protocol):
    """The configuration's levels, which turn a power or a gain into an SNR where no option does."""

    @property
    def noise_dbm(self) -> float:
        """The noise at every receiver."""

    @property
    def tx_power_dbm(self) -> float:
        """Every sender's power."""

    @property
    def nodes(self) -> Mapping[str, NodeBudget]:
        """The exceptions, by name."""


def parse_columns(text: str) -> dict[str, int | str]:
    """The value of `--columns`. A key may also be one of its usual headers.

    >>> parse_columns("rx=1, src=2, rssi_dbm=Level")
    {'rx': 1, 'tx': 2, 'rssi_dbm': 'Level'}
    """
    keys = {header: key for key, headers in HEADERS.items() for header in (key, *headers)}
    columns: dict[str, int | str] = {}
    for pair in text.split(","):
        name, _, column = (part.strip() for part in pair.partition("="))
        key = keys.get(column_name(name))
        if not key or not column:
            raise InputError(
                f"--columns: {shown(pair)} is not like tx=1 or rssi_dbm=Level; "
                f"the keys are {', '.join(HEADERS)}"
            )
        if key in columns:
            raise InputError(f"--columns gives {key} twice")
        if not re.fullmatch("-?[0-9]{1,9}", column):
            columns[key] = column
        elif int(column) > 0:
            columns[key] = int(column)
        else:
            raise InputError(f"--columns: {shown(pair)} is not a column; they are numbered from 1")
    if sum(level in columns for level in LEVELS) > 1:
        raise InputError(f"--columns takes only one of {', '.join(LEVELS)}")
    return columns
