"""The nodes and links that a testbed may have, whether they come from a report or from a file."""

RELAY, DEST = "relay", "dest"
"""The two fixed names. Any other is a user's."""
MAX_USERS = 1024
MAX_NODES = 2 * MAX_USERS
"""How many names are remembered, with those of users who have gone."""
MAX_NAME_LENGTH = 64
LOWEST_DB, HIGHEST_DB = -200, 150
"""The range of a link's SNR. The lowest stands for an unheard link."""
Pair = tuple[str, str]
"""A link's sender and receiver."""


def check_name(name: str) -> None:
    """Names reach logs and terminals, so they hold no control characters."""
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise ValueError(f"a name is 1 to {MAX_NAME_LENGTH} printable characters, not {name[:80]!r}")


def is_link(tx: str, rx: str) -> bool:
    """Whether the model has a use for this link."""
    return tx != DEST and (rx in (RELAY, DEST))
