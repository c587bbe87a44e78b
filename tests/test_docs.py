"""The docs' examples run, and their links lead somewhere."""

import re
import subprocess
import sys

import pytest

from relayd.inputs.yamlfile import load
from relayd.mock.scenario import Scenario, ScenarioEvent
from relayd.protocol import Link
from relayd.protocol.codec import decode_reply, decode_request
from tests import harness
from tests.support import ROOT, running

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert found
    return found


def test_the_python_page():
    with harness.daemon() as daemon:
        for code in blocks("python.md", "python"):
            exec(
                code.replace("tcp://127.0.0.1:5570", daemon.control).replace(
                    "tcp://127.0.0.1:5571", daemon.broadcast
                ),
                {},
            )


def test_the_protocol_pages_messages():
    *requests, ok, error, schedule = (text.encode() for text in blocks("protocol.md", "json"))
    inline = re.findall(rb"`(\{\"v\".*?\})`", (ROOT / "docs/protocol.md").read_bytes())
    assert len({type(decode_request(text)) for text in (*requests, *inline)}) == 6
    assert (decode_reply(ok).id, decode_reply(error).code) == (3, "invalid")
    assert harness.faults_in(decode_reply(schedule)) == []


def test_the_scenario_page(tmp_path):
    (path := tmp_path / "s.yaml").write_text(*blocks("scenarios.md", "yaml"))
    assert set(load(path, Scenario).users) == {"near", "rover"}
    page = (ROOT / "docs/scenarios.md").read_text()
    assert [
        key for key in Scenario.__struct_fields__ + ScenarioEvent.__struct_fields__ if f"`{key}`" not in page
    ] == ["events"]


def test_the_two_example_nodes():
    with harness.daemon(stale_ms=10**8) as daemon, daemon.client() as client:
        client.report("dest", [Link("relay", "dest", 18)])
        where = "--control", daemon.control, "--broadcast", daemon.broadcast
        with running(ROOT / "examples/radio.py", "mine", *where) as radio:
            assert "send for 5000 us, at [0] us" in radio.stdout.readline()
            said = subprocess.check_output(
                [sys.executable, ROOT / "examples/pyzmq_node.py", "bare", *where[1::2]], text=True
            )
            assert re.match(r"bare has slot [12] of 3", said)
            assert client.status().refusals == {}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
