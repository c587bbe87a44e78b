"""From a link file's SNR, RSSI, gain or loss to a linear SNR."""

from collections.abc import Sequence
from math import inf

from relayd.errors import shown
from relayd.inputs.links.options import Level, LinkBudget, LinkOptions
from relayd.inputs.text import number_or_none, parse_number
from relayd.inputs.warnings import ROWS, Warnings
from relayd.model.network import from_db
from relayd.model.nodes import HIGHEST_DB, LOWEST_DB

NO_VALUE = frozenset({"nan", "-nan", "none", "null", "na", "n/a", "#n/a", "<na>"})
"""How Python, C, R, SQL, pandas and spreadsheets write that there is no value."""
_INFINITIES = {
    sign + word: value
    for sign, value in (("", inf), ("+", inf), ("-", -inf), ("\u2212", -inf))
    for word in ("inf", "infinity")
}
_HOPELESS_SNR_DB = -25  # no radio measures a whole network under this, but an RSSI in dBm is nearly always so
_ODD_LEVELS: dict[Level, str] = {
    "rssi_dbm": "an RSSI of 0 dBm or more; if that means no measurement, give it to --missing, "
    "and if the column holds SNRs, read it as snr_db",
    "gain_db": "a gain of 0 dB or more; if that means no measurement, give it to --missing, "
    "and if the column holds losses, read it as loss_db",
    "loss_db": "a loss of 0 dB or less; if that means no measurement, give it to --missing, "
    "and if the column holds gains, read it as gain_db",
}


def is_level(cell: str, missing: Sequence[str]) -> bool:
    """Whether this is a number, or a word that may stand in a level's place."""
    word = cell.lower()
    return number_or_none(cell) is not None or word in NO_VALUE or word in _INFINITIES or cell in missing


class Levels:
    """Reads the levels of one file, which are in the unit `level` under the header `column`."""

    def __init__(
        self, level: Level, column: str, options: LinkOptions, budget: LinkBudget, warnings: Warnings
    ) -> None:
        self._level = level
        self._column = column
        self._options = options
        self._budget = budget
        nodes = budget.nodes.items()
        self._noises_dbm = {name: node.noise_dbm for name, node in nodes if node.noise_dbm is not None}
        self._powers_dbm = {name: node.tx_power_dbm for name, node in nodes if node.tx_power_dbm is not None}
        self._warnings = warnings
        self._missing = {_meaning(text): text for text in options.missing}
        self._missing_met: set[float | str] = set()
        self._highest_db = -inf

    def is_missing(self, cell: str) -> bool:
        """Whether the cell says that there is no measurement."""
        if self._missing and _meaning(cell) in self._missing:
            self._missing_met.add(_meaning(cell))
            return True
        return not cell or cell.lower() in NO_VALUE

    def snr(self, cell: str, tx: str, rx: str, noise_cell: str) -> float:
        """The linear SNR of a link with this level. Raises `ValueError`."""
        level = _INFINITIES.get(cell.lower())
        if level is None:
            level = self._number(cell)
        if self._level == "loss_db":
            level = -level
        snr_db = level
        if self._level != "snr_db":
            if level >= 0 and tx != rx:
                self._warnings.count(f"in {ROWS} there is {_ODD_LEVELS[self._level]}")
            snr_db -= self._noise_dbm(rx, noise_cell)
            if self._level != "rssi_dbm":
                snr_db += self._tx_power_dbm(tx)
        if snr_db > HIGHEST_DB or -inf < snr_db < LOWEST_DB:
            raise ValueError(
                f"{self._column}: an SNR of {snr_db:g} dB is outside {LOWEST_DB} to {HIGHEST_DB}; "
                f"if {cell} means no measurement, give --missing {cell}"
            )
        if tx != rx:
            self._highest_db = max(self._highest_db, snr_db)
        return from_db(snr_db)

    def finish(self) -> None:
        """Warn of which options had no effect, and what looks like another unit."""
        warn, options = self._warnings.add, self._options
        for meaning, text in self._missing.items():
            if meaning not in self._missing_met:
                warn(f"--missing {shown(text)} has no effect, since no link in use has that value")
        if self._level == "snr_db":
            if options.noise_dbm is not None:
                warn("--noise-dbm has no effect, since snr_db is already relative to the noise")
            if -inf < self._highest_db < _HOPELESS_SNR_DB:
                remedy = "--matrix rssi_dbm" if options.matrix else self._as_rssi()
                warn(
                    f"no SNR is above {self._highest_db:.0f} dB, so these look like dBm; if so, give {remedy}"
                )
        if self._level in ("snr_db", "rssi_dbm"):
            if options.tx_power_dbm is not None:
                warn(f"--tx-power-dbm has no effect, since {self._level} already includes the sender's power")
        elif options.tx_power_dbm is None and not (self._budget.tx_power_dbm or self._powers_dbm):
            warn(f"{self._level} needs a transmit power, and 0 dBm is assumed; --tx-power-dbm gives another")

    def _as_rssi(self) -> str:
        return f"--columns rssi_dbm={self._options.columns.get('snr_db', self._column)}"

    def _number(self, cell: str) -> float:
        try:
            # No level in decibels reaches the thousands, so a comma is a decimal one.
            return parse_number(cell, comma_is_decimal=True)
        except ValueError as error:
            raise ValueError(
                f"{self._column}: {error}; if it means no measurement, give --missing {shown(cell)}"
            ) from None

    def _noise_dbm(self, rx: str, cell: str) -> float:
        """The noise at `rx`: the option's, or else the row's, the node's or the common one."""
        typed = self._options.noise_dbm
        if typed is None and not self.is_missing(cell):
            try:
                return parse_number(cell, comma_is_decimal=True)
            except ValueError as error:
                raise ValueError(f"noise_dbm: {error}") from None
        return self._noises_dbm.get(rx, self._budget.noise_dbm) if typed is None else typed

    def _tx_power_dbm(self, tx: str) -> float:
        typed = self._options.tx_power_dbm
        return self._powers_dbm.get(tx, self._budget.tx_power_dbm) if typed is None else typed


def _meaning(text: str) -> float | str:
    """A marker as it is compared: 127 equals 127.0, and x equals X."""
    number = number_or_none(text)
    return text.strip().lower() if number is None else number
