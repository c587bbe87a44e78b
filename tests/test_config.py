import re
from pathlib import Path

import pytest

from relayd.config import Config, load_config
from relayd.errors import InputError
from tests.support import ROOT


def load(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text)
    return load_config(tmp_path / "c.yaml")


def test_the_shipped_file_has_every_key_at_its_default():
    path = ROOT / "config/relayd.yaml"
    assert load_config(path) == Config()
    assert set(re.findall(r"^(?:# )?([a-z_]+):", path.read_text(), re.MULTILINE)) == set(
        Config.__struct_fields__
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("chnage_db: 1", 'unknown key "chnage_db"; did you mean "change_db"?'),
        ("mode: xf", "not one of"),
        ("stale_ms: -1", "outside 1 to"),
        ("change_db: .nan", "not a number"),
        ("control: tcp://*:5570", "allow_network_without_keys"),
        ("broadcast: tcp://0.0.0.0:5571", "allow_network_without_keys"),
        ("control: tcp://eth0:5570", "allow_network_without_keys"),
        ("metrics: 0.0.0.0:9570", "allow_network_without_keys"),
        ("control: 127.0.0.1:5570", "is not like"),
        ("control: tcp://127.0.0.1:99999", "a host and a port"),
        ("control: ipc:///" + "x" * 107, "107 bytes"),
        ("solver: paper\nmax_slots: 9", "use solver auto"),
    ],
)
def test_a_fault_is_given_with_its_line(tmp_path, line, cause):
    with pytest.raises(InputError, match=rf"c\.yaml:2: .*{re.escape(cause)}"):
        load(tmp_path, f"frame_us: 5000\n{line}")


@pytest.mark.parametrize("line", ["keys_dir: keys", "allow_network_without_keys: yes"])
def test_beyond_loopback_with_keys_or_in_so_many_words(tmp_path, line):
    assert load(tmp_path, f"control: tcp://*:5570\n{line}").control == "tcp://*:5570"


def test_where_the_state_goes(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", "/var/lib/a:/var/lib/b")
    assert load(tmp_path, "state_dir: here").state_path() == tmp_path / "here"
    assert load(tmp_path, "").state_path() == Path("/var/lib/a")
    monkeypatch.delenv("STATE_DIRECTORY")
    monkeypatch.setenv("XDG_STATE_HOME", "/x")
    assert Config().state_path() == Path("/x/relayd")
