"""Journals for the tests: the samples of each format, and ones that are written by hand."""

import itertools
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

from typer.testing import CliRunner

from relayd.analysis.report import summarise
from relayd.cli import app
from relayd.control.clock import Now
from relayd.control.settings.saved import SavedState
from relayd.control.settings.types import Settings
from relayd.daemon.recorder import Recorder
from relayd.journal.reader import opened
from relayd.journal.selection import Selection, Wanted
from relayd.journal.writer import Journal
from relayd.protocol.messages import Delivered, Leave, Link, Notice, Report, Schedule, Share, Slot
from tests.support import eventually

START_US = 1_790_000_000_000_000
"""2026-09-21T14:13:20 UTC."""
STATE = SavedState(Settings(), {}, [], [])
_SECONDS = itertools.count()


def sample(folder, format):
    """A journal as that format wrote it. Every later release must read these."""
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        db.executescript(Path(__file__).with_name(f"journal-{format}.sql").read_text())
    return folder / "journal.sqlite"


def sql(path, statement, *values):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement, values).fetchall()


def command(*arguments):
    """In this process, which saves the second that a start takes."""
    done = CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def timeline(path, **wanted):
    with opened(path) as reader:
        return list(Selection(reader, Wanted(**wanted)).timeline())


def report(path, history=None, **wanted):
    return summarise(timeline(path, **wanted), history)


@contextmanager
def recording(folder, controller, now, run=None):
    """Journals what a controller in simulated time is told and decides, as the daemon would."""
    journal = Journal(folder, run or controller.run, now.s, max_mb=1000)
    recorder, newest_seq, last = Recorder(journal, controller, now), 0, now
    take_report, take_leave, take_set, tick = (
        controller.report,
        controller.leave,
        controller.set,
        controller.tick,
    )

    def recorded_report(report, now, *arguments, **keywords):
        if accepted := take_report(report, now, *arguments, **keywords):
            recorder.add(report, now)
        return accepted

    def recorded_leave(node, now, *arguments, **keywords):
        take_leave(node, now, *arguments, **keywords)
        recorder.add(Leave(v=1, node=node), now)

    def recorded_set(request, now):
        take_set(request, now)
        recorder.add_settings(now)

    def recorded_tick(now):
        nonlocal newest_seq, last
        schedules, last = tick(now), now
        for each in schedules:
            if each.seq > newest_seq:
                recorder.add(each, now)
                newest_seq = each.seq
        recorder.keep_up(now)
        return schedules

    controller.report, controller.leave = recorded_report, recorded_leave
    controller.set, controller.tick = recorded_set, recorded_tick
    try:
        yield folder / "journal.sqlite"
    finally:
        recorder.save_soon()
        recorder.keep_up(last)
        journal.close()
    assert not journal.lost


def at(seconds):
    return Now(seconds, START_US + round(1e6 * seconds))


def write_run(folder, run, events, max_mb=100):
    """`events` are pairs of a time and a body. The time is a `Now`, or seconds after `START_US`."""
    events = [(when if isinstance(when, Now) else at(when), body) for when, body in events]
    events.sort(key=lambda event: event[0].s)
    journal = Journal(folder, run, events[0][0].s, max_mb)
    journal.start()
    for now, body in events:
        journal.record(body, now)
    journal.flush(STATE, now)
    journal.close()
    assert not journal.lost
    return folder / "journal.sqlite"


def commit(journal, state=STATE):
    journal.flush(state, at(0))
    eventually(lambda: journal.handled == journal.flushes)


def write_reports(journal, count):
    """Of about 800 bytes each, with a commit after every hundred."""
    for seq in range(count):
        report = Report(v=1, node="a", links=[Link("a", "dest", 1)] * 20, seq=seq)
        journal.record(report, Now(next(_SECONDS), 0))
        if seq % 100 == 99:
            commit(journal)


def schedule(start_s, **rates_bps):
    """A direct turn for each user, from `start_s` on."""
    lowest = min(rates_bps.values(), default=0)
    return Schedule(
        **{"v": 1, "run": "run", "seq": 1, "frame_us": 10_000, "hold_ms": 10_000, "excluded": {}},
        **{"min_rate_bps": lowest, "bound_bps": lowest, "optimal": True, "solver": "bound"},
        start_frame=at(start_s).unix_us // 10_000,
        slots=[Slot(user, None, 10.0) for user in rates_bps],
        users={user: Share(rate_bps) for user, rate_bps in rates_bps.items()},
    )


def direct_links(**snrs_db):
    return Report(v=1, node="dest", links=[Link(user, "dest", snr_db) for user, snr_db in snrs_db.items()])


def totals(sent_s=None, **bytes_):
    """Running totals, with a packet for each 1,000 bytes and a failed one for each 10,000."""
    delivered = {user: Delivered(count // 1000, count // 10_000, count) for user, count in bytes_.items()}
    sent_us = None if sent_s is None else at(sent_s).unix_us
    return Report(v=1, node="dest", links=[], delivered=delivered, sent_us=sent_us)


def mark(seconds, text):
    return seconds, Notice(at(seconds).unix_us, "mark", text)
