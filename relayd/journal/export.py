"""A journal's events as CSV or JSON Lines."""

import csv
from collections.abc import Collection, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, TextIO

import msgspec

from relayd.control.estimates import link_snr
from relayd.control.settings import Settings
from relayd.control.slots import turns_of
from relayd.journal.events import Gap
from relayd.journal.reader import Entry
from relayd.model.network import to_db
from relayd.protocol.messages import Leave, Report, Schedule

COLUMNS = (
    "time",
    "run",
    "kind",
    "node",
    "seq",
    "tx",
    "rx",
    "snr_db",
    "start_frame",
    "slot",
    "action",
    "rate_bps",
    "min_rate_bps",
    "bound_bps",
    "optimal",
    "solver",
    "key",
    "value",
)
_EPOCH = datetime.fromtimestamp(0, UTC)


def write_jsonl(events: Iterable[Entry], kinds: Collection[str], out: TextIO) -> None:
    for event in events:
        if event.kind in kinds:
            line = {"time": _time(event), **event._asdict()}
            del line["number"], line["selected"]
            line["body"] = msgspec.Raw(line.pop("stored"))
            out.write(msgspec.json.encode(line).decode() + "\n")


def write_csv(events: Iterable[Entry], kinds: Collection[str], out: TextIO) -> None:
    writer = csv.DictWriter(out, COLUMNS, lineterminator="\n")
    writer.writeheader()
    settings = Settings()
    for event in events:
        if isinstance(event.body, Settings):
            settings = event.body
        if event.kind in kinds:
            common = {"time": _time(event), "run": event.run, "kind": event.kind}
            for row in _rows(event, settings):
                writer.writerow(common | {column: _inert(value) for column, value in row.items()})


def _rows(event: Entry, settings: Settings) -> Iterator[dict[str, Any]]:
    match body := event.body:
        case Report():
            for link in body.links:
                snr_db = to_db(link_snr(link, settings)) if link.snr_db is None else link.snr_db
                yield {"node": body.node, "seq": body.seq, "tx": link.tx, "rx": link.rx, "snr_db": snr_db}
        case Leave():
            yield {"node": body.node}
        case Schedule():
            common = {name: getattr(body, name) for name in COLUMNS if name != "run" and hasattr(body, name)}
            if not body.slots:
                yield common
            for number, (slot, (user, action)) in enumerate(
                zip(body.slots, turns_of(body.slots), strict=False)
            ):
                rate_bps = body.users[user].rate_bps
                yield common | {
                    "slot": number,
                    "tx": user,
                    "action": action,
                    "snr_db": slot.snr_db,
                    "rate_bps": rate_bps,
                }
            for user, why in body.excluded.items():
                yield common | {"tx": user, "key": "excluded", "value": why}
        case Settings() | Gap():
            for key, value in msgspec.json.decode(event.stored).items():
                yield {"key": key, "value": msgspec.json.encode(value).decode() if key == "nodes" else value}


def _time(event: Entry) -> str:
    return (_EPOCH + timedelta(microseconds=event.unix_us)).isoformat(timespec="microseconds")


def _inert(value: object) -> object:
    """A spreadsheet runs text that starts like a formula, also after a `;`, at which some split cells."""
    if not isinstance(value, str):
        return value
    return ";".join(
        "'" + part if part.lstrip(' "').startswith(tuple("=+-@")) else part for part in value.split(";")
    )
