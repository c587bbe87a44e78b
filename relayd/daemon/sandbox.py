"""Finds the files that a configuration names, and that systemd/relayd.service would hide from the daemon."""

import os
from pathlib import Path

from relayd.config import SERVICE_CONFIG, Config
from relayd.errors import InputError
from relayd.inputs.yaml.tree import read_tree
from relayd.model.ratetable import RateTable
from relayd.schedulers.loader import file_of

_HOMES = (Path("/home"), Path("/root"), Path("/run/user"))
"""Hidden by `ProtectHome`."""
_TEMPORARY = (Path("/tmp"), Path("/var/tmp"))
"""Replaced with empty folders by `PrivateTmp`."""


def check_visibility(path: Path, config: Config) -> list[str]:
    """Raise `InputError` if `config`, read from `path`, is the service's and names what it cannot see.

    For another file, return a warning for each such thing in a home folder. A file that lies in one itself is
    meant to be run by hand, and gets none.
    """
    is_service = path.absolute().parent.resolve() == SERVICE_CONFIG.resolve()
    if not is_service and _hiding(path, _HOMES):
        return []
    sentences = []
    for key, named in _named_paths(path, config):
        folder = _hiding(named, _HOMES + _TEMPORARY if is_service else _HOMES)
        if folder:
            place = "leave the key out" if key == "state_dir" else f"copy it into {SERVICE_CONFIG}"
            sentences.append(
                f"{key}: the service cannot see {named}, since it has no access to {folder}; {place}"
            )
    if sentences and is_service:
        raise InputError(sentences[0])
    return sentences


def _named_paths(path: Path, config: Config) -> list[tuple[str, Path]]:
    named = [("the file itself", path)]
    named += [("schedulers", file_of(spec)) for spec in config.schedulers.values()]
    named += [(key, Path(getattr(config, key))) for key in ("keys_dir", "state_dir") if getattr(config, key)]
    entries = read_tree(path).value
    if isinstance(config.rates, RateTable) and isinstance(entries, dict):  # a table does not know its file
        written = [entry.node.value for key, entry in entries.items() if key.lower() == "rates"]
        named += [
            ("rates", path.parent / os.path.expanduser(each)) for each in written if isinstance(each, str)
        ]
    return named


def _hiding(path: Path, folders: tuple[Path, ...]) -> Path | None:
    """The one of `folders` that holds `path`, or the place that it links to."""
    places = Path(os.path.abspath(path)), path.resolve()
    return next((folder for folder in folders for place in places if place.is_relative_to(folder)), None)
