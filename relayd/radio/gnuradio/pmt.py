"""GNU Radio 3.10's serialised polymorphic types (PMTs)."""

import struct
from typing import Any, NamedTuple

MAX_BYTES = 256 * 1024
MAX_DEPTH = 16
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: "i", 0x04: "d", 0x0B: "Q", 0x0D: "q"}
_SYMBOL, _COMPLEX, _NIL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = (
    0x02,
    0x05,
    0x06,
    0x07,
    0x08,
    0x09,
    0x0A,
    0x0C,
)
_ITEMS = ("B", "b", "H", "h", "I", "i", "Q", "q", "f", "d", "ff", "dd")


class Pair(NamedTuple):
    """A pair that is not a list. A PDU is one: its metadata, and its bytes."""

    first: Any
    second: Any


def pdu(data: bytes) -> bytes:
    """Bytes as a PDU without metadata."""
    return struct.pack(">BBBBIBB", _PAIR, _NIL, _UNIFORM, 0, len(data), 1, 0) + data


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
        self.at += found
        return found

    def value(self, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise ValueError(f"a PMT may be nested {MAX_DEPTH} levels deep")
        tag = self.number("B")
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag in _NUMBERS:
            return self.number(_NUMBERS[tag])
        if tag == _SYMBOL:
            return self.take(self.number("H")).decode()
        if tag == _COMPLEX:
            return complex(self.number("d"), self.number("d"))
        if tag in (_VECTOR, _TUPLE):
            return [self.value(depth + 1) for _ in range(self.number("I"))]
        if tag == _UNIFORM:
            return self.uniform()
        if tag == _PAIR:
            return self.chain(depth + 1)
        if tag == _DICT:
            return self.dictionary(depth + 1)
        raise ValueError(f"byte {self.at - 1} is {tag:#04x}, which starts no PMT")

    def uniform(self) -> bytes | list[float]:
        """Complex items come as their real and imaginary parts in turn."""
        kind, count = self.number("B"), self.number("I")
        self.take(self.number("B"))  # padding
        if kind >= len(_ITEMS):
            raise ValueError(f"{kind} is no type of uniform vector")
        raw = self.take(count * struct.calcsize(f">{_ITEMS[kind]}"))
        return (
            [part for item in struct.iter_unpack(f">{_ITEMS[kind]}", raw) for part in item] if kind else raw
        )

    def chain(self, depth: int) -> list[Any] | Pair:
        """A list is pairs within pairs, so its length must not count as depth."""
        items = [self.value(depth)]
        while self.next_is(_PAIR):
            items.append(self.value(depth))
        return items if self.next_is(_NIL) else Pair(items if items[1:] else items[0], self.value(depth))

    def dictionary(self, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        while self.next_is(_PAIR):
            key, value = self.value(depth), self.value(depth)
            entries.setdefault(str(key), value)
            if self.next_is(_NIL):
                return entries
            if not self.next_is(_DICT):
                break
        raise ValueError(f"the dict breaks off at byte {self.at}")
