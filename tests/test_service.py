"""The installer and the unit, judged by systemd's own tools."""

import re
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT


def stage(folder):
    subprocess.run(
        [ROOT / "tools/install.sh", "--root", folder, "--no-packages"], check=True, capture_output=True
    )


def test_staging_again_keeps_the_configuration(tmp_path):
    stage(tmp_path)
    (config := tmp_path / "etc/relayd/relayd.yaml").write_text("mode: df")
    stage(tmp_path)
    assert config.read_text() == "mode: df"
    assert "relayd" in (tmp_path / "etc/sysusers.d/relayd.conf").read_text()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_the_unit_is_valid_and_hardened(tmp_path):
    stage(tmp_path)
    unit = tmp_path / "etc/systemd/system/relayd.service"
    unit.write_text(unit.read_text().replace("/opt/relayd/bin/relayd", sys.executable))  # it must exist
    verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verdict.returncode, "relayd" in verdict.stdout + verdict.stderr) == (0, False), verdict.stderr
    report = subprocess.check_output(["systemd-analyze", "security", "--offline=true", unit], text=True)
    assert float(re.search(r"exposure level for relayd.service: ([\d.]+)", report)[1]) <= 2.0
