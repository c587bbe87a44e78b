"""What a flowgraph sends, as checked requests."""

import json
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from relayd.model.nodes import DEST
from relayd.protocol import Refusal
from relayd.protocol.codec import decode_request
from relayd.protocol.messages import Count, Leave, Link, Report
from relayd.protocol.sanitizer import ReportSanitizer
from relayd.radio.gnuradio import pmt

UNREADABLE = (ValueError, OverflowError, RecursionError, Refusal, msgspec.MsgspecError)
"""What a bad message may raise."""
_WITHOUT_LINKS = {"following", "type", "delivered", "late_frames", "queue", "fault"}
"""A message with one of these fields says something even if it has no link."""


class Envelope(NamedTuple):
    """What relayd's own blocks put around a report. With no report it is their heartbeat."""

    sent_us: Count
    late_frames: Count
    report: Any


def to_request(message: Any, node: str, sanitizer: ReportSanitizer) -> Report | Leave:
    """The request in a message that `pmt.loads` has read.

    A flowgraph may leave out `v`, `type`, `node` and its own end of a link, and give one link in place of
    `links`. A link or a queue that cannot be used costs only itself.
    """
    fields = _fields(message)
    is_one_link = "links" not in fields and ("tx" in fields or "rx" in fields)
    if not is_one_link and not fields.keys() & {"links", *_WITHOUT_LINKS}:
        raise ValueError("a report needs tx and rx, or links, following, delivered, queue or fault")
    request = _without_measurements(fields, node)
    if isinstance(request, Leave):
        return request
    links = [fields] if is_one_link else fields.get("links") or []
    delivered = fields.get("delivered") or None
    if not isinstance(links, list) or not all(isinstance(link, dict) for link in links):
        raise ValueError("links is a list of dicts")
    if delivered and not (node == DEST and isinstance(delivered, dict)):
        raise ValueError(f"delivered is a dict of each user's totals, and only {DEST} reports it")
    unchecked = {"delivered": delivered, "queue": fields.get("queue"), "fault": fields.get("fault")}
    report = sanitizer.sanitized(replace(request, links=[_link(each, node) for each in links], **unchecked))
    if is_one_link and not report.links and not fields.keys() & _WITHOUT_LINKS:
        raise ValueError("its only link needs two ends that fit, and exactly one level that is a number")
    return report


def _fields(message: Any) -> dict[str, Any]:
    if isinstance(message, pmt.Pair):
        message = message.second or message.first  # a PDU: JSON in its bytes, or else its metadata
    if isinstance(message, bytes | str):
        message = json.loads(message)  # unlike msgspec, it reads the NaN that Python's json writes
    if not isinstance(message, dict):
        raise ValueError("a report is a PMT dict, or a PDU that holds a JSON object")
    return message


def _without_measurements(fields: dict[str, Any], node: str) -> Report | Leave:
    bare = {"v": 1, "type": "report", "node": node} | fields
    bare |= {"links": [], "delivered": None, "queue": None, "fault": None}
    # A complex number has no JSON form, and can only be in a field that is ignored.
    request = decode_request(msgspec.json.encode(bare, enc_hook=str))
    if not isinstance(request, Report | Leave) or request.node != node:
        raise ValueError(f"this bridge passes on only report and leave, and only for {node!r}")
    return request


def _link(fields: dict[str, Any], node: str) -> Link:
    """An unchecked link, with `node` for an end that is left out."""
    known = {name: fields[name] for name in Link.__struct_fields__ if name in fields}
    ends: dict[str, Any] = {"tx": node, "rx": node}
    return Link(**ends | known)
