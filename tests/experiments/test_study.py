"""The experiments, and the command that runs them."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor
from math import log2

import pytest

from relayd.experiments import jobs
from relayd.experiments.study import experiments, runner
from relayd.experiments.study.site import Site, load_site
from relayd.experiments.study.study import Study
from relayd.model.options import Options
from tests.release import drive
from tests.support import ROOT


def test_the_ratios_agree_with_an_independent_run_of_the_papers_setting():
    samplers, to_rows = experiments.users(Study(Site(user_counts=[6, 10]), 1000, 1))
    columns = ("af_over_half_duplex_af", "df_over_half_duplex_df", "af_over_random_af")
    for row, ratios, af_bps in zip(
        to_rows([job() for job in samplers]),
        [(1.70, 1.71, 1.06), (1.81, 1.82, 1.07)],
        (12.6e6, 7.4e6),
        strict=True,
    ):
        assert [row[column] for column in columns] == pytest.approx(ratios, abs=0.02)
        assert abs(row["af_bps"] - af_bps) < 2 * row["af_bps_ci"] < 0.04 * af_bps


def test_the_shipped_geometry_is_the_default():
    assert load_site(ROOT / "config/study.yaml") == Site()


@pytest.fixture(autouse=True)
def jobs_in_a_thread(monkeypatch):
    """tests/release runs studies on real worker processes."""
    monkeypatch.setattr(jobs, "processes", lambda: ThreadPoolExecutor(1))


def test_every_experiment_writes_its_table_and_plot(tmp_path):
    (site := tmp_path / "site.yaml").write_text("user_counts: [2, 3]\nusers: 3")
    options = "--networks 3 --mode mixed --max-slots 8 --time-limit 0.005"
    assert (
        "mixed, 8 slots" in drive.relayd("study", "--out", tmp_path, "--geometry", site, *options.split()).out
    )
    for name, count in (("order", 41 * 41), ("users", 2), ("relay", 9), ("interference", 7), ("solvers", 12)):
        assert len(list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))) == count
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_best_place_for_a_relay_is_between_its_users_and_a_seed_repeats(tmp_path):
    (site := tmp_path / "site.yaml").write_text(
        "dest: [0, 0]\nuser_positions: [[400, 0], [400, 10]]\n"
        "relay_positions: [[-99, 0], [200, 0], [200, 300]]"
    )
    options = ("study", "--out", tmp_path, "--geometry", site, "--networks=9", "--only=relay", "--no-plots")
    rows = drive.relayd_json(*options)["relay"]
    assert max(rows, key=lambda row: row["df_bps"]) == rows[1]
    assert drive.relayd_json(*options)["relay"] == rows


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The real command, for two users who stand together."""
    monkeypatch.chdir(tmp_path)
    # At the relay they have 30 dB, and at the destination, 100 m further, 18 dB.
    (tmp_path / "site.yaml").write_text(
        "dest: [200, 0]\nrelay: [100, 0]\nrelay_positions: [[100, 0]]\nuser_positions: [[0, 0], [0, 0]]\n"
    )

    def study(options, config=""):
        (tmp_path / "c.yaml").write_text(config)
        usual = "--geometry site.yaml --networks 2 --no-plots -c c.yaml --json"
        return drive.relayd("study", *usual.split(), *options.split())

    return study


def first_row(outcome):
    assert outcome.code == 0, outcome.err
    ((row, *_),) = json.loads(outcome.out).values()
    return row


def test_every_mode_against_self_interference(study):
    rows = json.loads(study("--only interference").out)["interference"]
    assert [row["self_interference_db"] for row in rows] == [0, 5, 10, 15, 20, 25, 30]
    for row in rows:
        assert row["direct_bps"] == pytest.approx(22e6 / 2 * log2(1 + 1e11 / 200**4))
        assert row["half_duplex_bps"] == pytest.approx(22e6 / 4 * log2(1 + 1000))
        others = [row[f"{name}_bps"] for name in ("af", "df", "auto", "mixed", "direct", "half_duplex")]
        assert row["hybrid_backoff_bps"] * 1.0002 >= row["hybrid_bps"] * 1.0001 >= max(others)
        # The second user sends while the relay forwards the first.
        drowned = 1000 / (1 + 10 ** (row["self_interference_db"] / 10))
        assert row["df_bps"] <= 22e6 / 3 * log2(1 + max(drowned, 62.5)) * 1.0001
    assert rows[-1]["auto_bps"] < rows[-1]["half_duplex_bps"]


def test_the_baselines_have_the_radio_that_the_file_describes(study):
    config = "rates: wifi\nguard_us: 500\nframe_us: 10000\nbandwidth_hz: 20e6\nnodes: {ue2: {weight: 2}}"
    row = first_row(study("--only relay", config))
    assert row["direct_bps"] == pytest.approx(24e6 * 0.45 / 2)
    assert row["half_duplex_df_bps"] == pytest.approx(54e6 * 0.2 / 2)
    assert first_row(study("--only relay --guard-us 0", config))["direct_bps"] == pytest.approx(24e6 / 2 / 2)


@pytest.mark.parametrize(
    ("options", "config", "geometry", "gain"),
    [
        ("", "mode: df", "", 1),
        ("", "tx_power_dbm: 20", "", 0.1),
        ("", "noise_dbm: -90\nnodes: {ue1: {tx_power_dbm: 10}}", "", 0.1),
        ("", "nodes: {dest: {noise_dbm: -70}}", "", 0.1),
        ("", "tx_power_dbm: 20", "tx_power_dbm: 40", 10),
        ("--tx-power-dbm 50", "tx_power_dbm: 20", "tx_power_dbm: 40", 100),
    ],
)
def test_whose_levels_count(study, tmp_path, options, config, geometry, gain):
    with (tmp_path / "site.yaml").open("a") as site:
        site.write(geometry)
    row = first_row(study(f"--only relay {options}", config))
    assert row["direct_bps"] == pytest.approx(11e6 * log2(1 + 62.5 * gain))


def test_a_user_whom_no_mode_serves_is_left_out_of_every_scheme(study):
    weak = "nodes: {ue1: {tx_power_dbm: -30}}\n"
    for config in (weak + "min_snr_db: -10", weak + "rates: cqi"):
        row = first_row(study("--only relay", config))
        assert (row["left_out"], row["direct_bps"] > 80e6) == (1, True)
    assert first_row(study("--only relay", weak))["left_out"] == 0


def test_a_scheme_that_reaches_nobody_has_no_ratio(study):
    row = first_row(study("--only relay --rates wifi --margin-db 12"))
    assert (row["direct_bps"], row["df_over_direct"], row["half_duplex_df_bps"] > 0) == (0, None, True)


def test_what_cannot_be_done_is_said(study):
    refused = study("--only solvers --rates cqi")
    assert (refused.code, "solver paper does not know rates" in refused.err) == (2, True)
    assert "set for camera has no effect" in study("--only relay --weight camera=2").err
    assert "mode af has no effect" in study("--only relay --mode af").err
    warnings = []
    chosen = runner.choose(Study(Site(), 2, options=Options(guard_us=5)), None, warnings.append)
    assert list(chosen) == ["order", "users", "relay", "interference"]
    assert warnings == ["the experiment solvers is left out, since solver paper does not know guard_us"]
