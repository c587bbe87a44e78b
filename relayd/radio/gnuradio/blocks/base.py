"""The blocks' base classes, and conversions to and from PMTs."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Any

import pmt
from gnuradio import gr

from .wire import FrameSlots, TimedSlot, decode_frame

log = logging.getLogger(__name__)
Pmt = Any
_REPEAT_WARNING_S = 5.0
CLOCK_OFFSET = "clock_offset_us"
"""In the metadata of a frame's PDU: the device's time less Unix time."""
BRIDGE_ALIAS = "bridge"
"""In the same metadata: the Bridge block's alias, by which a block can send it reports without a wire."""


def unix_us() -> int:
    """The host's Unix time in microseconds."""
    return time.time_ns() // 1000


def field(message: Pmt, key: str) -> Any:
    """A number or a name from a dict or from a PDU's metadata, and otherwise None."""
    fields = pmt.car(message) if pmt.is_pdu(message) else message
    if not pmt.is_dict(fields):
        return None
    value = pmt.dict_ref(fields, pmt.intern(key), pmt.PMT_NIL)
    return pmt.symbol_to_string(value) if pmt.is_symbol(value) else number(value)


def number(value: Pmt) -> float | None:
    """The PMT's value, if it is a real number."""
    if pmt.is_real(value) or pmt.is_integer(value):
        return float(pmt.to_double(value))
    return None


def device_time(time_us: int) -> Pmt:
    """A time as UHD takes it: whole seconds, and the fraction. One double would lose the microseconds."""
    seconds, microseconds = divmod(time_us, 10**6)
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(microseconds / 1e6))


def with_fields(metadata: Pmt, **fields: Any) -> Pmt:
    """The dict with these fields added. Their values are PMTs, or Python's own."""
    for key, value in fields.items():
        value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
        metadata = pmt.dict_add(metadata, pmt.intern(key), value)
    return metadata


class MessageBlock(gr.basic_block):
    """A block with message ports only.

    An exception in a handler would end the block's thread, so a bad message is a warning.
    """

    def __init__(self, name: str, inputs: dict[str, Callable[[Pmt], None]], outputs: list[str]) -> None:
        super().__init__(name=name, in_sig=None, out_sig=None)
        self._title = name
        self._quiet_until_s: dict[str, float] = {}
        for port, handler in inputs.items():
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)
        for port in outputs:
            self.message_port_register_out(pmt.intern(port))

    def publish(self, port: str, message: Pmt) -> None:
        """Send a message from an output."""
        self.message_port_pub(pmt.intern(port), message)

    def warn(self, template: str, *values: object) -> None:
        """Log a warning, at most once in a few seconds for each template."""
        now_s = time.monotonic()
        if now_s >= self._quiet_until_s.get(template, now_s):
            self._quiet_until_s[template] = now_s + _REPEAT_WARNING_S
            log.warning(f"{self._title}: {template}", *values)


class SlotBlock(MessageBlock):
    """A block that acts on slots. It passes over those that come too late, and says so on `late`."""

    def __init__(
        self, name: str, lead_us: int, inputs: dict[str, Callable[[Pmt], None]], outputs: list[str]
    ) -> None:
        if not lead_us >= 0:
            raise ValueError(f"lead_us is 0 or more, not {lead_us}")
        super().__init__(name, {"frames": self.on_frame, **inputs}, [*outputs, "late"])
        self.late_frames = 0
        self._lead_us = lead_us
        self._clock_offset_us = 0
        self._last_frame_at_us = 0
        self._taken_until_us = 0

    def on_frame(self, pdu: Pmt) -> None:
        """Handle a message from the Bridge block."""
        clock_offset_us = field(pdu, CLOCK_OFFSET)
        if not pmt.is_pdu(pdu) or clock_offset_us is None:
            self.warn("`frames` takes only the output of a relayd Bridge block")
            return
        self._clock_offset_us = int(clock_offset_us)
        frame = decode_frame(bytes(pmt.u8vector_elements(pmt.cdr(pdu))))
        now_us = unix_us()
        if now_us < self._last_frame_at_us:  # the host's clock was set back
            self._taken_until_us = 0
        self._last_frame_at_us = now_us
        # A bridge that has restarted may hand over a frame for the second time.
        new = [slot for slot in frame.slots if self.wants(slot) and slot.start_us >= self._taken_until_us]
        if new:
            self._taken_until_us = new[-1].start_us + new[-1].slot_us
        in_time = [slot for slot in new if slot.start_us - now_us >= self._lead_us]
        if len(in_time) < len(new):
            self.late_frames += 1
            self.publish("late", pmt.from_long(frame.frame))
            self.warn(
                "a frame came late (%d so far); if this recurs, raise the bridge's --ahead", self.late_frames
            )
        if any(slot.start_us + self._clock_offset_us < 0 for slot in in_time):
            self.warn("the Bridge block's clock offset puts the slots before the device's time 0")
            return
        self.use(FrameSlots(frame.frame, in_time))

    def tx_time(self, start_us: int) -> Pmt:
        """A Unix time on the device's clock."""
        return device_time(start_us + self._clock_offset_us)

    def wants(self, slot: TimedSlot) -> bool:
        """Whether the block acts on this slot."""
        raise NotImplementedError

    def use(self, frame: FrameSlots) -> None:
        """Act on the slots of a frame that are wanted and in time."""
        raise NotImplementedError
