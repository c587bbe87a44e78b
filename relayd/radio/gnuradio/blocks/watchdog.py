"""Finds a block that has stopped, between the Slot Gate and the device.

GNU Radio tells nobody when a block's thread dies or a sink takes no more samples, and the rest of the
flowgraph runs on. So the watchdog reads each block's item counters. A block has stopped if its input has
grown and it has neither read nor written since.
"""

from __future__ import annotations

import gc
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pmt
from gnuradio import gr

_BLIND = "it cannot see the blocks after it, so it will not notice if they stop"
_PATIENCE_S = 1.0
_MIN_CHECKS = 3
"""After the whole process was suspended, the blocks get this many checks to catch up."""
_LEFTOVER_ITEMS = 64
"""A resampler may keep a few items of a burst until the next one comes."""


class _Edge(NamedTuple):
    """A connection between two blocks, by their aliases. A stream's ports are numbers."""

    source: str
    source_port: str
    target: str
    target_port: str


@dataclass
class _Stage:
    """A block after the gate, with its counters as they were when it last made progress."""

    name: str
    block: Any
    follows_gate: bool
    message_ports: list[Any] = field(default_factory=list)
    streams: list[tuple[Any, int, int]] = field(default_factory=list)
    """For each stream input: the block before it, that block's port, and this block's port."""
    done: int = 0
    offered: int = 0
    idle_since_s: float = 0.0
    idle_checks: int = 0

    def messages(self) -> int:
        """How many messages wait for the block."""
        return sum(self.block.nmsgs(port) for port in self.message_ports)

    def items(self) -> int:
        """How many items of its streams wait for the block."""
        return sum(
            source.nitems_written(out) - self.block.nitems_read(port) for source, out, port in self.streams
        )

    def outputs(self) -> int:
        """How many stream outputs the block has."""
        return int(self.block.detail().noutputs())

    def check(self, released: int, now_s: float) -> None:
        """Compare the counters with the earlier ones."""
        done = sum(self.block.nitems_read(port) for _, _, port in self.streams)
        done += sum(self.block.nitems_written(port) for port in range(self.outputs()))
        # PDU to Tagged Stream takes a PDU off its queue before it finds that the PDU is too large.
        offered = released if self.follows_gate and self.outputs() else self.messages() + self.items()
        if done != self.done or offered <= self.offered:
            self.done, self.offered, self.idle_since_s, self.idle_checks = done, offered, now_s, 0
        else:
            self.idle_checks += 1


class Watchdog:
    """Watches the blocks that take a gate's bursts.

    GNU Radio's Python cannot look a block up. So only those are watched that are attributes of the top block
    or of a hierarchical block, as all are that Companion makes, or global variables of the script.

    Args:
        gate: Gives the gate's alias, which may be set until the flowgraph starts.
        output: The gate's port that the bursts leave by.
        warn: Logs a warning.
    """

    def __init__(self, gate: Callable[[], str], output: str, warn: Callable[[str], None]) -> None:
        self._gate, self._output, self._warn = gate, output, warn
        self.forget()

    def forget(self) -> None:
        """Look for the blocks again at the next check, since `unlock()` may have changed them."""
        self._stages: list[_Stage] = []
        self._has_looked = False

    def waiting_messages(self) -> int:
        """How many bursts wait in the blocks' message queues, which GNU Radio does not bound."""
        return sum(stage.messages() for stage in self._stages)

    def check(self, released: int, largest: int, ahead_s: float) -> str | None:
        """What has stopped, as a node's fault, or None. Call it only while the flowgraph runs.

        Args:
            released: How many bursts the gate has published.
            largest: The length of the largest of them.
            ahead_s: How early it publishes them. A device may wait that long for a burst's time.
        """
        try:
            if not self._has_looked:
                self._has_looked, self._stages = True, _stages_after(self._gate(), self._output)
                if not self._stages:
                    self._warn(_BLIND)
            return self._fault(released, largest, ahead_s)
        except (AttributeError, RuntimeError, TypeError, ValueError):
            # Another version of GNU Radio may differ here, and that must not end the gate's thread.
            self._stages = []
            self._warn(_BLIND)
            return None

    def _fault(self, released: int, largest: int, ahead_s: float) -> str | None:
        now_s = time.monotonic()
        for stage in self._stages:
            stage.check(released, now_s)
        stopped = [
            stage
            for stage in self._stages
            if stage.idle_checks >= _MIN_CHECKS and now_s - stage.idle_since_s > _PATIENCE_S + ahead_s
        ]
        if not stopped:
            return None
        # A block with a full output waits for the next one, so the last that has input is the cause.
        last = [stage for stage in self._stages if stage in stopped or stage.items() > _LEFTOVER_ITEMS][-1]
        return f"its transmitter has stopped: {_cause(last, largest)}"


def _cause(stage: _Stage, largest: int) -> str:
    if not stage.outputs():
        taken = "samples" if stage.streams else "bursts"
        return f'the sink "{stage.name}" takes no more {taken}'
    buffer = stage.block.max_output_buffer(0)
    cure = "raise its Minoutbuf, and restart the flowgraph"
    if stage.follows_gate and largest >= buffer:
        return f'a PDU of {largest} items is too large for the buffer of "{stage.name}"; {cure}'
    return f'the block "{stage.name}" gives no output; if a burst is too large for its buffer, {cure}'


def _stages_after(gate: str, output: str) -> list[_Stage]:
    """The blocks that a gate's `output` leads to, nearest first.

    The messages of a block with a stream input, such as a USRP sink's events, are not followed.
    """
    for top in (each for each in gc.get_objects() if issubclass(type(each), gr.top_block)):
        messages = _edges(top.msg_edge_list())
        pending = [edge for edge in messages if (edge.source, edge.source_port) == (gate, output)]
        if pending:
            break
    else:
        return []
    streams = _edges(top.edge_list())
    blocks = _blocks_in(sys.modules["__main__"]) | _blocks_in(top)
    stages: dict[str, _Stage] = {}
    reached = {gate}
    for edge in pending:  # which grows
        if edge.target not in reached:
            reached.add(edge.target)
            onward = streams if edge in streams else streams + messages
            pending += [each for each in onward if each.source == edge.target]
        if edge.target not in blocks or (edge in streams and edge.source not in blocks):
            continue
        name, block = blocks[edge.target]
        stage = stages.setdefault(edge.target, _Stage(name, block, follows_gate=edge.source == gate))
        if edge in streams:
            stage.streams.append((blocks[edge.source][1], int(edge.source_port), int(edge.target_port)))
        else:
            stage.message_ports.append(pmt.intern(edge.target_port))
    return list(stages.values())


def _edges(listing: str) -> list[_Edge]:
    """From GNU Radio's lines like `to_stream0:0->sink0:0`."""
    ends = (line.split("->") for line in listing.splitlines())
    return [_Edge(*source.rsplit(":", 1), *target.rsplit(":", 1)) for source, target, *_ in ends]


def _blocks_in(holder: object, parents: tuple[object, ...] = ()) -> dict[str, tuple[str, Any]]:
    """The blocks among an object's attributes, by alias, each with the attribute's name."""
    blocks = {}
    for name, value in list(vars(holder).items()):
        if isinstance(value, (gr.gr_python.block, gr.gateway.gateway_block)):
            blocks[value.alias()] = name, value
        elif isinstance(value, gr.hier_block2) and value not in parents:
            blocks.update(_blocks_in(value, (*parents, value)))
    return blocks
