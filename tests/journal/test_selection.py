import pytest

from relayd.control.clock import Now
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.journal.events import Version
from relayd.journal.reader import opened, read_events
from relayd.journal.selection import Selection, Wanted
from tests.journal.journals import START_US, at, direct_links, mark, schedule, write_run


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Two runs from 14:13:20 on, at 0 to 99 s and 200 to 299 s, with a report each second."""
    folder = tmp_path_factory.mktemp("selection")
    others = {
        0: [mark(10, "one"), mark(30, "two"), (40, Settings(mode="af")), mark(60, "one")],
        200: [
            (200, schedule(200, a=1)),
            (240, schedule(240, a=2)),
            (249, schedule(251, a=3)),
            mark(280, "end"),
        ],
    }
    for start_s, name in ((0, "ab12"), (200, "ab34")):
        reports = [(start_s + second, direct_links(a=1)) for second in range(100)]
        made = write_run(
            folder, name, [(start_s, Version()), (start_s, Settings()), *others[start_s], *reports]
        )
    return made


def select(path, **wanted):
    with opened(path) as reader:
        selection = Selection(reader, Wanted(**wanted))
        return list(selection.events()), selection.notes


@pytest.mark.parametrize(
    ("wanted", "first_s", "last_s"),
    [
        ({"run": "ab1"}, 0, 99),
        ({"run": "last"}, 200, 299),
        ({"label": "two"}, 30, 59),
        ({"label": "end"}, 280, 299),
        ({"label": "one"}, 60, 99),
        ({"label": "one", "run": "ab12"}, 60, 99),
        ({"label": "one", "until": "2026-09-21 14:14:00Z"}, 10, 29),
        ({"label": "two", "since": "5", "until": "-5s"}, 35, 54),
        ({"since": "1.5m", "until": "-1min"}, 90, 238),
        ({"since": "150"}, 200, 299),
        ({"run": "last", "until": "10s"}, 200, 209),
        ({"since": "14:13", "until": "14:14"}, 0, 39),
        ({"since": "2026-09-21T16:14+02:00", "until": "1790000050"}, 40, 49),
        ({"since": "2026-09-21", "until": "9999-12-31T23:59-12:00"}, 0, 299),
    ],
)
def test_what_is_selected(path, wanted, first_s, last_s):
    times_s = [
        (event.unix_us - START_US) / 1e6 for event in select(path, **wanted)[0] if event.kind == "report"
    ]
    assert (times_s[0], times_s[-1]) == (first_s, last_s)


def test_with_nothing_wanted_every_event_comes_once(path):
    assert select(path) == (list(read_events(path)), [])


def test_a_selection_begins_with_what_was_in_force(path):
    version, settings, report, *_ = select(path, since="50")[0]
    assert (version.kind, settings.body.mode, report.kind) == ("version", "af", "report")
    _, settings, on_air, waiting, report, *_ = select(path, since="250")[0]
    assert (settings.body.mode, on_air.body.min_rate_bps, waiting.body.min_rate_bps) == ("auto", 2, 3)


def test_a_label_that_was_used_twice_is_pointed_out(path):
    assert select(path, label="one")[1][0].startswith('2 marks say "one", and this is the last')


def test_a_label_that_a_restart_ends_is_pointed_out(path):
    assert "ends at 2026-09-21 14:14:59Z, where the daemon stopped" in select(path, label="one")[1][1]
    assert select(path, label="end")[1] == []


@pytest.mark.parametrize("second_run", ["same", "other"])
@pytest.mark.parametrize(
    ("wanted", "first", "last"),
    [
        ({"since": "-3s"}, 16, 19),
        ({"until": "-3s"}, 0, 15),
        ({"since": "2", "until": "5s"}, 2, 4),
        ({"since": "13:13:35"}, 15, 19),
    ],
)
def test_times_hold_when_the_clock_was_set_back(tmp_path, second_run, wanted, first, last):
    before = [(second, direct_links(a=second)) for second in range(10)]
    after = [(Now(second, at(second - 3600).unix_us), direct_links(a=second)) for second in range(10, 20)]
    if second_run == "other":
        write_run(tmp_path, "first", before)
    path = write_run(tmp_path, "last", after if second_run == "other" else before + after)
    events = select(path, **wanted)[0]
    assert [event.body.links[0].snr_db for event in events] == list(range(first, last + 1))


@pytest.mark.parametrize(
    ("wanted", "said"),
    [
        ({"run": "ab"}, 'start of several .* "ab12", "ab34"'),
        ({"run": ""}, "not a run of this journal"),
        ({"label": "tow"}, 'no mark "tow"; give one of "one", "two", "end"'),
        ({"since": "2030-01-01"}, "events from 2026-09-21 14:13:20Z to 2026-09-21 14:18:19Z"),
        ({"since": "50", "until": "40"}, "no event lies in that time"),
        ({"label": "two", "until": "soon"}, '--until: "soon" is not a time'),
        *(
            ({"since": text}, "--since: .* is not a time")
            for text in ("", "nan", "1e3", "25:00", "1:", "9" * 30)
        ),
    ],
)
def test_what_is_not_there_is_refused_with_what_is(path, wanted, said):
    with pytest.raises(InputError, match=said):
        select(path, **wanted)
