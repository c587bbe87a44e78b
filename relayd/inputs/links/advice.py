"""What a header suggests, for the columns that have none of the usual ones. It is only ever advice."""

import re
from collections.abc import Iterator, Mapping

from relayd.errors import shown
from relayd.inputs.links.options import LEVELS, Level
from relayd.inputs.table import Split
from relayd.inputs.text import is_linear, number_or_none, words

_NODE_WORDS = "(id|node|addr|address|mac|ip|eui|name|no|num|number|index|idx|device|dev|mote|radio|short)*"
_NODES = {
    "tx": re.compile(f"{_NODE_WORDS}(tx|src|source|sender|transmitter|from|origin){_NODE_WORDS}"),
    "rx": re.compile(
        f"{_NODE_WORDS}(rx|dst|dest|destination|receiver|recv|to|target|gateway|gw){_NODE_WORDS}"
    ),
}
_SNR = {"snr", "sinr", "snir", "cinr", "cnr"}
_RSSI = {"rssi", "rss", "rsrp"}
_SENDING, _RECEIVING = {"tx", "transmit"}, {"rx", "received", "recv"}
_POWER = {"power", "pwr", "dbm"}
_NO_MEAN = {"std", "stddev", "sd", "var", "variance", "min", "max", "count", "threshold", "figure"}


def suggested(header: Split, row: Split | None, found: Mapping[str, int]) -> dict[str, int]:
    """The index of each needed column that was not `found`, where the header's words point to one."""
    free = {index: title for index, title in enumerate(header.titles) if index not in found.values()}
    indexes = {}
    for key, pattern in _NODES.items():
        fitting = [index for index, title in free.items() if pattern.fullmatch("".join(words(title)))]
        if key not in found and len(fitting) == 1:
            indexes[key] = fitting[0]
    if not found.keys() & set(LEVELS):
        values = dict(enumerate(row.cells if row else []))
        for index, title in free.items():
            if level := _level(title, values.get(index, "")):
                return indexes | {level: index}
    return indexes


def columns_option(header: Split, row: Split | None, found: Mapping[str, int]) -> str:
    """A sentence on how to name the columns that were not `found`. It has N for one that it cannot tell."""
    indexes = suggested(header, row, found)
    numbers = {key: "N" for key in _NODES if key not in found}
    numbers |= {key: str(index + 1) for key, index in indexes.items()}
    remark = ""
    if not {*found, *indexes} & set(LEVELS):
        numbers["LEVEL"], remark = "N", f", and LEVEL is one of {', '.join(LEVELS)}"
    elif "snr_db" in indexes and "db" not in words(title := header.titles[indexes["snr_db"]]):
        remark = f" (if {shown(title)} is linear and not in dB, write snr for snr_db)"
    option = "--columns " + ",".join(f"{key}={number}" for key, number in numbers.items())
    if "N" not in numbers.values():
        return f"The headers suggest {option}{remark}"
    if list(numbers.values()) == ["N"] * 3:
        remark += "; or give --matrix LEVEL for a square table"
    return f"Say which is which with {option}, where N is a column's number{remark}"


def passed_over(header: Split, used: Mapping[str, int], level: Level) -> Iterator[tuple[str, str]]:
    """The unused columns that would change the SNR: for each, its header and the key that it seems to be."""
    for index, title in enumerate(header.titles):
        said = set(words(title))
        if index in used.values() or said & _NO_MEAN or level in ("snr_db", "snr"):
            continue
        if said & _SNR:
            yield header.cells[index], "snr" if is_linear(title) else "snr_db"
        elif said & {"noise", "noisefloor"} and "noise_dbm" not in used:
            yield header.cells[index], "noise_dbm"
        elif level != "rssi_dbm" and ((said & _SENDING and said & _POWER) or "txpower" in said):
            yield header.cells[index], "tx_power_dbm"


def _level(header: str, value: str) -> Level | None:
    """The level that a column seems to hold, by its header and one of its values."""
    said = set(words(header))
    if said & (_NO_MEAN | _SENDING | {"noise", "antenna", "packet", "packets"}):
        return None
    if said & _SNR:
        return "snr" if is_linear(header) else "snr_db"
    is_negative = (number_or_none(value) or 0) < 0
    if (
        said & _RSSI
        or (said & _RECEIVING and said & _POWER)
        or (said & {"level", "signal", "dbm"} and is_negative)
    ):
        return "rssi_dbm"
    if said & {"pathloss", "attenuation"} or ("loss" in said and said & {"path", "db"}):
        return "loss_db"
    return "gain_db" if "gain" in said and is_negative else None
