"""The released code, unpacked from the history, for tests that set it against today's.

old = released("0.2.0")  # or released(), which is the first
old.run("-m", "relayd", "status", "--json", "--config", config)
old.run("-c", "from relayd.protocol import Client; ...")
with launched(config, env=old.env): ...  # the released daemon
"""

import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import pytest

RELEASES = {"0.1.0": "de8ae2e", "0.2.0": "43a37e7"}  # oldest first
FIRST, *_, LATEST = RELEASES
COMMIT = RELEASES[FIRST]
ROOT = Path(__file__).parents[2]


class Release(NamedTuple):
    """A folder that holds the release's whole tree."""

    folder: Path

    @property
    def env(self) -> dict[str, str]:
        """What to add to the environment of `command`, so that `relayd` is the released package."""
        return {"PYTHONPATH": str(self.folder)}

    def command(self, *arguments: object) -> list[str]:
        """Python with these arguments. `-P` keeps a clone in the working folder from being imported."""
        return [sys.executable, "-P", *map(str, arguments)]

    def run(self, *arguments: object) -> str:
        """Run Python on the released package. It must succeed, and its output is returned."""
        done = subprocess.run(
            self.command(*arguments), env=os.environ | self.env, capture_output=True, text=True, timeout=100
        )
        assert done.returncode == 0, done.stderr
        return done.stdout


def since(version: str) -> list[str]:
    """This release and the later ones."""
    versions = list(RELEASES)
    return versions[versions.index(version) :]


@functools.cache
def released(version: str = FIRST) -> Release:
    """The release, unpacked once for each process. Skips the calling test if the history is absent."""
    commit = RELEASES[version]
    if not shutil.which("git"):
        pytest.skip(f"git is needed to unpack the release {commit}")
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        pytest.skip(f"the release {commit} is not in this copy's history; try `git fetch --unshallow`")
    folder = Path(tempfile.mkdtemp(prefix="relayd-released-"))
    atexit.register(shutil.rmtree, folder)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return Release(folder)
