"""Bytes to lines, and text to numbers."""

import codecs
import gzip
import io
import math
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from relayd.errors import InputError, shown

MAX_LINE_LENGTH = 65_536
NO_VALUE = frozenset({"nan", "-nan", "none", "null", "na", "n/a", "#n/a", "<na>"})
"""How Python, C, R, SQL, pandas and spreadsheets write that there is no value."""
_MIB = 2**20
_GZIP_MARK = b"\x1f\x8b"
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_STRAY_MARKS = "\ufeff\x1a"  # the byte-order mark of a file that was joined on, and the end mark of DOS
_NO_BREAK_SPACE = "\xa0"  # which comes with text that is pasted from a page or a spreadsheet
_ILLEGIBLE = "\ufffd"
_MAX_ACCENTS_IN_A_ROW = 2  # Western names have no more, while Cyrillic or Chinese ones are all such bytes
_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2013\u2010\u2011", "-"))
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # how Python keeps a byte that is not UTF-8
_BEYOND_ASCII = re.compile("[^\0-\x7f]+")
_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def read_lines(path: Path, max_mib: float) -> Iterator[str]:
    """Stream a text file, whatever its encoding, line ends and compression. A fault raises `InputError`."""
    number = size = 0
    try:
        with ExitStack() as stack:
            file: io.BufferedReader | gzip.GzipFile = stack.enter_context(path.open("rb"))
            if file.peek(2).startswith(_GZIP_MARK):
                file = stack.enter_context(gzip.GzipFile(fileobj=file))
            encoding = _encoding(path, file.peek(8)[:8])
            errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
            text = stack.enter_context(io.TextIOWrapper(file, encoding, errors))
            while line := text.readline(MAX_LINE_LENGTH + 1):
                number += 1
                size += len(line)
                if len(line) > MAX_LINE_LENGTH:
                    raise InputError(f"{path}:{number}: a line may have {MAX_LINE_LENGTH} characters at most")
                if size > max_mib * _MIB:
                    raise InputError(f"{path}:{number}: this kind of file may have {max_mib:g} MiB at most")
                if "\0" in line:
                    raise InputError(f"{path}:{number}: this is not a text file")
                if not line.isascii():
                    if _STRAY_BYTE.search(line):
                        line = _BEYOND_ASCII.sub(_mend_stray_bytes, line)
                    line = line.replace(_NO_BREAK_SPACE, " ")
                yield line.strip(_STRAY_MARKS)
    except UnicodeError:
        raise InputError(f"{path}:{number + 1}: unknown text encoding; save the file as UTF-8") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}:{number + 1}: the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _mend_stray_bytes(run: re.Match[str]) -> str:
    """A run of characters beyond ASCII, with the bytes that are not UTF-8 read as Windows-1252.

    A run that is plainly in some other code page is marked instead, for `legible` to find.
    """
    strays = _STRAY_BYTE.findall(run[0])
    if not strays:
        return run[0]
    western = "".join(strays).encode(errors="surrogateescape").decode("cp1252", "replace")
    if len(strays) == len(run[0]):
        return western if len(strays) <= _MAX_ACCENTS_IN_A_ROW else _ILLEGIBLE
    # Beside UTF-8, one space, dash or quote was pasted in. Anything more only looks like UTF-8 by chance.
    if len(strays) == 1 and not western.isalpha():
        return run[0].replace(strays[0], western)
    return _ILLEGIBLE


def legible(text: str) -> str:
    """Return the text, or raise `ValueError` if it is in an unknown code page."""
    if _ILLEGIBLE in text:
        raise ValueError(f"{shown(text)} is in an unknown code page; save the file as UTF-8")
    return text


def _encoding(path: Path, start: bytes) -> str:
    if start.startswith(_WORKBOOK_MARKS):
        raise InputError(f"{path}: this is a workbook or a zip file; save it as CSV or plain text")
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[:2].count(0) == 1:  # UTF-16 without a mark: an ASCII letter and a zero
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def parse_number(text: str, comma_is_decimal: bool = False) -> float:
    """A finite number. Without `comma_is_decimal`, a comma is one only where it cannot mark thousands.

    >>> parse_number(" \u22121,5 "), parse_number("22e6")
    (-1.5, 22000000.0)
    """
    plain = text.strip().translate(_MINUS_SIGNS)
    if not _NUMBER.fullmatch(plain):
        raise ValueError(f"{shown(text)} is not a number")
    if not comma_is_decimal and _THOUSANDS.fullmatch(plain):
        whole, decimal = plain.replace(",", ""), plain.replace(",", ".")
        raise ValueError(f"{shown(text)} is ambiguous; write {whole} or {decimal}")
    value = float(plain.replace(",", "."))
    if not math.isfinite(value):
        raise ValueError(f"{shown(text)} is too large")
    return value


def words(header: str) -> list[str]:
    """The words and numbers of a header, in lower case.

    >>> words("minSNR_dB (2x2)"), words("SINRLinear"), words("rxPowerdBm")
    (['min', 'snr', 'db', '2', 'x', '2'], ['sinr', 'linear'], ['rx', 'power', 'dbm'])
    """
    return [word.lower() for word in _WORD.findall(header.replace("dB", " db"))]


def is_linear(header: str) -> bool:
    """Whether a header says that its values are ratios, and not decibels."""
    return any(word == "lin" or word.endswith(("nrlin", "linear")) for word in words(header))


def number_or_none(text: str) -> float | None:
    """The number in a cell that need not hold one. A comma is a decimal one."""
    try:
        return parse_number(text, comma_is_decimal=True)
    except ValueError:
        return None
