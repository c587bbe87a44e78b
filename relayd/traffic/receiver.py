"""The destination's side: puts one user's packets together again, and passes each on once and in order."""

from collections.abc import Iterator

from relayd.traffic.blocks import BLOCK_HEADER, FIELD_RANGE, SEGMENT_HEADER, WINDOW


class _Reassembly:
    """The segments of one packet. Those that were sent again may overlap."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._data = b""
        self._ahead: list[tuple[int, bytes]] = []

    def add(self, offset: int, data: bytes) -> None:
        segments, self._ahead = sorted([*self._ahead, (offset, data)]), []
        for start, segment in segments:
            if start > len(self._data):
                self._ahead.append((start, segment))
            else:
                self._data += segment[len(self._data) - start :]

    def packet(self) -> bytes | None:
        return self._data if len(self._data) == self._size else None


class Receiver:
    """Takes the blocks of one `Sender`. Either may restart."""

    def __init__(self) -> None:
        self._session: int | None = None
        self._next_number = 0
        self._packets: dict[int, _Reassembly] = {}

    def unpack(self, block: bytes) -> list[bytes]:
        """Take a block that has passed the radio's checksum. Returns the packets that are now due."""
        session, oldest = BLOCK_HEADER.unpack_from(block)
        if session != self._session:
            self._session, self._next_number, self._packets = session, oldest, {}
        for number, size, offset, data in _segments(block):
            if self._lead(number) < WINDOW:  # else it is a copy of one that has been passed on
                self._packets.setdefault(number, _Reassembly(size)).add(offset, data)
        due = []
        while True:
            reassembly = self._packets.get(self._next_number)
            if reassembly and (packet := reassembly.packet()):
                due.append(packet)
            elif not 0 < self._lead(oldest) <= WINDOW:  # the sender has not given it up
                return due
            self._packets.pop(self._next_number, None)
            self._next_number = (self._next_number + 1) % FIELD_RANGE

    def _lead(self, number: int) -> int:
        return (number - self._next_number) % FIELD_RANGE


def _segments(block: bytes) -> Iterator[tuple[int, int, int, bytes]]:
    """Each segment's packet number, packet size, offset and bytes."""
    position = BLOCK_HEADER.size
    while position + SEGMENT_HEADER.size < len(block):
        number, size, offset, length = SEGMENT_HEADER.unpack_from(block, position)
        if not length:
            return
        position += SEGMENT_HEADER.size + length
        yield number, size, offset, block[position - length : position]
