"""From a link file's SNR, RSSI, gain or loss to a linear SNR."""

import shlex
from collections.abc import Mapping, Sequence
from math import inf, log10

from relayd.errors import InputError, printable, shown
from relayd.inputs.links.options import Level, LinkBudget, LinkOptions
from relayd.inputs.text import NO_VALUE, is_linear, number_or_none, parse_number
from relayd.inputs.warnings import ROWS, Warnings
from relayd.model.network import from_db
from relayd.model.nodes import HIGHEST_DB, LOWEST_DB

_INFINITIES = {
    sign + word: value
    for sign, value in (("", inf), ("+", inf), ("-", -inf), ("\u2212", -inf))
    for word in ("inf", "infinity")
}
_HOPELESS_SNR_DB = -25  # no radio measures a whole network under this, but an RSSI in dBm is nearly always so
_LOUDEST_NOISE_DBM = -30
_BYTE = 256
_ODD_LEVELS: dict[Level, str] = {
    "rssi_dbm": "an RSSI of 0 dBm or more; if that is a marker, give it to --missing or --unheard, "
    "and if the column holds SNRs, read it as snr_db",
    "gain_db": "a gain of 0 dB or more; if that is a marker, give it to --missing or --unheard, "
    "and if the column holds losses, read it as loss_db",
    "loss_db": "a loss of 0 dB or less; if that is a marker, give it to --missing or --unheard, "
    "and if the column holds gains, read it as gain_db",
}


def is_level(cell: str, markers: Sequence[str]) -> bool:
    """Whether this is a number, or a word that may stand in a level's place."""
    word = cell.lower()
    return number_or_none(cell) is not None or word in NO_VALUE or word in _INFINITIES or cell in markers


