"""Bytes to checked messages, and back."""

import json

import msgspec

from relayd.model.nodes import DEST, RELAY, check_name, is_link
from relayd.protocol.messages import MAX_BYTES, Error, Id, Leave, Mark, Reply, Report, Request, Set

_MAX_ERROR_LENGTH = 400
"""An error may quote the request, and must not send all of it back."""
encode = msgspec.json.Encoder().encode
_requests: msgspec.json.Decoder[Request] = msgspec.json.Decoder(Request)
_replies: msgspec.json.Decoder[Reply] = msgspec.json.Decoder(Reply)
decode_reply = _replies.decode


class Refusal(Exception):
    """A request that the daemon will not carry out.

    Attributes:
        code: The kind of fault. docs/protocol.md lists the codes.
        message: A sentence on what was wrong.
    """

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return self.message

    def reply(self, request: bytes) -> Error:
        """The answer to the refused `request`."""
        return Error(v=1, id=_salvage_id(request), code=self.code, message=self.message[:_MAX_ERROR_LENGTH])


def decode_request(data: bytes) -> Request:
    """The checked request. Anything else raises `Refusal`."""
    if len(data) > MAX_BYTES:
        raise Refusal("too_large", f"a message may have {MAX_BYTES // 1024} KiB, not {len(data)} bytes")
    try:
        request = _requests.decode(data)
    except msgspec.ValidationError as error:
        if str(error).endswith(("`$.v`", "field `v`")):
            raise Refusal("version", 'this daemon speaks only "v": 1') from None
        raise Refusal("invalid", str(error)) from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise Refusal("malformed", f"not JSON in UTF-8, which has no NaN or Infinity: {error}") from None
    except RecursionError:
        raise Refusal("malformed", "the JSON is nested too deeply") from None
    try:
        if isinstance(request, Report | Leave):
            check_name(request.node)
        if isinstance(request, Report):
            _check_links(request)
            _check_delivered(request)
            if request.queue and request.node in (RELAY, DEST):
                raise Refusal("forbidden", f"only a user reports a queue, not {request.node}")
            if request.fault and not request.fault.isprintable():
                raise ValueError("a fault is one line of printable characters")
        if isinstance(request, Set):
            for user in request.weights:
                check_name(user)
        if isinstance(request, Mark) and not request.text.isprintable():
            raise ValueError("a label is one line of printable characters")
    except ValueError as error:
        raise Refusal("invalid", str(error)) from None
    return request


def _check_links(report: Report) -> None:
    node = report.node
    for link in report.links:
        tx, rx = link.tx, link.rx
        if not is_link(tx, rx):
            raise ValueError(f"{tx!r} to {rx!r}: a link goes from a user or relay, to relay or dest")
        if node != tx:
            check_name(tx)
            if node != rx:
                raise Refusal("forbidden", f"{node!r} is not an end of the link {tx!r} to {rx!r}")
        if (link.snr_db, link.snr, link.gain_db, link.rssi_dbm).count(None) != 3:
            raise ValueError(f"{tx!r} to {rx!r} needs exactly one of snr_db, snr, gain_db and rssi_dbm")


def _check_delivered(report: Report) -> None:
    if report.delivered is None:
        return
    if report.node != DEST:
        raise Refusal("forbidden", f"only {DEST} reports what was delivered, not {report.node!r}")
    for user in report.delivered:
        check_name(user)


def _salvage_id(data: bytes) -> Id:
    """The id of a refused request, if it has one. Python's parser also reads the NaN that got it refused."""
    try:
        found = json.loads(data)["id"] if b'"id"' in data and len(data) <= 4 * MAX_BYTES else None
        return msgspec.json.decode(encode(found), type=Id)
    except (ValueError, TypeError, KeyError, RecursionError, OverflowError, msgspec.MsgspecError):
        return None
