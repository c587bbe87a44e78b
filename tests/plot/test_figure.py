import sys
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure
from typer import BadParameter

from relayd import plot
from relayd.cli.plot_options import parse_width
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


def run_of(users):
    """`u00` is idle, and `u01` gets the most but has a weight of 100."""
    history = History(step_s=1)
    rates_bps = {f"u{number:02}": 1e6 * (users - number) for number in range(users)} | {"u00": 0}
    history.schedule(0, schedule_of(rates_bps, {"u01": 100}))
    history.traffic(0, "u00", 0, satisfied=True)
    history.advance(2)
    return history


def test_many_users_are_a_band_with_the_weakest_on_top():
    figure = draw(run_of(30))
    assert [text.get_text() for text in figure.legends[0].texts] == [
        "u01, the weakest for its weight",
        "all 30 users",
    ]
    (band,), (line,) = figure.axes[2].collections, figure.axes[2].lines
    assert set(band.get_paths()[0].vertices[:, 1]) == {0, 29}
    assert list(line.get_ydata()) == [29, 29]
    assert line.get_zorder() > band.get_zorder()


@pytest.mark.parametrize("users", [6, 30])
def test_at_a_columns_width_all_fits_and_no_text_is_under_7_points(tmp_path, monkeypatch, users):
    saved = []
    monkeypatch.setattr(
        Figure, "savefig", lambda figure, *_, **__: saved.append((figure, figure.draw_without_rendering()))
    )
    plot.save(run_of(users), tmp_path / "run.pdf", width_in=parse_width("column"))
    figure = saved[0][0]
    assert figure.get_figwidth() == 3.5
    for text in [*figure.legends[0].texts, *(axes.title for axes in figure.axes)]:
        assert text.get_fontsize() >= 7
        assert 0 <= text.get_window_extent().x0 < text.get_window_extent().x1 <= figure.bbox.width


def test_of_marks_that_crowd_each_other_the_last_is_drawn_to_the_end_of_the_run():
    marks = []
    for hour in range(24):
        marks += [
            Notice(3600 * 10**6 * hour, "mark", "settling"),
            Notice((3600 * hour + 60) * 10**6, "mark", str(hour)),
        ]
    frame = draw(day_with_an_outage(["a"], at_s=1), marks).axes[1]
    assert [text.get_text() for text in frame.texts] == [str(hour) for hour in range(24)]


def test_a_width_has_a_name_or_a_unit():
    assert [parse_width(text) for text in ("Page", "88.9 mm", "4in")] == [7.16, pytest.approx(3.5), 4]
    for text in ("84", "3mm", "nanin", "", "wide"):
        with pytest.raises(BadParameter):
            parse_width(text)


def test_what_would_stop_the_plot_is_found_first(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="must end in"):
        plot.check_path(tmp_path / "run.jpg")
    with pytest.raises(FileNotFoundError):
        plot.check_path(tmp_path / "no" / "run.png")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match=r"pip install '.\[plot\]'"):
        plot.check_path(tmp_path / "run.png")