class Levels:
    """Reads the levels of one file.

    Args:
        level: Their unit.
        headers: What the file calls its columns, by the keys of `--columns`.
        options: The command's options.
        budget: The noise and the power that no option gives.
        warnings: Where to note what is doubtful.
    """

    def __init__(
        self,
        level: Level,
        headers: Mapping[str, str],
        options: LinkOptions,
        budget: LinkBudget,
        warnings: Warnings,
    ) -> None:
        self.column = headers.get(level, level)
        self._level, self._noise_column = level, headers.get("noise_dbm", "")
        self._is_snr = level in ("snr_db", "snr")
        self._options, self._budget, self._warnings = options, budget, warnings
        nodes = budget.nodes.items()
        self._noises_dbm = {name: node.noise_dbm for name, node in nodes if node.noise_dbm is not None}
        self._powers_dbm = {name: node.tx_power_dbm for name, node in nodes if node.tx_power_dbm is not None}
        self._missing = {_meaning(text): text for text in options.missing}
        self._unheard = {_meaning(text): text for text in options.unheard}
        for meaning in self._missing.keys() & self._unheard.keys():
            raise InputError(f"{shown(self._missing[meaning])} is given to both --missing and --unheard")
        self._markers_met: set[float | str] = set()
        self._highest_db = -inf

    def is_missing(self, cell: str) -> bool:
        """Whether the cell says that there is no measurement."""
        return self._is_among(cell, self._missing) or not cell or cell.lower() in NO_VALUE

    def is_unheard(self, cell: str) -> bool:
        """Whether the cell has a value of `--unheard`."""
        return self._is_among(cell, self._unheard)

    def snr(self, cell: str, tx: str, rx: str, noise_cell: str) -> float:
        """The linear SNR of a link with this level. Raises `ValueError`."""
        level = _INFINITIES.get(cell.lower())
        if level is None:
            level = self._number(cell)
        if self._level == "snr":
            if level < 0:
                raise ValueError(
                    f"{self.column}: a linear SNR cannot be {cell}; if it is in dB, read it as snr_db"
                )
            level = max(10 * log10(level), LOWEST_DB) if level else -inf
        snr_db = -level if self._level == "loss_db" else level
        if not self._is_snr:
            if snr_db >= 0 and tx != rx:
                self._warnings.count(f"in {ROWS} there is {_ODD_LEVELS[self._level]}")
            snr_db -= self._noise_dbm(rx, noise_cell)
            if self._level != "rssi_dbm":
                snr_db += self._tx_power_dbm(tx)
        if snr_db > HIGHEST_DB or -inf < snr_db < LOWEST_DB:
            raise ValueError(f"{self.column}: {self._out_of_range(cell, level, snr_db)}")
        if tx != rx:
            self._highest_db = max(self._highest_db, snr_db)
        return from_db(snr_db)

    def finish(self, passed_over: Sequence[tuple[str, str]]) -> None:
        """Warn of options without effect, of a likely wrong unit, and of the columns `passed_over`."""
        warn, options = self._warnings.add, self._options
        for option, markers in (("--missing", self._missing), ("--unheard", self._unheard)):
            for meaning, text in markers.items():
                if meaning not in self._markers_met:
                    warn(f"{option} {shown(text)} has no effect, since no link in use has that value")
        if self._is_snr and options.noise_dbm is not None:
            warn(f"--noise-dbm has no effect, since {self._level} is already relative to the noise")
        if self._level == "snr_db":
            if -inf < self._highest_db < _HOPELESS_SNR_DB:
                remedy = self._read_as("rssi_dbm")
                warn(
                    f"no SNR is above {self._highest_db:.0f} dB, so these look like dBm; if so, give {remedy}"
                )
            elif is_linear(self.column):
                warn(f"{self.column} is read as dB; if it is linear, give {self._read_as('snr')}")
        if self._is_snr or self._level == "rssi_dbm":
            if options.tx_power_dbm is not None:
                warn(f"--tx-power-dbm has no effect, since {self._level} already includes the sender's power")
        elif options.tx_power_dbm is None and not (self._budget.tx_power_dbm or self._powers_dbm):
            warn(f"{self._level} needs a transmit power, and 0 dBm is assumed; --tx-power-dbm gives another")
        for header, key in passed_over:
            warn(f"the column {shown(header)} is passed over, {self._instead_of(header, key)}")

    def _instead_of(self, header: str, key: str) -> str:
        """What is used in place of a column that seems to hold `key`, and the option that would use it."""
        if key == "tx_power_dbm":
            return "since a sender's power comes from --tx-power-dbm or from the configuration"
        noise_dbm = self._budget.noise_dbm if self._options.noise_dbm is None else self._options.noise_dbm
        noise = f"a noise of {noise_dbm:g} dBm"
        if self._noise_column and self._options.noise_dbm is None:
            noise = self._noise_column
        option = printable(shlex.quote(f"{key}={header}"))
        return f"and the SNR is worked out from {self.column} and {noise}; --columns {option} uses it"

    def _read_as(self, level: Level) -> str:
        if self._options.matrix:
            return f"--matrix {level}"
        return f"--columns {level}={self._options.columns.get('snr_db', self.column)}"

    def _is_among(self, cell: str, markers: Mapping[float | str, str]) -> bool:
        if markers and _meaning(cell) in markers:
            self._markers_met.add(_meaning(cell))
            return True
        return False

    def _out_of_range(self, cell: str, level: float, snr_db: float) -> str:
        # The two ends of the range are more often markers.
        if self._level == "rssi_dbm" and _BYTE / 2 < level < _BYTE - 1:
            return (
                f"these look like unsigned bytes, of which {cell} would be {level - _BYTE:g} dBm; "
                f"if so, subtract {_BYTE} from them, and then add the radio's RSSI offset if it has one"
            )
        return f"an SNR of {snr_db:g} dB is outside {LOWEST_DB} to {HIGHEST_DB}; {_as_marker(cell)}"

    def _number(self, cell: str) -> float:
        try:
            # No level in decibels reaches the thousands, so there a comma is a decimal one.
            return parse_number(cell, comma_is_decimal=self._level != "snr")
        except ValueError as error:
            raise ValueError(f"{self.column}: {error}; {_as_marker(shown(cell))}") from None

    def _noise_dbm(self, rx: str, cell: str) -> float:
        """The noise at `rx`: the option's, or else the row's, the node's or the common one."""
        if self._options.noise_dbm is not None:
            return self._options.noise_dbm
        column, otherwise_dbm = self._noise_column, self._noises_dbm.get(rx, self._budget.noise_dbm)
        if self.is_missing(cell):
            return otherwise_dbm
        if column.endswith("dbm") or "noise_dbm" in self._options.columns:
            try:
                return parse_number(cell, comma_is_decimal=True)
            except ValueError as error:
                raise ValueError(f"{column}: {error}") from None
        noise_dbm = number_or_none(cell)
        if noise_dbm is not None and LOWEST_DB <= noise_dbm <= _LOUDEST_NOISE_DBM:
            self._warnings.add(f"the column {shown(column)} is taken for the receiver's noise in dBm")
            return noise_dbm
        self._warnings.count(
            f"in {ROWS}, {shown(column)} is not a noise in dBm, so {otherwise_dbm:g} dBm is assumed"
        )
        return otherwise_dbm

    def _tx_power_dbm(self, tx: str) -> float:
        typed = self._options.tx_power_dbm
        return self._powers_dbm.get(tx, self._budget.tx_power_dbm) if typed is None else typed


def _as_marker(value: str) -> str:
    return (
        f"if it means no measurement, give --missing {value}, "
        f"and if the link was tried and not heard, --unheard {value}"
    )


def _meaning(text: str) -> float | str:
    """A marker as it is compared: 127 equals 127.0, and x equals X."""
    number = number_or_none(text)
    return text.strip().lower() if number is None else number
