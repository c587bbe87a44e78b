"""A journal's events as CSV or JSON Lines."""

import csv
from collections.abc import Collection, Iterable, Iterator
from typing import Any, TextIO

import msgspec

from relayd.control.links.estimates import link_snr
from relayd.control.settings.types import Settings
from relayd.control.slots import assignments_of
from relayd.errors import printable
from relayd.journal.dates import iso_date
from relayd.journal.events import Thinned
from relayd.journal.reader import Entry
from relayd.model.network import to_db
from relayd.protocol.messages import Leave, Notice, Report, Schedule

# Programs may count columns, so a new one goes last.
COLUMNS = (
    *("time", "run", "kind", "node", "seq", "tx", "rx", "snr_db", "start_frame", "slot", "action"),
    *("rate_bps", "min_rate_bps", "bound_bps", "optimal", "solver", "key", "value"),
    *("event", "unix_us", "uptime_us", "id", "following", "sent_us", "late_frames"),
    *("snr", "gain_db", "rssi_dbm", "packets", "failed", "bytes", "delivered_snr_db"),
    *("frame_us", "hold_ms", "bandwidth_hz", "note", "guard_us", "reserved_us", "until_frame", "margin_db"),
    *("slot_count", "half_duplex", "power_db", "mcs", "bits_per_hz", "weight", "trouble"),
    *("offered_bytes", "waiting_bytes", "dropped_bytes", "oversize_bytes", "fault", "began_us", "step_us"),
    *("scheduler", "demand_bps", "window_bps", "own_margin_db", "handover", "confirmed"),
)
Row = dict[str, Any]
_BLANK: Row = dict.fromkeys(COLUMNS)
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_jsonl(events: Iterable[Entry], kinds: Collection[str], out: TextIO) -> None:
    """One line for each event of these kinds, with its body as it was stored."""
    for event in events:
        if event.kind in kinds:
            line = {
                "time": iso_date(event.unix_us),
                "unix_us": event.unix_us,
                "uptime_us": event.uptime_us,
                "run": event.run,
                "kind": event.kind,
                "body": msgspec.Raw(event.stored),
            }
            out.write(msgspec.json.encode(line).decode() + "\n")


def write_csv(events: Iterable[Entry], kinds: Collection[str], out: TextIO) -> None:
    """One or more rows for each event of these kinds."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(COLUMNS)
    settings = Settings()
    for event in events:
        if isinstance(event.body, Settings):
            settings = event.body
        if event.kind in kinds:
            place = {"event": event.number, "unix_us": event.unix_us, "uptime_us": event.uptime_us}
            named = {"time": iso_date(event.unix_us), "run": event.run, "kind": event.kind}
            common = _BLANK | inert(_common(event) | named | place)
            writer.writerows((common | inert(row)).values() for row in _rows(event, settings))


def _common(event: Entry) -> Row:
    """The fields of a message that are columns stand in each of its rows."""
    if not isinstance(event.body, Report | Leave | Schedule | Notice | Thinned):
        return {}
    common = {name: getattr(event.body, name) for name in event.body.__struct_fields__ if name in _BLANK}
    if isinstance(event.body, Schedule):
        common["slot_count"] = len(event.body.slots)
        common["handover"] = (
            msgspec.json.encode(event.body.handover).decode() if event.body.handover else None
        )
    if confirmed := common.get("confirmed"):
        common["confirmed"] = f"{confirmed.run}:{confirmed.seq}"
    return common


def _rows(event: Entry, settings: Settings) -> Iterable[Row]:
    match event.body:
        case Report() as report:
            return list(_report_rows(report, settings)) or [{}]
        case Schedule() as schedule:
            return _schedule_rows(schedule)
        case Leave():
            return [{}]
        case Notice() as notice:
            return [{"key": notice.kind, "value": notice.text}]
        case Thinned() as thinned:
            return [{"key": "merged", "value": thinned.merged}]
    return [
        {"key": key, "value": msgspec.json.encode(value).decode() if isinstance(value, dict) else value}
        for key, value in msgspec.json.decode(event.stored).items()
    ]


def _report_rows(report: Report, settings: Settings) -> Iterator[Row]:
    for link in report.links:
        row = msgspec.structs.asdict(link)
        if link.snr_db is None:
            row["snr_db"] = to_db(link_snr(link, settings))
        yield row
    for user, totals in (report.delivered or {}).items():
        row = msgspec.structs.asdict(totals)
        row["delivered_snr_db"] = row.pop("snr_db")  # the column snr_db is for estimates
        yield row | {"tx": user, "key": "delivered"}
    if report.queue:
        yield msgspec.structs.asdict(report.queue) | {"tx": report.node, "key": "queue"}


def _schedule_rows(schedule: Schedule) -> Iterator[Row]:
    slots = schedule.slots
    if not slots:
        yield {}
    sending = [number for number, slot in enumerate(slots) if slot.tx is not None]
    for number, turn in zip(sending, assignments_of(slots), strict=True):
        forward = slots[number + 1].relay if number + 1 < len(slots) else None
        yield msgspec.structs.asdict(schedule.users[turn.user]) | {
            "slot": number,
            "tx": turn.user,
            "action": turn.action,
            "snr_db": slots[number].snr_db,
            "half_duplex": turn.half_duplex,
            "power_db": forward.power_db if forward else None,
            "mcs": turn.mcs,
            "bits_per_hz": schedule.mcs_bits_per_hz.get(turn.mcs) if turn.mcs else None,
        }
    senders = {slot.tx for slot in slots}
    for user, share in schedule.users.items():
        if user not in senders:
            yield msgspec.structs.asdict(share) | {"tx": user, "key": "no_turn"}
    for user, why in schedule.excluded.items():
        yield {"tx": user, "key": "excluded", "value": why}


def inert(row: Row) -> Row:
    """The row with its text made safe to open in a spreadsheet."""
    return {column: _inert_text(value) if isinstance(value, str) else value for column, value in row.items()}


def _inert_text(text: str) -> str:
    """A spreadsheet runs text that starts like a formula, also after a `;`, at which some split cells."""
    if text.isalnum():
        return text
    parts = printable(text).split(";")
    return ";".join("'" + part if part.lstrip(' "').startswith(_FORMULA_STARTS) else part for part in parts)


def original_text(cell: str) -> str:
    """A CSV cell without the marks that keep a spreadsheet from running it."""
    return ";".join(part[1:] if _inert_text(part[1:]) == part else part for part in cell.split(";"))
