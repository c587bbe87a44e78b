"""What tools/fuzz.py tries: each parser, sound inputs to start from, and what must hold of a result."""

import json
import logging
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import msgspec

from relayd.config import Config, load_config
from relayd.control.settings.types import Settings
from relayd.errors import InputError
from relayd.experiments.study.site import Site, load_site
from relayd.inputs.links.options import HEADERS, LinkOptions, parse_columns
from relayd.inputs.links.reader import read_trace
from relayd.inputs.rates.reader import read_rate_table
from relayd.inputs.yaml.loader import load
from relayd.mock.scenario import Scenario, ScenarioEvent
from relayd.model.nodes import check_name
from relayd.protocol import keys
from relayd.protocol.sanitizer import ReportSanitizer
from relayd.radio.gnuradio import pmt
from relayd.radio.gnuradio.messages import UNREADABLE, to_request

ROOT = Path(__file__).parents[2]


class Seed(NamedTuple):
    """An input, and which of its parser's ways to read it with."""

    data: bytes
    choice: int = 0


class Target(NamedTuple):
    """A parser."""

    parse: Callable[[Path, int], str]
    """Reads a file, checks the result, and gives its warnings."""
    refusal: type[Exception]
    seeds: Callable[[Path], list[Seed]]
    """Is given the folder that the inputs will lie in."""
    words: list[bytes]
    """What is worth putting in, besides the seeds' own words."""
    names_file: bool = True


def _words(*texts: str) -> list[bytes]:
    return [word.encode() for text in texts for word in text.split()]


_LINK_OPTIONS = {
    "plain": LinkOptions(),
    "k7": LinkOptions("1", "2", channel=11),
    "any channel": LinkOptions("1", "2", noise_dbm=-90, missing=("127", "x")),
    "matrix": LinkOptions(matrix="rssi_dbm", missing=("x",)),
    "bare matrix": LinkOptions("1", "2", matrix="loss_db", tx_power_dbm=10),
    "numbers": LinkOptions("1", "2", columns=parse_columns("tx=2,rx=3,gain_db=4")),
    "linear": LinkOptions(columns=parse_columns("snr=4"), unheard=("x", "0")),
    "numbered matrix": LinkOptions("2", "5", matrix="loss_db", unheard=("x",)),
    "names": LinkOptions(columns=parse_columns("rx=1,rssi_dbm=Level")),
}
_LINK_SEEDS = {
    "matrix": ",relay,dest,a\nrelay,x,-70,-75\ndest,-70,x,-95\na,-75,-95,x\n",
    "bare matrix": "0 70 75\n70 0 95\n75 95 0\n",
    "numbers": "# gains\ngain\t1\t2\t-70\ngain\t3\t1\t-75\nnoise\t1\t-105\t4\n",
    "linear": "date\trx\ttx\tsinr\n-\t-\t-\tlin\n25/06/2023 9:00 PM\tdest\ta\t2.5\n26/06/2023\trelay\ta\tx\n",
    "numbered matrix": "0,2,5,9\n2,0,80,87\n5,80,0,x\n9,87,96,0\n",
    "names": "To;src;Level;date;time;noise_dbm\ndest;a;-80,5;4.3.2021;10:00;-95\nrelay;a;-7;;10:01;\n",
}


def _link_seeds(_: Path) -> list[Seed]:
    choice = list(_LINK_OPTIONS).index
    cases = ROOT / "tests/inputs/cases"
    seeds = [Seed(path.read_bytes()) for path in (ROOT / "config/links.csv", *sorted(cases.glob("*.[ct]??")))]
    for name in ("k7", "any channel"):
        seeds += [Seed(path.read_bytes(), choice(name)) for path in sorted(cases.glob("*.k7"))]
    return seeds + [Seed(text.encode(), choice(name)) for name, text in _LINK_SEEDS.items()] * 4


def _links(path: Path, choice: int) -> str:
    trace = read_trace(path, list(_LINK_OPTIONS.values())[choice], Settings())
    assert 0 <= trace.duration_s < math.inf
    for user in trace.users:
        check_name(user)
    for time_s in (0, 60, trace.duration_s):
        assert all(0 <= snr < math.inf for snr in trace.at(time_s).values())
    assert all(0 <= snr < math.inf for snr in trace.mean().at(0).values())
    return " ".join(trace.playable().warnings + trace.warnings_at(60))


