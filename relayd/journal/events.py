"""The kinds of event that a journal holds. A new kind, or a new field, needs a step in migrations.py."""

from msgspec import Struct

from relayd import __version__
from relayd.control.settings.types import Settings
from relayd.protocol.messages import Leave, Notice, Report, Schedule


class Version(Struct, frozen=True):
    """The release of relayd that writes this run."""

    version: str = __version__


class Gap(Struct, frozen=True):
    """Marks the place of events that the disk did not take in time."""

    lost: int


class Thinned(Struct, frozen=True):
    """Says how many of a flooding node's events were merged into its others, since the last such mark."""

    node: str
    merged: int


Body = Report | Leave | Settings | Schedule | Gap | Version | Notice | Thinned
KINDS: dict[str, type[Body]] = {
    "report": Report,
    "leave": Leave,
    "settings": Settings,
    "schedule": Schedule,
    "gap": Gap,
    "version": Version,
    "notice": Notice,
    "thinned": Thinned,
}
KIND_OF = {body: kind for kind, body in KINDS.items()}
STANDING_KINDS = ("version", "settings", "schedule")
"""Each of these holds until the next of its kind, so it is kept when the events around it are not."""
