"""YAML files, as typed values and as faults with a line."""

import gzip
from typing import Annotated

import pytest
from msgspec import Meta, Struct

from relayd.errors import InputError
from relayd.inputs.yaml.loader import load
from relayd.mock.scenario import Scenario, User

NAMES = ["010", "no", "1.10", "12:34:56", "2026-13-45", "Zoë", "null"]
CLEAN = "carrier_hz: 22e6\nnoise_dbm: -90.5\nfading: rayleigh\nusers:\n"
CLEAN += "".join(f"  {name}: {{at: [1, 2]}}\n" for name in NAMES)
SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", " \r\n\r\n"),
    "tabs": CLEAN.replace("  ", "\t").replace(": ", ":\t"),
    "case": CLEAN.replace("fading: rayleigh", "Fading: RAYLEIGH").replace("at:", "At:"),
    "minus and comma": CLEAN.replace("-90.5", "\u221290,5"),
    "quoted": "---\n" + CLEAN.replace("22e6", "'22000000'") + "...\n",
    "aliases": CLEAN.replace("{at: [1, 2]}", "&u {at: [1,2]}", 1).replace("{at: [1, 2]}", "{<<: *u}"),
}
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


def read(tmp_path, content):
    (path := tmp_path / "s.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load(path, Scenario)


@pytest.mark.parametrize("name", SAVED)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, name):
    users = dict.fromkeys(NAMES, User((1, 2)))
    assert read(tmp_path, SAVED[name]) == Scenario(
        users=users, carrier_hz=22e6, noise_dbm=-90.5, fading="rayleigh"
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "fading: none", ':12: duplicate key "fading", first on line 3'),
        (CLEAN + "FADING: none", ":12: duplicate key"),
        (CLEAN + "  no: {at: [0, 0]}", ':12: duplicate key "no"'),
        (CLEAN + "report_ms: 1,000", ":12: .*ambiguous; write 1000 or 1.000"),
        (CLEAN + "seed: 1.5", ":12: .*whole number"),
        (CLEAN + "seed:", ":12: seed needs a value"),
        (CLEAN + "relay: [1,5, 2]", ":12: relay takes 2 values"),
        (CLEAN + "  x: {}", ":12: x needs the key at"),
        (CLEAN + "  dest: {at: [0, 0]}", ":12: a user cannot be called dest"),
        (CLEAN + "events:\n- {at_s: 1, event: join, node: '10'}", ':13: node: "10" must be'),
        (CLEAN + "events:\n- {at_s: 1, event: delay}", ":13: .*needs the key delay_ms"),
        (CLEAN + "seed: [", ":12: not valid YAML"),
        (CLEAN + "seed: \x07", ":12: .*control character"),
        (CLEAN + "---\nseed: 1", ":13: a second YAML document"),
        (CLEAN + r'seed: "\U00110000"', ":12: .*out of range"),
        (CLEAN + r'seed: "\UFFFFFFFF"', ":12: .*out of range"),
        (CLEAN + r'  "\ud800": {at: [0, 0]}', ":12: .*no character"),
        ("%YAML 1." + "1" * 5000 + "\n---\n" + CLEAN, ":1: .*out of range"),
        (CLEAN + f"  ? {'x' * 5000}\n  : 1", r":13: x{500} \.\.\. x{,500} must hold"),
        (CLEAN + "  x:\n    at: [0, 0]\n\t\t\tspeed_mps: 1", ":14: .*Line 14 is indented with a tab"),
        ("- a", ":1: the file must hold"),
        ("[" * 50_000, ":1: nested more than 16"),
        ("&a [*a]", ":1: the alias"),
        (BOMB, ":6: more than 50000 values"),
        (gzip.compress(b"#\n" * 10**6), "0.25 MiB"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_a_fault_is_given_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_character_that_json_wrote_as_two_escapes_is_one(tmp_path):
    assert list(read(tmp_path, r'{"users": {"\ud83d\udce1": {"at": [1, 2]}}}').users) == ["\U0001f4e1"]


class Limited(Struct):
    title: str = ""
    tags: Annotated[list[str], Meta(max_length=2)] = []

    def __post_init__(self):
        if self.title == "bad":
            raise ValueError("no such title")


@pytest.mark.parametrize(
    ("content", "message"),
    [("title: a\ntags: [a, b, c]", ":2: tags: .*length <= 2$"), ("\ntitle: bad", ":2: no such title")],
)
def test_every_declared_limit_and_check_is_a_fault_with_a_line(tmp_path, content, message):
    (path := tmp_path / "s.yaml").write_text(content)
    with pytest.raises(InputError, match=message):
        load(path, Limited)
