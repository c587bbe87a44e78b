import itertools
import json
from random import Random

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from relayd.control.clock import Now
from relayd.control.controller import Controller
from relayd.control.settings.types import Settings
from relayd.model import terms
from relayd.protocol import Refusal, messages
from relayd.protocol.codec import decode_request, encode
from tests.bad_messages import bad_messages


def report(node="a", **link):
    return json.dumps(
        {"v": 1, "id": 7, "type": "report", "node": node, "links": [{"tx": "a", "rx": "dest"} | link]}
    )


@pytest.mark.parametrize(
    ("text", "code", "cause"),
    [
        (report(snr_db=float("nan")), "malformed", "NaN"),
        (report(snr_db=151), "invalid", "150"),
        (report(snr=-1), "invalid", "snr"),
        (report(), "invalid", "exactly one"),
        (report(snr=1, snr_db=0), "invalid", "exactly one"),
        (report(rx="b", snr=1), "invalid", "to relay or dest"),
        (report("b", snr=1), "forbidden", "not an end"),
        (report("x" * 65, snr=1), "invalid", "64"),
        (report("dest", tx="\x1b[2J", snr=1), "invalid", "printable"),
        (report(snr=1, padding="x" * 2**18), "too_large", "256 KiB"),
        ('{"id": 7, "v": 2, "type": "status"}', "version", '"v": 1'),
        ('{"id": 7, "type": "status"}', "version", '"v": 1'),
        ('{"id": 7, "v": 1, "type": "dance"}', "invalid", "dance"),
    ],
    ids=lambda value: value[:20],
)
def test_a_refusal_names_its_cause_and_echoes_the_id(text, code, cause):
    with pytest.raises(Refusal) as caught:
        decode_request(text.encode())
    reply = caught.value.reply(text.encode())
    assert (reply.id, reply.code) == (7, code)
    assert cause in reply.message


def test_unknown_fields_are_ignored():
    assert decode_request(report(snr=2, colour="red").encode()).links == [messages.Link("a", "dest", snr=2)]


def test_generated_bad_messages_change_nothing():
    controller = Controller(Settings(), "run", Now(0, 0))

    def carry_out(request):
        (controller.set if isinstance(request, messages.Set) else controller.report)(request, Now(0, 0))

    for data in itertools.islice(bad_messages(Random(2)), 10_000):
        with pytest.raises(Refusal) as caught:
            carry_out(decode_request(data))
        assert json.loads(encode(caught.value.reply(data)))["type"] == "error"
    assert not controller.estimates.snrs
    assert controller.settings == Settings()


@given(
    st.recursive(st.none() | st.floats() | st.integers() | st.text(st.characters()), st.lists, max_leaves=3)
)
def test_any_id_can_be_answered(value):
    reply = Refusal("invalid", "wrong").reply(json.dumps({"id": value}).encode())
    assert json.loads(encode(reply)).get("id") in (value, None)


def test_the_protocol_and_the_solver_know_the_same_options():
    fields = {field.name: field.type.type for field in msgspec.inspect.type_info(messages.Set).fields[2:5]}
    assert (set(fields["mode"].values), set(fields["solver"].values)) == (
        set(terms.MODES),
        set(terms.SOLVERS),
    )
    assert fields["max_slots"].types[0].le == terms.MAX_SLOTS