_RATES = b'name,snr_db,bits_per_hz\nBPSK,2.5,0.5\n"QPSK, 3/4",9,1.5\n16-QAM,15,3\n'
_OTHER_RATES = [
    b"|CQI|Modulation|Code rate x 1024|SINR|\n|-|---|---|-|\n|0|out of range|||\n|1|QPSK|78|-6.7 dB|\n",
    b"Qm,R,Eb/N0\n2,1/2,1\n4,3/4,6\n",
    b"MODCOD\tsnrLinear\n8PSK 2/3\t4.6\n",
    b"SF,BW,Rate,Rate 2,Min SNR\n-,kHz,kb/s,b/s,dB\n7,125,5.47,1,-7.5\n7,250,11 kbps,2,~-7.5\n",
]


def _rate_seeds(_: Path) -> list[Seed]:
    saved = [_RATES, b"A title\n" + _RATES.replace(b",", b";").replace(b".", b","), *_OTHER_RATES]
    return [
        Seed(data) for data in saved + [path.read_bytes() for path in ROOT.glob("tests/inputs/cases/rates_*")]
    ]


def _rates(path: Path, _: int) -> str:
    table = read_rate_table(path)
    assert table.best(math.inf)
    msgspec.json.encode(table)
    return " ".join(table.warnings())


_YAML_READERS: list[Callable[[Path], object]] = [load_config, lambda path: load(path, Scenario), load_site]
_SMALL_CONFIG = b"""mode: hybrid
relay_backoff_db: 30
rates: rates.csv
state_dir: ~/state
control: "tcp://[::1]:5570"
broadcast: ipc:///run/b
metrics: localhost:9100
nodes: {a: &a {weight: 3, noise_dbm: -90}, "b": {<<: *a}}
"""


def _yaml_seeds(folder: Path) -> list[Seed]:
    (folder / "rates.csv").write_bytes(_RATES)
    config = ROOT / "config"
    files = [[config / "relayd.yaml"], sorted(config.glob("scenarios/*.yaml")), [config / "study.yaml"]]
    seeds = [
        Seed(re.sub(rb"#.*", b"", path.read_bytes()), choice)  # or most damage would fall on comments
        for choice, paths in enumerate(files)
        for path in paths
    ]
    return seeds + [Seed(_SMALL_CONFIG)] * 3


def _yaml(path: Path, choice: int) -> str:
    loaded = _YAML_READERS[choice](path)
    msgspec.json.encode(loaded)  # as the journal and `check --json` do
    if isinstance(loaded, Config):
        loaded.settings().options()
        loaded.state_path()
    elif isinstance(loaded, Site):
        loaded.geometry().network([*loaded.three_users().values(), *loaded.relay_places()])
    return ""


_SANITIZER = ReportSanitizer()
logging.disable()  # or it would warn of each link that it leaves out


def _pmt_seeds(_: Path) -> list[Seed]:
    samples = json.loads(next(ROOT.glob("tests/**/pmt_samples.json")).read_text())
    return [Seed(bytes.fromhex(text)) for text in samples.values()]


def _pmt(path: Path, _: int) -> str:
    """As the bridge reads it, down to the request that it sends on."""
    message = pmt.loads(path.read_bytes())
    try:
        return type(to_request(message, "ue1", _SANITIZER)).__name__
    except UNREADABLE as error:
        raise ValueError(str(error)) from None


def _key_seeds(folder: Path) -> list[Seed]:
    keys.generate(folder / "keys", ["ue1"], [])
    return [Seed((folder / "keys/nodes/ue1.key_secret").read_bytes())]


def _keys(path: Path, _: int) -> str:
    assert [len(key) for key in keys.read_keys(path, "public", "secret", "server")] == [40] * 3
    return ""


_HEADERS = " ".join(header for headers in HEADERS.values() for header in headers)
_YAML_KEYS = " ".join(
    key for kind in (Config, Scenario, ScenarioEvent, Site) for key in kind.__struct_fields__
)
TARGETS = {
    "links": Target(
        _links,
        InputError,
        _link_seeds,
        _words(_HEADERS, "127 0001-01-01T00:00+23:59 9999-12-31 24:00 1614851970000 1-999999999 [11;12] 0%"),
    ),
    "rates": Target(
        _rates,
        InputError,
        _rate_seeds,
        _words("mbps se Qm M rate dBm 1/0 0/1 reserved Total % linear 1,000.5"),
    ),
    "yaml": Target(
        _yaml,
        InputError,
        _yaml_seeds,
        _words(
            _YAML_KEYS,
            r'"\U00110000" "\ud800" "\x00" "\e" \U \u &a *a <<: !!int !%ff ? - --- ... %YAML %TAG | >+9',
            "tcp:// ipc:// [::] * 0.0.0.0 paper cqi ~nobody",
        ),
    ),
    "pmt": Target(_pmt, ValueError, _pmt_seeds, [bytes([tag]) for tag in range(16)], names_file=False),
    "keys": Target(_keys, keys.KeyFileError, _key_seeds, _words("##### %%%%% $$$$$ = curve")),
}
