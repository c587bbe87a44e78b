import sys
from xml.etree import ElementTree

import pytest

from relayd import plot
from relayd.errors import InputError
from relayd.plot.figure import draw
from relayd.plot.history import History
from relayd.protocol.messages import Notice
from tests.plot.runs import day_with_an_outage, schedule_of


@pytest.mark.parametrize(("name", "start"), [("run.PNG", b"\x89PNG"), ("run.pdf", b"%PDF")])
def test_the_name_chooses_the_format_even_of_an_empty_run(tmp_path, name, start):
    plot.check_path(tmp_path / name)
    assert not list(tmp_path.iterdir())
    plot.save(History(), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_names_and_marks_stay_text(tmp_path):
    names = ["$\\nonsense$", "_hidden", "<b>名</b>"]
    history = History()
    history.schedule(0, schedule_of(dict.fromkeys(names, 1e6)))
    history.advance(0.1)
    plot.save(history, tmp_path / "run.svg", [Notice(50_000, "mark", "cost $1 & $2")])
    texts = set(ElementTree.parse(tmp_path / "run.svg").getroot().itertext())
    assert {*names, "cost $1 & $2"} <= texts


def test_a_short_outage_in_a_day_has_a_tick_and_no_delivery_is_called_predicted():
    rates = draw(day_with_an_outage(["a", "b"], at_s=36_001)).axes[2]
    ticks = [x for line in rates.lines if line.get_marker() == "|" for x in line.get_xdata()]
    assert ticks == [pytest.approx(10, abs=0.01)]
    assert rates.get_xlabel() == "time (hours)"
    assert rates.get_title().startswith("Predicted")


def test_of_many_users_the_weakest_are_drawn():
    history = History(step_s=1)
    history.schedule(0, schedule_of({f"u{number:02}": 1e6 * (30 - number) for number in range(30)}))
    history.advance(2)
    (legend,) = draw(history).legends
    assert [text.get_text() for text in legend.texts] == [f"u{number}" for number in range(20, 30)]


def test_what_would_stop_the_plot_is_found_first(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="must end in"):
        plot.check_path(tmp_path / "run.jpg")
    with pytest.raises(FileNotFoundError):
        plot.check_path(tmp_path / "no" / "run.png")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"pip install '.\[plot\]'"):
        plot.check_path(tmp_path / "run.png")
