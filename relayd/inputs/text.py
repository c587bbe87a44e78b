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

LONGEST_LINE = 65_536
_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2013\u2010\u2011", "-"))
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def read_lines(path: Path, most_mib: float) -> Iterator[str]:
    """Stream a text file, whatever its encoding, line ends and compression."""
    number = size = 0
    try:
        with ExitStack() as stack:
            file: io.BufferedReader | gzip.GzipFile = stack.enter_context(path.open("rb"))
            if file.peek(2).startswith(b"\x1f\x8b"):
                file = stack.enter_context(gzip.GzipFile(fileobj=file))
            encoding = _encoding(path, file.peek(8)[:8])
            errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
            text = stack.enter_context(io.TextIOWrapper(file, encoding, errors))
            while line := text.readline(LONGEST_LINE + 1):
                number, size = number + 1, size + len(line)
                if len(line) > LONGEST_LINE:
                    raise InputError(f"{path}:{number}: a line may have {LONGEST_LINE} characters at most")
                if size > most_mib * 2**20:
                    raise InputError(f"{path}:{number}: this kind of file may have {most_mib:g} MiB at most")
                if "\0" in line:
                    raise InputError(f"{path}:{number}: this is not a text file")
                if not line.isascii() and _NOT_UTF8.search(line):
                    line = _from_code_page(line.encode(errors="surrogateescape"))
                yield line.strip("\ufeff\x1a")  # the marks of files that were joined, and of DOS
    except UnicodeError:
        raise InputError(f"{path}:{number + 1}: unknown text encoding; save the file as UTF-8") from None
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}:{number + 1}: the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _from_code_page(line: bytes) -> str:
    """Windows-1252, which has few accents in a row. A longer run is some other code page, and is marked."""
    return "\ufffd".join(part.decode("cp1252", "replace") for part in re.split(rb"[\x80-\xff]{3,}", line))


def legible(text: str) -> str:
    """For text that is used. In a comment or a title, an unknown code page does no harm."""
    if "\ufffd" in text:
        raise ValueError(f"{shown(text)} is in an unknown code page; save the file as UTF-8")
    return text


def _encoding(path: Path, start: bytes) -> str:
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or a zip file; save it as CSV or plain text")
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start[:2].count(0) == 1:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def parse_number(text: str, comma_is_decimal: bool = False) -> float:
    """A finite number. Without `comma_is_decimal`, a comma is one only where it cannot mark thousands.

    >>> parse_number(" \u22121,5 "), parse_number("22e6")
    (-1.5, 22000000.0)
    """
    plain = text.strip().translate(_SIGNS)
    if not _NUMBER.fullmatch(plain):
        raise ValueError(f"{shown(text)} is not a number")
    if not comma_is_decimal and _THOUSANDS.fullmatch(plain):
        whole, decimal = plain.replace(",", ""), plain.replace(",", ".")
        raise ValueError(f"{shown(text)} is ambiguous; write {whole} or {decimal}")
    if not math.isfinite(value := float(plain.replace(",", "."))):
        raise ValueError(f"{shown(text)} is too large")
    return value
