"""The format of a block, which is the payload of one turn: a header, and then segments of packets.

The header has the sender's session, and the number of the oldest packet that it is still trying to send. A
segment has its packet's number and size, its own offset and length, and then its bytes. Each field is 16
bits, big-endian, and numbers wrap. Zeros may follow the last segment.
"""

from struct import Struct

BLOCK_HEADER, SEGMENT_HEADER = Struct(">HH"), Struct(">HHHH")
FIELD_RANGE = 2**16
MAX_PACKET_BYTES = FIELD_RANGE - 1
WINDOW = FIELD_RANGE // 16
"""At most this many packets are on their way at once, so a number that has wrapped is never in doubt."""
