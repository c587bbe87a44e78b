"""A rate table's warnings and its bandwidth, wherever one is read."""

import json

import pytest

import relayd as package
from tests import harness
from tests.release.drive import relayd
from tests.support import ROOT

LINKS = ROOT / "tests/inputs/cases/links.csv"
TABLE = "mcs,snr_db,mbps\n0,3,5\n1,9,16\n2,16,45\n"
BEATEN = "Shannon's limit for one antenna is beaten in 3 of 3 rows"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "r.csv").write_text(TABLE)
    (tmp_path / "c.yaml").write_text("rates: r.csv\nbandwidth_hz: 2e6")


@pytest.mark.parametrize(
    ("options", "megahertz"),
    [
        ("--rates r.csv", 22),
        ("--rates r.csv --bandwidth-hz 40e6", 40),
        ("-c c.yaml", 2),
        ("-c c.yaml --bandwidth-hz 2e7", 20),
    ],
)
def test_megabits_stay_what_they_are_at_any_bandwidth(options, megahertz):
    said = relayd("solve", LINKS, "--json", *options.split())
    assert json.loads(said.out)["min_rate_bps"] == pytest.approx(16e6 / 4)
    assert said.err.count(f"divided by bandwidth_hz, which is {megahertz} MHz") == 1
    assert (BEATEN in said.err) == (megahertz == 2)


@pytest.mark.parametrize("command", ["check", "demo --simulated --seconds 0.1"])
def test_the_other_commands_that_read_it_warn(command):
    said = relayd(*command.split(), "-c", "c.yaml")
    assert (said.code, said.err.count(BEATEN)) == (0, 1)


def test_python_gets_the_networks_bandwidth_and_one_warning(caplog):
    network = package.Network(["a"], [100], [100], 100, bandwidth_hz=1.5e6)
    rates_bps = [package.solve(network, "mixed", rates="r.csv").min_rate_bps for _ in range(2)]
    assert rates_bps == pytest.approx([45e6, 45e6])
    assert (caplog.text.count("which is 1.5 MHz"), caplog.text.count(BEATEN)) == (1, 1)


def test_set_gets_the_daemons_bandwidth():
    with harness.daemon(bandwidth_hz=2e6) as daemon, daemon.client() as client:
        said = relayd("set", "--rates", "r.csv", "-c", daemon.config)
        assert (said.code, said.err.count(BEATEN)) == (0, 1)
        assert [row.bits_per_hz for row in client.status().rates.rows] == pytest.approx([2.5, 8, 22.5])
