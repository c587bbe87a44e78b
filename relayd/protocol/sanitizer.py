"""Turns what radios really measure into reports that the daemon takes.

The daemon refuses a report whole. One bad estimate would then cost every link in it, and soon every user.
"""

import logging
from math import inf, isnan
from typing import Any

import msgspec
from msgspec.structs import astuple, replace

from relayd.errors import printable
from relayd.model.nodes import HIGHEST_DB, LOWEST_DB
from relayd.protocol.codec import Refusal, decode_request
from relayd.protocol.messages import LOWEST_LEVEL_DB, MAX_LABEL_LENGTH, Delivered, Link, Queue, Report
from relayd.protocol.throttle import Throttle

log = logging.getLogger("relayd.client")
_FAULTS = (Refusal, TypeError, ValueError, OverflowError)
_UNHEARD_BELOW = {"snr_db": LOWEST_DB, "snr": -inf, "gain_db": LOWEST_LEVEL_DB, "rssi_dbm": LOWEST_LEVEL_DB}
"""Each unit of a link. A negative `snr` is more likely decibels in the wrong field than silence."""


def _plain_value(value: Any) -> Any:
    """Python's own form of a numpy value, or of another kind of number or text."""
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int):
        return value if isinstance(value, bool) else int(value)
    if isinstance(value, complex) and value.imag == 0:  # a power, as a gain times its conjugate
        return value.real
    return float(value)


encode_plain = msgspec.json.Encoder(enc_hook=_plain_value).encode
"""A message's bytes, even if it holds numpy's numbers and strings."""


class ReportSanitizer:
    """Mends reports, and warns of what it leaves out.

    A level of `-inf`, or one below the protocol's range, becomes an unheard link. A link whose level is NaN
    or `+inf` is left out. A fault's text is made one printable line, and cut to the protocol's length.
    """

    def __init__(self) -> None:
        self._warnings = Throttle(log)

    def sanitized(self, report: Report, *, keep_refusable: bool = False) -> Report:
        """The report, in plain values.

        Any other link, total or queue that the daemon would refuse is left out too. With `keep_refusable` it
        stays, for a caller who waits for the refusal.
        """
        try:
            return _as_read(report)
        except _FAULTS:
            pass

        def checked(**part: Any) -> Report:
            alone = replace(Report(v=1, node=report.node, links=[]), **part)
            return alone if keep_refusable else _as_read(alone)

        links = []
        for link in report.links:
            try:
                links += checked(links=[_measured(link)]).links
            except _FAULTS as error:
                self._warnings.warn("link", f"{report.node}: skipped the estimate {link!r}: {error}")
        delivered: dict[str, Delivered] = {}
        for user, totals in (report.delivered or {}).items():
            try:
                delivered |= checked(delivered={user: _counted(totals)}).delivered or {}
            except _FAULTS as error:
                self._warnings.warn("totals", f"{report.node}: skipped the totals of {user!r}: {error}")
        queue = None
        if report.queue is not None:
            try:
                queue = checked(queue=_whole_bytes(report.queue)).queue
            except _FAULTS as error:
                self._warnings.warn("queue", f"{report.node}: skipped the queue {report.queue!r}: {error}")
        fault = printable(str(report.fault))[:MAX_LABEL_LENGTH] if report.fault else None
        return replace(report, links=links, delivered=delivered or None, queue=queue, fault=fault)


def _as_read(report: Report) -> Report:
    """The report as the daemon would read it, or its `Refusal`."""
    read = decode_request(encode_plain(report))
    assert isinstance(read, Report)
    return read


def _measured(link: Link) -> Link:
    """The link with its level in range at the low end. Raises `ValueError` if it has no real level."""
    if not isinstance(link, Link):
        link = Link(**link)
    for unit, lowest in _UNHEARD_BELOW.items():
        if getattr(link, unit) is None:
            continue
        level = float(_plain_value(getattr(link, unit)))
        if isnan(level) or level == inf:
            raise ValueError(f"its {unit} is {level}")
        if level == -inf or level < lowest:
            return Link(link.tx, link.rx, snr=0.0)
        link = replace(link, **{unit: level})
    return link


def _counted(totals: Delivered) -> Delivered:
    """The totals as whole numbers. They are worth more than their SNR, which is dropped if out of range."""
    if not isinstance(totals, Delivered):
        totals = Delivered(**totals)
    snr_db = totals.snr_db
    if snr_db is not None and not LOWEST_DB <= snr_db <= HIGHEST_DB:
        snr_db = None
    return Delivered(int(totals.packets), int(totals.failed), int(totals.bytes), snr_db)


def _whole_bytes(queue: Queue) -> Queue:
    """The queue's counts as whole numbers."""
    if not isinstance(queue, Queue):
        queue = Queue(**queue)
    return Queue(*map(int, astuple(queue)))
