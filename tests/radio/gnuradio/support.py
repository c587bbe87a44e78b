"""What the tests of the bridge and the blocks share."""

import struct
from pathlib import Path

import pytest

HERE = Path(__file__).parent
SYSTEM_PYTHON, COMPILER = "/usr/bin/python3", "/usr/bin/grcc"
needs_gnuradio = pytest.mark.skipif(not Path(COMPILER).exists(), reason="needs `apt install gnuradio`")


def dumps(value):
    """The value as a serialised PMT."""
    match value:
        case str():
            return struct.pack(">BH", 2, len(value.encode())) + value.encode()
        case int() | float():
            return struct.pack(">Bq", 13, value) if isinstance(value, int) else struct.pack(">Bd", 4, value)
        case None:
            return b"\x06"
        case list() | tuple():
            tag = 8 if isinstance(value, list) else 12
            return struct.pack(">BI", tag, len(value)) + b"".join(map(dumps, value))
    return b"".join(b"\x09\x07" + dumps(key) + dumps(item) for key, item in value.items()) + b"\x06"
