"""YAML to a tree of text with line numbers. PyYAML's own guesses at types would ruin names like 010 or no."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from relayd.errors import InputError, printable, shown
from relayd.inputs.text import legible, read_lines

MAX_MIB = 0.25
MAX_DEPTH = 16
MAX_VALUES = 50_000


@dataclass
class Node:
    line: int
    value: "str | list[Node] | Mapping | None"
    size: int = 1
    """Values in it, with aliases expanded."""


Mapping = dict[str, tuple[int, Node]]
"""Each key's line and value."""


def read_tree(path: Path) -> Node:
    text = "".join(read_lines(path, MAX_MIB)).replace("\xa0", " ").expandtabs(2)
    try:
        return _build(path, text)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        since = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
        raise InputError(printable(f"{path}:{line}: not valid YAML: {error.problem}{since}")) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{path}:{line}: not valid YAML: it has a control character") from None


def _build(path: Path, text: str) -> Node:
    documents: list[Node] = []
    stack: list[tuple[Any, list[Node]]] = []
    anchors: dict[str | None, Node] = {}
    total = 0
    events: Iterable[Any] = yaml.parse(text, yaml.BaseLoader)
    event: Any
    for event in events:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.CollectionStartEvent):
            if len(stack) == MAX_DEPTH:
                raise InputError(f"{path}:{line}: nested more than {MAX_DEPTH} levels deep")
            stack.append((event, []))
            continue
        if isinstance(event, yaml.CollectionEndEvent):
            event, items = stack.pop()
            value = _mapping(path, items) if isinstance(event, yaml.MappingStartEvent) else items
            node = Node(event.start_mark.line + 1, value, 1 + sum(item.size for item in items))
        elif isinstance(event, yaml.ScalarEvent):
            try:
                node = Node(line, legible(event.value) if event.value or event.style else None)
            except ValueError as error:
                raise InputError(f"{path}:{line}: {error}") from None
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise InputError(
                    f"{path}:{line}: the alias {shown(str(event.anchor))} has no anchor above it"
                )
            node = anchors[event.anchor]
            total += node.size
        else:
            continue
        if (total := total + 1) > MAX_VALUES:
            raise InputError(f"{path}:{line}: more than {MAX_VALUES} values, with aliases expanded")
        anchors[event.anchor] = node
        if stack:
            stack[-1][1].append(node)
        elif node.value is not None:
            documents.append(node)
    if len(documents) > 1:
        raise InputError(f"{path}:{documents[1].line}: a second YAML document starts here; keep one")
    return documents[0] if documents else Node(1, {})


def _mapping(path: Path, items: list[Node]) -> Mapping:
    merged: Mapping = {}
    own: Mapping = {}
    for key, node in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key.value, str):
            raise InputError(f"{path}:{key.line}: a key must be plain text")
        if (name := key.value.strip()) == "<<" and isinstance(node.value, dict):
            merged |= node.value
        elif name in own:
            raise InputError(f"{path}:{key.line}: duplicate key {shown(name)}, first on line {own[name][0]}")
        else:
            own[name] = key.line, node
    return merged | own
