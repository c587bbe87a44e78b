"""GNU Radio 3.10's serialised polymorphic types (PMTs)."""

import struct
from enum import IntEnum
from typing import Any, NamedTuple

from relayd.protocol.messages import MAX_BYTES

MAX_DEPTH = 16
"""A report needs four levels. The limit keeps a damaged one from exhausting the stack."""


class _Tag(IntEnum):
    """The byte with which each PMT starts."""

    TRUE = 0x00
    FALSE = 0x01
    SYMBOL = 0x02
    INT32 = 0x03
    DOUBLE = 0x04
    COMPLEX = 0x05
    NIL = 0x06
    PAIR = 0x07
    VECTOR = 0x08
    DICT = 0x09
    UNIFORM = 0x0A
    UINT64 = 0x0B
    TUPLE = 0x0C
    INT64 = 0x0D


_CONSTANTS: dict[int, bool | None] = {_Tag.TRUE: True, _Tag.FALSE: False, _Tag.NIL: None}
_NUMBERS: dict[int, str] = {_Tag.INT32: "i", _Tag.DOUBLE: "d", _Tag.UINT64: "Q", _Tag.INT64: "q"}
_ITEMS = ("B", "b", "H", "h", "I", "i", "Q", "q", "f", "d", "ff", "dd")
"""The `struct` format of an item, for each kind of uniform vector."""
_U8_VECTOR = 0
_PADDING = b"\1\0"
"""What GNU Radio puts before a uniform vector's items: the padding's length, and the padding."""
PDU_START = bytes([_Tag.PAIR, _Tag.NIL, _Tag.UNIFORM, _U8_VECTOR])
"""The first bytes of whatever `pdu` gives."""


class Pair(NamedTuple):
    """A pair that is not a list. A PDU is one: its metadata, and its bytes."""

    first: Any
    second: Any


def pdu(data: bytes) -> bytes:
    """Bytes as a PDU without metadata."""
    return PDU_START + struct.pack(">I", len(data)) + _PADDING + data


def is_tuple(data: bytes) -> bool:
    """Whether the bytes start as a tuple does."""
    return data.startswith(bytes([_Tag.TUPLE]))


def loads(data: bytes) -> Any:
    """Symbols become str, a u8vector bytes, and other sequences lists. Raises only ValueError."""
    if len(data) > MAX_BYTES:
        raise ValueError(f"a PMT may have {MAX_BYTES // 1024} KiB, not {len(data)} bytes")
    reader = _Reader(data)
    value = reader.value(0)
    if reader.at != len(data):
        raise ValueError(f"{len(data) - reader.at} bytes follow the PMT")
    return value


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def take(self, count: int) -> bytes:
        if self.at + count > len(self.data):
            raise ValueError("the PMT is cut short")
        self.at += count
        return self.data[self.at - count : self.at]

    def number(self, form: str) -> Any:
        return struct.unpack(f">{form}", self.take(struct.calcsize(f">{form}")))[0]

    def next_is(self, tag: int) -> bool:
        """Passes over the tag if so."""
        found = self.data[self.at : self.at + 1] == bytes([tag])
        if found:
            self.at += 1
        return found

    def value(self, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise ValueError(f"a PMT may be nested {MAX_DEPTH} levels deep")
        tag = self.number("B")
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _NUMBERS:
            return self.number(_NUMBERS[tag])
        if tag == _Tag.SYMBOL:
            return self.take(self.number("H")).decode()
        if tag == _Tag.COMPLEX:
            return complex(self.number("d"), self.number("d"))
        if tag in (_Tag.VECTOR, _Tag.TUPLE):
            return [self.value(depth + 1) for _ in range(self.number("I"))]
        if tag == _Tag.UNIFORM:
            return self.uniform()
        if tag == _Tag.PAIR:
            return self.chain(depth + 1)
        if tag == _Tag.DICT:
            return self.dictionary(depth + 1)
        raise ValueError(f"byte {self.at - 1} is {tag:#04x}, which starts no PMT")

    def uniform(self) -> bytes | list[float]:
        """Complex items come as their real and imaginary parts in turn."""
        kind, count = self.number("B"), self.number("I")
        self.take(self.number("B"))  # padding
        if kind >= len(_ITEMS):
            raise ValueError(f"{kind} is no type of uniform vector")
        item = struct.Struct(f">{_ITEMS[kind]}")
        raw = self.take(count * item.size)
        if kind == _U8_VECTOR:
            return raw
        return [part for parts in item.iter_unpack(raw) for part in parts]

    def chain(self, depth: int) -> list[Any] | Pair:
        """A list is pairs within pairs, so its length must not count as depth."""
        items = [self.value(depth)]
        while self.next_is(_Tag.PAIR):
            items.append(self.value(depth))
        if self.next_is(_Tag.NIL):
            return items
        first = items[0] if len(items) == 1 else items
        return Pair(first, self.value(depth))

    def dictionary(self, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        while self.next_is(_Tag.PAIR):
            key, value = self.value(depth), self.value(depth)
            entries.setdefault(str(key), value)
            if self.next_is(_Tag.NIL):
                return entries
            if not self.next_is(_Tag.DICT):
                break
        raise ValueError(f"the dict breaks off at byte {self.at}")
