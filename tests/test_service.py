"""The installer and the unit, judged by systemd's own tools."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from relayd.protocol.keys import generate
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


# The real installer, in a mount namespace where /etc and /opt are empty and systemd's commands are stand-ins.
SANDBOX = """
set -e
mount -t tmpfs none /etc
mount -t tmpfs none /opt
mkdir -p /etc/relayd/keys /opt/relayd/bin
printf '#!/bin/sh\\nexec %s -m relayd "$@"\\n' "$PYTHON" >/opt/relayd/bin/relayd
chmod +x /opt/relayd/bin/relayd
install -m 640 keys/server.key_secret /etc/relayd/keys
for text in "mdoe: df" "keys_dir: keys"; do
    echo "$text" >/etc/relayd/relayd.yaml
    "$INSTALLER" --no-packages --python "$PYTHON" 2>&1 || echo "exit $?"
    echo "mode $(stat -c %a /etc/relayd/keys/server.key_secret)"
    echo "----"
done
"""
STAND_INS = {
    "systemctl": 'echo "systemctl $*"',
    "systemd-sysusers": "",
    "systemd-tmpfiles": "",
    "chown": 'echo "chown $*"',
    "systemd-run": """
        while [[ $1 != /opt/* ]]; do
            case $1 in StandardOutput=*) out=${1#*file:} ;; StandardError=*) errors=${1#*file:} ;; esac
            shift
        done
        "$@" >"$out" 2>"$errors"
    """,
}
UNSHARE = ["unshare", "--map-root-user", "--mount"]


def test_an_upgrade_restarts_only_into_a_good_file_and_takes_the_secret_from_the_group(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("needs a mount namespace")
    if any(Path(path).resolve().is_relative_to("/opt") for path in (ROOT, sys.executable, sys.prefix)):
        pytest.skip("hides /opt, which this Python needs")
    for name, script in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    generate(tmp_path / "keys", [], [])
    env = os.environ | {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "PYTHON": sys.executable,
        "INSTALLER": str(ROOT / "tools/install.sh"),
    }
    said = subprocess.check_output([*UNSHARE, "bash", "-c", SANDBOX], cwd=tmp_path, env=env, text=True)
    bad, good, _ = said.split("----")
    assert 'relayd.yaml:1: unknown key "mdoe"' in bad
    assert ("exit 2" in bad, "systemctl" in bad) == (True, False)
    assert "systemctl restart relayd" in good
    assert "chown relayd /etc/relayd/keys/server.key_secret" in good
    assert "mode 600" in good


def test_the_unit_starts_after_the_clock_is_set():
    (after,) = re.findall("^After=(.*)", (ROOT / "systemd/relayd.service").read_text(), re.MULTILINE)
    assert "time-sync.target" in after.split()


def test_the_unit_reloads_by_a_command_that_can_fail_and_the_group_has_no_keys():
    unit = (ROOT / "systemd/relayd.service").read_text()
    assert re.findall("^ExecReload=(.*)", unit, re.MULTILINE) == ["/opt/relayd/bin/relayd reload $MAINPID"]
    assert "d /etc/relayd/keys 0700 relayd relayd" in (ROOT / "systemd/relayd.tmpfiles").read_text()
