"""YAML to a tree of text with line numbers. PyYAML's own guesses at types would ruin names like 010 or no."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from relayd.errors import InputError, printable, shown
from relayd.inputs.text import legible, read_lines

MAX_MIB = 0.25
MAX_DEPTH = 16
MAX_VALUES = 50_000
_LONGEST_CAUSE = 1000
_INDENT = re.compile(r"([ \t]+)[^\s#]")
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass
class Node:
    """A piece of text, a list, a mapping, or nothing, and the line on which it starts."""

    line: int
    value: "str | list[Node] | Mapping | None"
    size: int = 1
    """How many values it holds, with aliases expanded."""


class Entry(NamedTuple):
    """What a mapping has under a key."""

    key_line: int
    node: Node


Mapping = dict[str, Entry]


class _Open(NamedTuple):
    """A list or mapping whose end has not come yet."""

    start: Any
    items: list[Node]


def read_tree(path: Path) -> Node:
    """The file's one document. Any fault raises `InputError`, with its line."""
    with reading(path) as tree:
        return tree


@contextmanager
def reading(path: Path) -> Iterator[Node]:
    """The same. If tabs stand beside spaces, an error in the block names them as its likely cause."""
    lines = list(read_lines(path, MAX_MIB))
    try:
        yield _document(path, "".join(lines).expandtabs(2))
    except InputError as error:
        indents = {number: found[1] for number, line in enumerate(lines, 1) if (found := _INDENT.match(line))}
        tabbed = [number for number, indent in indents.items() if "\t" in indent]
        if not tabbed or " " not in "".join(indents.values()):
            raise
        raise InputError(
            f"{error}. Line {tabbed[0]} is indented with a tab, which counts as two spaces; use spaces only"
        ) from None


def _document(path: Path, text: str) -> Node:
    builder = _Builder(path)
    for event in _events(path, text):
        builder.take(event)
    documents = builder.documents
    if len(documents) > 1:
        raise fault(path, documents[1].line, "a second YAML document starts here; keep one")
    return documents[0] if documents else Node(1, {})


def fault(path: Path, line: int, cause: str) -> InputError:
    """An error at a line of a file. It is one line of modest length, whatever of the file it quotes."""
    if len(cause) > _LONGEST_CAUSE:
        cause = f"{cause[: _LONGEST_CAUSE // 2]} ... {cause[-_LONGEST_CAUSE // 2 :]}"
    return InputError(f"{path}:{line}: {printable(cause)}")


def _events(path: Path, text: str) -> Iterator[Any]:
    try:
        loader: Any = yaml.BaseLoader(text)
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise fault(path, line, "not valid YAML: it has a control character") from None
    try:
        while loader.check_event():
            yield loader.get_event()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        since = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
        raise fault(path, line, f"not valid YAML: {error.problem}{since}") from None
    except (ValueError, OverflowError):  # PyYAML hands escapes and version numbers to Python unchecked
        line = loader.get_mark().line + 1
        raise fault(path, line, "not valid YAML: an escape or a number is out of range") from None


class _Builder:
    """Makes the tree from the parser's events, without recursion and within the limits."""

    def __init__(self, path: Path) -> None:
        self.documents: list[Node] = []
        self._path = path
        self._open: list[_Open] = []
        self._anchors: dict[str | None, Node] = {}
        self._values = 0

    def take(self, event: Any) -> None:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.CollectionStartEvent):
            if len(self._open) == MAX_DEPTH:
                raise self._error(line, f"nested more than {MAX_DEPTH} levels deep")
            self._open.append(_Open(event, []))
        elif isinstance(event, yaml.CollectionEndEvent):
            start, items = self._open.pop()
            value = self._mapping(items) if isinstance(start, yaml.MappingStartEvent) else items
            size = 1 + sum(item.size for item in items)
            self._add(Node(start.start_mark.line + 1, value, size), start.anchor, line)
        elif isinstance(event, yaml.ScalarEvent):
            is_empty = not (event.value or event.style)
            self._add(Node(line, None if is_empty else self._text(event.value, line)), event.anchor, line)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(line, f"the alias {shown(str(event.anchor))} has no anchor above it")
            node = self._anchors[event.anchor]
            self._values += node.size
            self._add(node, event.anchor, line)

    def _add(self, node: Node, anchor: str | None, line: int) -> None:
        self._values += 1
        if self._values > MAX_VALUES:
            raise self._error(line, f"more than {MAX_VALUES} values, with aliases expanded")
        self._anchors[anchor] = node
        if self._open:
            self._open[-1].items.append(node)
        elif node.value is not None:
            self.documents.append(node)

    def _text(self, text: str, line: int) -> str:
        try:
            if _SURROGATE.search(text):  # JSON writes a rare character as two escapes; one alone is no text
                text = text.encode("utf-16", "surrogatepass").decode("utf-16")
            return legible(text)
        except UnicodeError:
            raise self._error(line, f"{shown(text)} has an escape that is no character") from None
        except ValueError as error:
            raise self._error(line, str(error)) from None

    def _mapping(self, items: list[Node]) -> Mapping:
        merged: Mapping = {}
        own: Mapping = {}
        for key, node in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self._error(key.line, "a key must be plain text")
            name = key.value.strip()
            if name == "<<" and isinstance(node.value, dict):
                merged |= node.value
            elif name in own:
                raise self._error(
                    key.line, f"duplicate key {shown(name)}, first on line {own[name].key_line}"
                )
            else:
                own[name] = Entry(key.line, node)
        return merged | own

    def _error(self, line: int, cause: str) -> InputError:
        return fault(self._path, line, cause)
