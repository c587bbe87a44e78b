"""The docs' examples run, and their links lead somewhere."""

import os
import pydoc
import re
import subprocess
import sys
from getpass import getuser
from importlib import import_module
from inspect import isfunction, signature

import pytest
from typer.main import get_command

from relayd.cli import app
from relayd.config import load_config
from relayd.experiments.compare.comparison import Comparison
from relayd.inputs.yaml.loader import load
from relayd.mock.scenario import Scenario, ScenarioEvent
from relayd.protocol import Link
from relayd.protocol.codec import decode_reply, decode_request
from relayd.protocol.settings import LIVE_SETTINGS
from tests import harness
from tests.release.drive import relayd, relayd_json
from tests.support import ROOT, running

PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert found
    return found


def code_of(page):
    """Its shell blocks and what it has in backquotes, without the prose."""
    found = re.findall(r"```(\w*)\n(.*?)```|(`[^`]+`)", page.read_text(), re.DOTALL)
    return "\n".join(block if language == "sh" else quoted for language, block, quoted in found)


def test_the_python_page():
    with harness.daemon() as daemon:
        for code in blocks("python.md", "python"):
            exec(
                code.replace("tcp://127.0.0.1:5570", daemon.control).replace(
                    "tcp://127.0.0.1:5571", daemon.broadcast
                ),
                {},
            )


@pytest.mark.parametrize("package", ["relayd", "relayd.protocol", "relayd.radio"])
def test_all_that_is_public_is_listed_shows_in_help_and_explains_its_parameters(package):
    module = import_module(package)
    (row,) = re.findall(rf"^\| `{package}` \|(.*)", (ROOT / "docs/python.md").read_text(), re.MULTILINE)
    assert set(re.findall(r"`([A-Za-z]\w+)`", row)) == set(module.__all__) <= set(dir(module))
    shown = pydoc.plaintext.document(module)
    for name in module.__all__:
        assert re.search(rf"\b{name}\(", shown)
        public = getattr(module, name)
        methods = [each for key, each in vars(public).items() if isfunction(each) and key[0] != "_"]
        for each in [public, *methods]:
            if name != "NoReply" and each.__doc__:
                # The live settings are explained where they are declared.
                parameters = set(signature(each).parameters) - {
                    "self",
                    "args",
                    "kwargs",
                    "v",
                    "id",
                    *LIVE_SETTINGS,
                }
                words = set(re.findall(r"\w+", f"{each.__doc__} {each.__init__.__doc__}"))
                assert parameters - words == set(), each
            assert each.__doc__, each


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


def test_the_steps_for_keys_end_in_a_status(daemon):
    """As written, but in the test's own folder, on its sockets, and with itself in systemd's place."""
    steps = [block for block in blocks("operations.md", "sh") if "keys" in block and "rm " not in block]
    script = "".join(steps).replace("sudo ", "").replace("/etc/relayd", str(daemon.folder))
    before, after = script.split("systemctl restart relayd")
    prelude = f'relayd() {{ "{sys.executable}" -m relayd "$@"; }}\n'
    env = os.environ | {"HOME": str(daemon.folder), "USER": getuser(), "RELAYD_CONFIG": str(daemon.config)}
    daemon.configure(keys_dir="keys", lease_ms=300)
    subprocess.run(["bash", "-ec", prelude + before], env=env, check=True)
    daemon.start()
    assert "Schedule" in subprocess.check_output(["bash", "-ec", prelude + after], env=env, text=True)
    assert [path.name for path in (daemon.folder / "keys").rglob("*.key_secret")] == ["server.key_secret"]


def test_the_guides_files_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert relayd("examples", ".").code == 0
    guide = (ROOT / "docs/guide.md").read_text()
    for name, text in re.findall(r"`(\w+\.\w+)`:\n\n```(?:yaml|python)\n(.*?)```", guide, re.DOTALL):
        with open(name, "a") as file:
            file.write(text)
    assert load_config(tmp_path / "bench.yaml").lease_ms == 300
    assert list(load(tmp_path / "arms.yaml", Comparison).arms) == ["half duplex", "mine", "maxmin"]
    plan = relayd_json("solve", "links.csv", "--scheduler", "mine.py:schedule")
    assert [turn["user"] for turn in plan["turns"]] == ["ue2", "ue1", "ue3", "ue4"]


@pytest.fixture(scope="module")
def commands():
    return get_command(app).commands


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_option_exists(page, commands):
    for name, rest in re.findall(
        r"(?:^|`|sudo )relayd ([a-z]+)( [^`#;|\n]*|(?=`))", code_of(page), re.MULTILINE
    ):
        known = {
            "--help",
            *(flag for each in commands[name].params for flag in each.opts + each.secondary_opts),
        }
        assert set(re.findall(r" (--?[a-z][\w-]*)", rest)) <= known, f"relayd {name}{rest}"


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
