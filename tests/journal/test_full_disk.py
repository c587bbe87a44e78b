import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

UNSHARE = ["unshare", "--map-root-user", "--mount"]


def test_the_journal_on_a_real_tmpfs_that_fills_up(tmp_path):
    if not shutil.which("unshare") or subprocess.run([*UNSHARE, "true"]).returncode:
        pytest.skip("needs a mount namespace")
    # With a folder of its own, the inner pytest does not clear away those of other runs.
    options = ["-q", "-p", "no:cacheprovider", f"--basetemp={tmp_path / 'in'}"]
    inside = [sys.executable, "-m", "pytest", *options, "tests/journal/on_a_small_disk.py"]
    done = subprocess.run([*UNSHARE, *inside], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
