import json
import re

import pytest
from msgspec import structs

from relayd.control.settings.types import Settings
from relayd.plot.history import History
from relayd.protocol.messages import Slot
from relayd.web.report import recorded_content
from tests.journal import journals
from tests.release.drive import relayd


def recording_of(journal):
    """The data within the page that `relayd report` writes."""
    page = journal.with_name("run.html")
    outcome = relayd("report", journal, "-o", page)
    assert outcome.code == 0, outcome.err
    html = page.read_text()
    assert "connect-src 'none'" in html.partition("<style>")[0]
    return json.loads(re.search(r'<script id="recording".*?>(.*?)</script>', html)[1])


def test_the_figures_are_means_over_the_recording(tmp_path):
    events = [
        (0, journals.schedule(0, a=2e6, b=8e6)),
        (4, journals.schedule(4, a=4e6, b=8e6)),
        *((second, journals.totals(a=125_000 * second, b=10**6 * second)) for second in range(9)),
    ]
    recording = recording_of(journals.write_run(tmp_path, "run", events))
    weakest, minimum = recording["content"]["tiles"]
    assert (weakest["value"], weakest["detail"]) == ("1.00", "a, of 3.00 Mb/s promised")
    assert minimum["value"] == "3.00"
    assert set(recording["users"]["b"]["curves"]["delivered"]) == {8}
    assert recording["overview"]["start_ms"] == pytest.approx(journals.START_US / 1000, abs=1)


def test_a_scheduler_that_passes_users_over_is_judged_by_the_means(tmp_path):
    def turn(second, a, b):
        changes = {"scheduler": "mine", "slots": [Slot("a" if a else "b", None)]}
        return second, structs.replace(journals.schedule(second, a=a, b=b), **changes)

    events = [turn(0, 8e6, 0), turn(2, 0, 4e6), turn(4, 8e6, 0)]
    recording = recording_of(journals.write_run(tmp_path, "run", events))
    assert [tile["value"] for tile in recording["content"]["tiles"]] == ["2.00", "2.00", "-"]
    assert "The frames were by mine for 4 s" in recording["content"]["facts"]
    assert recording["overview"]["testbed"]["outages"] == []


@pytest.mark.parametrize(("follow_demand", "scope"), [(True, " among the users who want more"), (False, "")])
def test_the_minimum_says_when_it_passes_over_satisfied_users(tmp_path, follow_demand, scope):
    events = [(second, journals.schedule(second, a=2e6, b=8e6)) for second in (0, 4)]
    history = History()
    summary = journals.report(journals.write_run(tmp_path, "run", events), history)
    users = summary.users | {"a": structs.replace(summary.users["a"], offered_bps=1e5, satisfied=True)}
    summary = structs.replace(summary, users=users, settings=Settings(follow_demand=follow_demand))
    assert recorded_content(summary, history).tiles[1].label == f"Minimum promised{scope}"


def test_a_journal_of_0_1_0_gives_a_page_of_predictions(tmp_path):
    content = recording_of(journals.sample(tmp_path, 1))["content"]
    assert content["tiles"][0]["label"] == "Weakest user, predicted"
    assert "predicted" in content["users"]["caption"]


def test_a_recording_of_nobody_says_so(tmp_path):
    content = recording_of(journals.write_run(tmp_path, "run", [(0, Settings())]))["content"]
    assert content["users"]["caption"] == content["frame_caption"] == "Nobody was scheduled."
    assert content["tiles"] == []
