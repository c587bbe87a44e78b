import csv

import pytest

from relayd.study import experiments
from relayd.study.site import Site, Study, load_site
from tests.support import ROOT, relayd, relayd_json


def test_the_ratios_agree_with_an_independent_run_of_the_papers_setting():
    work, finish = experiments.users(Study(Site(user_counts=[6, 10]), 1000, 1, "auto", None))
    columns = ("af_over_half_duplex_af", "df_over_half_duplex_df", "af_over_random_af")
    for row, ratios, af_bps in zip(
        finish([piece() for piece in work]),
        [(1.70, 1.71, 1.06), (1.81, 1.82, 1.07)],
        (12.6e6, 7.4e6),
        strict=True,
    ):
        assert [row[column] for column in columns] == pytest.approx(ratios, abs=0.02)
        assert abs(row["af_bps"] - af_bps) < 2 * row["af_bps_ci"] < 0.04 * af_bps


def test_the_shipped_geometry_is_the_default():
    assert load_site(ROOT / "config/study.yaml") == Site()


def test_every_experiment_writes_its_table_and_plot(tmp_path):
    (site := tmp_path / "site.yaml").write_text("user_counts: [2, 3]\nusers: 3")
    said = relayd(
        "study", "--out", tmp_path, "--geometry", site, "--networks", 3, "--mode", "mixed", "--max-slots", 8
    ).stdout
    assert "mixed, 8 slots" in said
    for name, count in (("order", 41 * 41), ("users", 2), ("relay", 9), ("solvers", 12)):
        assert len(list(csv.DictReader((tmp_path / f"{name}.csv").read_text().splitlines()))) == count
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_best_place_for_a_relay_is_between_its_users_and_a_seed_repeats(tmp_path):
    (site := tmp_path / "site.yaml").write_text(
        "dest: [0, 0]\nuser_positions: [[400, 0], [400, 10]]\n"
        "relay_positions: [[-99, 0], [200, 0], [200, 300]]"
    )
    options = (
        "study",
        "--out",
        tmp_path,
        "--geometry",
        site,
        "--networks",
        9,
        "--only",
        "relay",
        "--no-plots",
    )
    rows = relayd_json(*options)["relay"]
    assert max(rows, key=lambda row: row["df_bps"]) == rows[1]
    assert relayd_json(*options)["relay"] == rows
