"""A YAML file as a typed value. The wanted type decides what each piece of text means."""

import difflib
from collections import abc
from pathlib import Path
from typing import Any, TypeVar

from msgspec import Struct, inspect

from relayd.errors import FieldError, InputError, shown
from relayd.inputs.text import parse_number
from relayd.inputs.yamltree import Mapping, Node, read_tree

Loaded = TypeVar("Loaded", bound=Struct)
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


Converters = abc.Mapping[str, abc.Callable[[Any], Any]]


def load(path: Path, kind: type[Loaded]) -> Loaded:
    """The file as a `kind`. A fault raises `InputError`, with its line."""
    return load_with_keys(path, kind, {})[0]


def load_with_keys(path: Path, kind: type[Loaded], converters: Converters) -> tuple[Loaded, set[str]]:
    """The same, and the keys that the file gives. A converter finishes the value of its key."""
    tree = read_tree(path)
    loaded: Loaded = _Reader(path, converters).read(tree, inspect.type_info(kind), "the file")
    return loaded, {key.lower() for key in tree.value} if isinstance(tree.value, dict) else set()


class _Reader:
    def __init__(self, path: Path, converters: Converters) -> None:
        self.path, self.converters = path, converters

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}:{line}: {cause}")

    def read(self, node: Node, kind: inspect.Type, name: str) -> Any:
        value = node.value
        match kind:
            case inspect.Metadata():
                return self.read(node, kind.type, name)
            case inspect.UnionType():  # a file gives the first of the types, or null
                inner = kind.types[0]
                if not kind.includes_none:
                    return self.read(node, inner, name)
                nulls = ("~", "null") if isinstance(inner, inspect.StrType) else ("~", "null", "none")
                is_null = value is None or (isinstance(value, str) and value.lower() in nulls)
                return None if is_null else self.read(node, inner, name)
            case inspect.StructType() if isinstance(value, dict | None):
                return self.struct(node, value or {}, kind, name)
            case inspect.DictType() if isinstance(value, dict | None):
                return {
                    key: self.read(item, kind.value_type, key) for key, (_, item) in (value or {}).items()
                }
            case inspect.ListType() if isinstance(value, list | None):
                return [self.read(item, kind.item_type, name) for item in value or []]
            case inspect.TupleType():
                if not isinstance(value, list) or len(value) != len(kind.item_types):
                    raise self.error(node.line, f"{name} takes {len(kind.item_types)} values in brackets")
                return tuple(self.read(*pair, name) for pair in zip(value, kind.item_types, strict=True))
            case inspect.StructType() | inspect.DictType():
                raise self.error(node.line, f'{name} must hold lines like "key: value"')
            case inspect.ListType():
                raise self.error(node.line, f"{name} must be a list")
        if not isinstance(value, str):
            raise self.error(node.line, f"{name} needs {'a' if value is None else 'a single'} value")
        try:
            return parse_scalar(value.strip(), kind)
        except ValueError as error:
            raise self.error(node.line, f"{name}: {error}") from None

    def struct(self, node: Node, given: Mapping, kind: inspect.StructType, name: str) -> Any:
        fields = {field.name: field for field in kind.fields}
        values = {}
        for key, (line, item) in given.items():
            if (known := key.lower()) not in fields:
                (nearest,) = difflib.get_close_matches(known[:80], fields, 1, 0)
                raise self.error(line, f'unknown key {shown(key)}; did you mean "{nearest}"?')
            if known in values:
                raise self.error(line, f"duplicate key {shown(key)}")
            values[known] = self.read(item, fields[known].type, known)
            if known in self.converters:
                try:
                    values[known] = self.converters[known](values[known])
                except ValueError as error:
                    raise self.error(line, f"{known}: {error}") from None
        if missing := [field.name for field in kind.fields if field.required and field.name not in values]:
            raise self.error(node.line, f"{name} needs the key {', '.join(missing)}")
        try:
            return kind.cls(**values)
        except FieldError as error:
            raise self.error(_line_of(node, error.where), str(error)) from None


def _line_of(node: Node, where: tuple[str | int, ...]) -> int:
    line = node.line
    for step in where:
        if isinstance(node.value, list) and isinstance(step, int):
            node = node.value[step]
            line = node.line
        elif isinstance(node.value, dict):
            entries = {key.lower(): entry for key, entry in node.value.items()} | node.value
            line, node = entries.get(str(step), (line, node))
    return line


def parse_scalar(text: str, kind: inspect.Type) -> Any:
    """Text as a string, number, choice or boolean, within the type's range. Raises `ValueError`."""
    if isinstance(kind, inspect.StrType):
        if not text.isprintable() or not text:
            raise ValueError(f"{shown(text)} is empty or has a control character")
        return text
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        number = parse_number(text)
        if isinstance(kind, inspect.IntType) and not number.is_integer():
            raise ValueError(f"{shown(text)} is not a whole number")
        assert kind.ge is not None, "every number in a file has a range"
        assert kind.le is not None, "every number in a file has a range"
        if not kind.ge <= number <= kind.le:
            raise ValueError(f"{shown(text)} is outside {kind.ge:g} to {kind.le:g}")
        return int(number) if isinstance(kind, inspect.IntType) else number
    choices = (
        {str(each): each for each in kind.values} if isinstance(kind, inspect.LiteralType) else _BOOLEANS
    )
    if text.lower() not in choices:
        raise ValueError(f"{shown(text)} is not one of {', '.join(choices)}")
    return choices[text.lower()]
