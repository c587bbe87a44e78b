"""What survives a restart, and reading it back when another version of relayd wrote it."""

from typing import Any, NamedTuple

import msgspec

from relayd.control.settings import overrides
from relayd.control.settings.types import NodeSettings, Settings
from relayd.errors import shown
from relayd.model.network import MAX_SNR, Turn
from relayd.model.nodes import is_link
from relayd.protocol.messages import Count, Name, Set


class SavedLink(NamedTuple):
    """An estimate, with the Unix time at which it was made."""

    tx: Name
    rx: Name
    snr: float
    unix_us: int


class SavedState(msgspec.Struct, frozen=True):
    """The journal keeps the newest one."""

    configured: Settings
    overrides: dict[str, Any]
    turns: list[Turn]
    links: list[SavedLink]
    leased_us: Count = 0
    """How long after this was saved, or after any later moment of its run, a lease may still have run."""


def decode_saved_state(body: str | bytes) -> tuple[SavedState, list[str]]:
    """The state, and a warning for each part that this version does not know and has passed over.

    Raises `msgspec.DecodeError` only if the body is not a JSON object at all.
    """
    reader = _Reader()
    found = msgspec.json.decode(body, type=dict[str, Any])
    reader.known(found, SavedState.__struct_fields__, "the key")
    links = reader.part(found, "links", list[SavedLink], [])
    state = SavedState(
        configured=reader.settings(reader.part(found, "configured", dict[str, Any], {})),
        overrides=reader.overrides(reader.part(found, "overrides", dict[str, Any], {})),
        turns=reader.part(found, "turns", list[Turn], []),
        links=[link for link in links if is_link(link.tx, link.rx) and 0 <= link.snr <= MAX_SNR],
        leased_us=reader.part(found, "leased_us", Count, 0),
    )
    return state, reader.warnings


class _Reader:
    """Converts one part at a time, so that a part which cannot be read costs no other."""

    def __init__(self) -> None:
        self.warnings: list[str] = []

    def known(self, found: dict[str, Any], names: tuple[str, ...], what: str) -> dict[str, Any]:
        for name in found:
            if name not in names:
                self._pass_over(f"{what} {shown(name)}", "this version does not know it")
        return {name: value for name, value in found.items() if name in names}

    def part(self, found: dict[str, Any], name: str, kind: Any, default: Any) -> Any:
        if name not in found:
            return default
        try:
            return msgspec.convert(found[name], kind)
        except msgspec.ValidationError as error:
            self._pass_over(shown(name), error)
            return default

    def settings(self, found: dict[str, Any]) -> Settings:
        """These are only compared with the file, to see what has changed in it."""
        found = self.known(found, Settings.__struct_fields__, "the configured key")
        found["nodes"] = {
            name: self.known(node, NodeSettings.__struct_fields__, "a node's key")
            for name, node in self.part(found, "nodes", dict[str, dict[str, Any]], {}).items()
        }
        values = {
            field.name: self.part(found, field.name, field.type, getattr(Settings(), field.name))
            for field in msgspec.structs.fields(Settings)
        }
        for name in overrides.conflicting(Settings(), values):
            self._pass_over(f"the configured key {shown(name)}", "this version does not allow its value")
            del values[name]
        return Settings(**values)

    def overrides(self, found: dict[str, Any]) -> dict[str, Any]:
        found = self.known(found, overrides.NAMES, "the operator's setting")
        kinds = {field.name: field.type for field in msgspec.structs.fields(Set)}
        values = {name: self.part(found, name, kinds[name], msgspec.UNSET) for name in found}
        return {name: value for name, value in values.items() if value is not msgspec.UNSET}

    def _pass_over(self, what: str, why: object) -> None:
        self.warnings.append(f"{what} in the saved state is passed over: {why}")
