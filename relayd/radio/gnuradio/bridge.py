"""Passes reports from a flowgraph to the daemon, and schedules back."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack
from threading import Event
from typing import Any

import msgspec
import zmq

from relayd.errors import InputError, printable
from relayd.protocol import Client, Refusal
from relayd.protocol.codec import decode_request, encode
from relayd.protocol.messages import Leave, Report
from relayd.protocol.sockets import bind
from relayd.radio.gnuradio import pmt

log = logging.getLogger(__name__)


def to_request(data: bytes, node: str) -> Report | Leave:
    """A flowgraph may leave out `v`, `type` and `node`, and give one link in place of `links`."""
    message = pmt.loads(data)
    if isinstance(message, pmt.Pair):
        message = message.second or message.first  # a PDU: JSON in its bytes, or else its metadata
    if isinstance(message, bytes | str):
        message = msgspec.json.decode(message)
    if not isinstance(message, dict):
        raise ValueError("a report is a PMT dict, or a PDU that holds a JSON object")
    if "links" not in message:
        message["links"] = [dict(message)] if "tx" in message or "rx" in message else []
        if not message["links"] and not {"following", "type"} & message.keys():
            raise ValueError("a report needs tx and rx, or links, or following")
    # A complex number has no JSON form, and can only be in a field that is ignored.
    request = decode_request(
        msgspec.json.encode({"v": 1, "type": "report", "node": node} | message, enc_hook=str)
    )
    if not isinstance(request, Report | Leave) or request.node != node:
        raise ValueError(f"this bridge passes on only report and leave, and only for {node!r}")
    return request


def run(node: str, client: Client, reports: str, schedules: str, stop: Event) -> None:
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        outgoing = bind(stack, context, "--schedules", schedules, None)
        incoming = stack.enter_context(context.socket(zmq.PULL))
        incoming.linger, incoming.rcvhwm, incoming.maxmsgsize = 0, 100, 4 * pmt.MAX_BYTES
        try:
            incoming.connect(reports)
        except zmq.ZMQError:
            raise InputError(f"--reports: {reports!r} is no endpoint like tcp://127.0.0.1:5580") from None
        log.warning("bridging %s: reports from %s, schedules on %s", node, reports, schedules)
        last, last_until_s, complain_s = b"", 0.0, 0.0
        while not stop.is_set():
            for schedule in client.receive(0.001):
                last, last_until_s = pmt.pdu(encode(schedule)), time.monotonic() + 1.5
                outgoing.send(last)
            # A flowgraph that has just started gets the schedule at once, unless the daemon has gone quiet.
            if b"\1" in list(_waiting(outgoing)) and time.monotonic() < last_until_s:
                outgoing.send(last)
            for data in _waiting(incoming):
                try:
                    client.send(to_request(data, node))
                except (ValueError, Refusal, RecursionError, msgspec.MsgspecError) as error:
                    if time.monotonic() >= complain_s:
                        complain_s = time.monotonic() + 1
                        log.warning("dropped a message from the flowgraph: %.300s", printable(str(error)))
        client.send(Leave(v=1, node=node))


def _waiting(socket: "zmq.Socket[Any]") -> Iterator[bytes]:
    for _ in range(100):
        if not socket.poll(0):
            return
        yield socket.recv()
