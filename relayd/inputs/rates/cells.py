"""The cells of a rate table: numbers with their units, code rates and modulations."""

import re
from math import log2

from relayd.errors import shown
from relayd.inputs.text import parse_number

_QUANTITY = re.compile(
    r"[~\u2248\u2265>= ]{0,4}(?P<number>\W?[\d.,_/eE+-]{0,40}[\d.]) *(?P<unit>[A-Za-z][A-Za-z/ ]*)?"
)
_FRACTION = re.compile(r"(?<![\d.])(\d{1,5}) ?/ ?([1-9]\d{0,4})(?![\d.])", re.ASCII)
_SHARE = re.compile(r"(?<![\d.])(?:0[.,](\d{1,9})|(\d{1,3}(?:\.\d{1,9})?) ?%)", re.ASCII)
_GROUPED = re.compile(r"\d{1,3}(,\d{3})+(\.\d+|,\d{3})")
"""Commas that can only mark thousands."""
_PI_SHIFT = re.compile(r"(pi|\u03c0) ?/ ?\d")
_ONE_BIT, _TWO_BITS = re.compile(r"bpsk|ook|g[fm]sk|msk"), re.compile(r"qpsk")
_POINTS = re.compile(
    r"(\d{1,5})[-_ ]?(?:qam|a?psk|pam|ask)(?!-?\d{2,}(?![\d/.]))|(?:qam|a?psk)[-_ ]?(\d{1,5})(?![\d/])",
    re.ASCII,
)


def quantity(cell: str, comma_is_decimal: bool = True) -> tuple[float, str]:
    """A number or a fraction, and the unit after it, if any. Raises `ValueError`.

    >>> quantity("~6.5 Mb/s"), quantity("3/4"), quantity("-2e1dB")
    ((6.5, 'Mb/s'), (0.75, ''), (-20.0, 'dB'))
    """
    parts = _QUANTITY.fullmatch(cell)
    if not parts:
        raise ValueError(f"{shown(cell)} is not a number")
    number, unit = parts["number"], parts["unit"] or ""
    if _GROUPED.fullmatch(number):
        number = number.replace(",", "")
    if _FRACTION.fullmatch(number):
        return fraction_in(number) or 0.0, unit
    return parse_number(number, comma_is_decimal), unit


def fraction_in(text: str) -> float | None:
    """The code rate in a text like "QPSK 3/4", "64QAM 0.75" or "50%"."""
    if found := _FRACTION.search(_PI_SHIFT.sub("", text.lower())):
        return int(found[1]) / int(found[2])
    if found := _SHARE.search(text):
        return float(f"0.{found[1]}") if found[1] else float(found[2]) / 100
    return None


def bits_per_symbol(text: str) -> float:
    """The bits of the modulation that the text names. Raises `ValueError`.

    >>> [bits_per_symbol(text) for text in ("pi/2-BPSK", "QPSK 1/2", "8PSK", "16-QAM 3/4", "QAM256")]
    [1.0, 2.0, 3.0, 4.0, 8.0]
    """
    name = text.lower()
    if _ONE_BIT.search(name):
        return 1.0
    if _TWO_BITS.search(name):
        return 2.0
    found = _POINTS.search(name)
    points = int(found[1] or found[2]) if found else 0
    if points < 2:
        raise ValueError(f"{shown(text)} is not a modulation like BPSK, QPSK, 8PSK or 16-QAM")
    return log2(points)
