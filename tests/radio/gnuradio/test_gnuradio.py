import json
import struct
import subprocess
from contextlib import suppress
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relayd.protocol import Delivered, Link, Refusal
from relayd.protocol.codec import decode_request, encode
from relayd.protocol.sanitizer import ReportSanitizer
from relayd.radio.gnuradio import messages, pmt
from tests.radio.gnuradio.support import HERE, SYSTEM_PYTHON, dumps, needs_gnuradio

SAMPLES = {
    name: bytes.fromhex(text) for name, text in json.loads((HERE / "pmt_samples.json").read_text()).items()
}


def to_request(data, node):
    return messages.to_request(pmt.loads(data), node, ReportSanitizer())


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


@pytest.mark.parametrize("as_sent", [dumps, lambda report: pmt.pdu(json.dumps(report).encode())])
def test_a_link_with_nan_costs_only_itself_and_minus_infinity_is_unheard(as_sent, caplog):
    levels = {"ue1": float("nan"), "ue2": 7.0, "ue3": -float("inf"), "ue4": float("inf")}
    links = [{"tx": user, "snr_db": level, "burst": 1} for user, level in levels.items()]
    report = to_request(as_sent({"links": links}), "relay")
    assert report.links == [Link("ue2", "relay", 7.0), Link("ue3", "relay", snr=0)]
    assert "'ue1'" in caplog.text


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["ue1", "dest", "leave", "\ud800"]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from([*Link.__struct_fields__, *Delivered.__struct_fields__, "ue1"]),
            inner,
            max_size=4,
        )
    ),
    max_leaves=10,
)


@given(
    st.dictionaries(
        st.sampled_from(["links", "delivered", "tx", "snr_db", "following", "queue", "fault"]), JSON
    ),
    st.sampled_from(["ue1", "dest"]),
)
def test_any_report_is_dropped_or_becomes_one_that_the_daemon_takes(fields, node):
    try:
        request = to_request(pmt.pdu(json.dumps(fields).encode()), node)
    except messages.UNREADABLE:
        return
    assert decode_request(encode(request)) == request


VALUES = st.recursive(
    st.text() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(), inner, min_size=1, max_size=4),
    max_leaves=12,
)


@given(VALUES, st.integers())
def test_any_value_is_read_back_and_any_damage_is_only_a_value_error(value, seed):
    data, rng = dumps(value), Random(seed)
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
