"""What a user may say about a link file."""

from dataclasses import dataclass

from relayd.protocol.messages import DEST, RELAY


@dataclass(frozen=True)
class LinkOptions:
    """The command's options, under their own names. docs/files.md explains them."""

    relay: str = RELAY
    dest: str = DEST
    channel: int | None = None
    noise_dbm: float | None = None
