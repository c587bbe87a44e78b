"""The nodes of a link file: which is the relay, which the destination, and which would make good ones."""

import re
import unicodedata
from collections import Counter
from functools import lru_cache

from relayd.errors import shown
from relayd.inputs.links.options import LinkOptions
from relayd.inputs.text import NO_VALUE, legible, number_or_none
from relayd.model.nodes import DEST, MAX_NAME_LENGTH, MAX_USERS, RELAY, check_name

_MAX_PAIRS = 100_000  # every pair of 300 nodes, in about 20 MB
_SUGGESTIONS = 5
_SHORT_NUMBER = re.compile(r"[0-9]{1,15}([.,]0*)?")


class Nodes:
    """Tells relay, destination and users apart. `relay` and `dest` may be in any letter case."""

    def __init__(self, options: LinkOptions, is_k7: bool) -> None:
        self.users: dict[str, None] = {}
        """In the order of their first rows."""
        relay, dest = options.relay, options.dest
        if is_k7:
            relay, dest = k7_name(relay), k7_name(dest)
        self._typed = {relay: RELAY, dest: DEST}
        self._fixed = {name: role for name, role in self._typed.items() if name in (RELAY, DEST)}

    def role(self, name: str) -> str | None:
        """`RELAY`, `DEST`, or None for any other node."""
        return self._typed.get(name) or self._fixed.get(name.lower())

    def user(self, name: str) -> str:
        """Check a sender's name, and count it as a user. Raises `ValueError`."""
        if name not in self.users:
            check_name(legible(name))
            if name in (RELAY, DEST):
                raise ValueError(f"a user cannot be called {name}, since --{name} names another node")
            if len(self.users) == MAX_USERS:
                raise ValueError(f"a network may have {MAX_USERS} users at most")
            self.users[name] = None
        return name

    def look_alikes(self) -> list[str]:
        """Each pair of names that are the same number, or differ only in case, an accent's form or a dot."""
        firsts: dict[str | float, str] = {}
        pairs = []
        for name in (*self._typed, *self.users):
            # Long numbers are addresses, which a float cannot tell apart.
            number = number_or_none(name) if _SHORT_NUMBER.fullmatch(name) else None
            folded = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
            first = firsts.setdefault(folded if number is None else number, name)
            if first != name:
                pairs.append(f"{shown(first)} beside {shown(name)}")
        return pairs


class Connectivity:
    """The pairs of nodes that hear each other, up to a limit. It suggests a relay and a destination."""

    def __init__(self) -> None:
        self._pairs: set[tuple[str, str]] = set()

    def add(self, tx: str, rx: str) -> None:
        """Note that `rx` heard `tx`."""
        if len(self._pairs) < _MAX_PAIRS and max(len(tx), len(rx)) <= MAX_NAME_LENGTH:
            self._pairs.add((tx, rx))

    def best_connected(self) -> str:
        """A sentence on the nodes that hear the most others, or nothing if none hears any."""
        heard = Counter(rx for _, rx in self._pairs)
        best = sorted(heard, key=lambda node: (-heard[node], node))[:_SUGGESTIONS]
        counts = ", ".join(f"{shown(node)} hears {heard[node]}" for node in best)
        return f"the best-connected nodes are these: {counts}" if best else ""


@lru_cache(maxsize=MAX_USERS)
def k7_name(cell: str) -> str:
    """A node's name in a K7 file, without the ".0" that pandas adds in a column with a gap.

    >>> k7_name("1.0"), k7_name("1.10"), k7_name("nan")
    ('1', '1.10', '')
    """
    if cell.lower() in NO_VALUE:
        return ""
    whole = re.fullmatch(r"([0-9]+)[.,]0", cell)
    return whole[1] if whole else cell
