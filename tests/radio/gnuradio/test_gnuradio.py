import json
import struct
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relayd.protocol import Link, Refusal
from relayd.protocol.keys import generate
from relayd.radio.gnuradio import pmt
from relayd.radio.gnuradio.bridge import to_request
from tests import harness
from tests.support import ROOT, heard, running

HERE = Path(__file__).parent
SAMPLES = {
    name: bytes.fromhex(text) for name, text in json.loads((HERE / "pmt_samples.json").read_text()).items()
}
SYSTEM_PYTHON = "/usr/bin/python3"
needs_gnuradio = pytest.mark.skipif(not Path("/usr/bin/grcc").exists(), reason="needs `apt install gnuradio`")


@pytest.mark.parametrize("name", sorted(SAMPLES.keys() - {"numbers"}))
def test_each_form_of_report_that_gnu_radio_wrote(name):
    report = to_request(SAMPLES[name], "ue1")
    assert (report.node, report.links) == ("ue1", [Link("ue1", "dest", 3.5)])


def test_numbers_and_pdus_as_gnu_radio_wrote_them():
    assert pmt.loads(SAMPLES["numbers"]) == [2**63, [1.5, -2], [1, 2], [-3, 4], [0.1]]
    assert pmt.pdu(b'{"tx": "ue1", "rx": "dest", "snr_db": 3.5}') == SAMPLES["pdu"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x08\0\0\0\1" * 5000, "nested"),
        (b"\x07" * 5000 + b"\x06", "nested|cut short"),
        (b"\x08\xff\xff\xff\xff\x06", "cut short"),
        (b"\x0a\x09\xff\xff\xff\xff\0", "cut short"),
        (pmt.pdu(bytes(2**18)), "256 KiB"),
        (b"{}", "starts no PMT"),
        (pmt.pdu(b"[]"), "JSON object"),
        (pmt.pdu(b'{"snr_db": 1}'), "tx and rx"),
        (pmt.pdu(b'{"type": "set", "mode": "af"}'), "only report and leave"),
        (pmt.pdu(b'{"type": "leave", "node": "relay"}'), "only for 'ue1'"),
        (SAMPLES["dict"].replace(struct.pack(">d", 3.5), struct.pack(">d", float("nan"))), "exactly one"),
    ],
    ids=lambda value: repr(value[:12]),
)
def test_what_the_bridge_refuses(data, cause):
    with pytest.raises((ValueError, Refusal), match=cause):
        to_request(data, "ue1")


def dumps(value):
    match value:
        case str():
            return struct.pack(">BH", 2, len(value.encode())) + value.encode()
        case int() | float():
            return struct.pack(">Bq", 13, value) if isinstance(value, int) else struct.pack(">Bd", 4, value)
        case list():
            return struct.pack(">BI", 8, len(value)) + b"".join(map(dumps, value))
    return b"".join(b"\x09\x07" + dumps(key) + dumps(item) for key, item in value.items()) + b"\x06"


VALUES = st.recursive(
    st.text() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner, min_size=1),
    max_leaves=12,
)


@given(VALUES, st.randoms(use_true_random=False))
def test_any_value_is_read_back_and_any_damage_is_only_a_value_error(value, rng):
    data = dumps(value)
    assert pmt.loads(data) == value
    with pytest.raises(ValueError, match=r"cut short|breaks off"):
        pmt.loads(data[: rng.randrange(len(data))])
    for original in (data, *SAMPLES.values()):
        damaged = bytearray(original)
        damaged[rng.randrange(len(damaged))] = rng.choice([*range(16), 255])
        with suppress(ValueError):
            pmt.loads(bytes(damaged))


@needs_gnuradio
def test_the_samples_are_what_gnu_radio_writes():
    written = subprocess.check_output([SYSTEM_PYTHON, HERE / "pmt_samples.py"])
    assert {name: bytes.fromhex(text) for name, text in json.loads(written).items()} == SAMPLES


@needs_gnuradio
def test_the_example_flowgraph_through_the_bridge_to_a_daemon_with_keys(tmp_path):
    compiler = [SYSTEM_PYTHON, "/usr/bin/grcc", "-o", tmp_path, ROOT / "config/gnuradio/relayd_node.grc"]
    subprocess.run(compiler, check=True, capture_output=True)
    _, key, operator = generate(tmp_path / "keys", ["ue7"], ["op"])
    reports, schedules = (f"tcp://127.0.0.1:{port}" for port in harness.free_ports(2))
    wiring = ["--node", "ue7", "--reports", reports, "--schedules", schedules]
    with (
        harness.daemon(keys_dir=str(tmp_path / "keys"), stale_ms=10**8) as daemon,
        daemon.client(key_file=operator) as client,
        running("-m", "relayd", "bridge", "--config", daemon.config, "--key", key, *wiring) as bridge,
        running(tmp_path / "relayd_node.py", *wiring, python=SYSTEM_PYTHON) as flowgraph,
    ):
        assert any(line.startswith("ue7 sends in slots [0]") for line in flowgraph.stdout)
        # Its pilots have amplitude 1, and its noise 0.1.
        heard(client, lambda schedule: schedule.slots and abs(schedule.slots[0].snr_db - 20) < 1)
        bridge.terminate()
        assert bridge.wait(30) == 0
        heard(client, lambda schedule: not schedule.users)
