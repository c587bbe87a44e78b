"""Puts the blocks where GNU Radio Companion finds them."""

import json
import os
import shutil
from pathlib import Path

from relayd.errors import InputError

_SOURCE = Path(__file__).parent / "blocks"
_PACKAGE = "relayd_blocks"
_IMPORTS = "  imports: "


def companion_folder() -> Path:
    """The user's own folder of blocks. Later releases of 3.10 prefer the state folder, if it exists."""
    chosen = os.environ.get("GRC_HIER_PATH")
    if chosen:
        return Path(chosen)
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "gnuradio"
    return state if state.is_dir() else Path.home() / ".grc_gnuradio"


def install(folder: Path) -> Path:
    """Copy the blocks into a package in `folder`, over those of any other release. Returns the package."""
    folder = folder.expanduser().resolve()
    if not str(folder).isprintable():
        raise InputError(f"{str(folder)!r}: Companion cannot use a folder with such a name; give another")
    package = folder / _PACKAGE
    package.mkdir(parents=True, exist_ok=True)
    for module in _SOURCE.glob("*.py"):
        shutil.copyfile(module, package / module.name)
    for block in _SOURCE.glob("*.block.yml"):
        lines = [_with_path(line, folder) for line in block.read_text("utf-8").splitlines()]
        (package / block.name).write_text("\n".join(lines) + "\n", "utf-8")
    return package


def _with_path(line: str, folder: Path) -> str:
    """Companion's folders are not on Python's path, so each block's imports begin by adding its own."""
    if not line.startswith(_IMPORTS):
        return line
    # Companion reads this as a Mako template, in which `${` and `<%` would be code.
    literal = ascii(str(folder)).replace("$", r"\x24").replace("<", r"\x3c")
    return _IMPORTS + json.dumps(f"import sys; sys.path.append({literal})\n{line.removeprefix(_IMPORTS)}")
