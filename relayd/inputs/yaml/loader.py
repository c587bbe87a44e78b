"""A YAML file as a typed value. The wanted type decides what each piece of text means."""

import difflib
import re
from collections import abc
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, inspect

from relayd.errors import FieldError, InputError, shown
from relayd.inputs.text import parse_number
from relayd.inputs.yaml.tree import Mapping, Node, fault, read_tree, reading

Loaded = TypeVar("Loaded", bound=Struct)
Converters = abc.Mapping[str, abc.Callable[[Any], Any]]
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_LONGEST_KEY_COMPARED = 80  # finding the nearest key takes quadratic time
_AT_FIELD = re.compile(r" - at `(?:key` in `)?\$\.(\w+).*")  # how msgspec says where a fault lies


def load(path: Path, kind: type[Loaded]) -> Loaded:
    """The file as a `kind`. A fault raises `InputError`, with its line."""
    loaded, _ = load_with_keys(path, kind, {})
    return loaded


def load_with_keys(path: Path, kind: type[Loaded], converters: Converters) -> tuple[Loaded, set[str]]:
    """The same, and the keys that the file gives. A converter finishes the value of its key."""
    with reading(path) as tree:
        loaded: Loaded = _Reader(path, converters).read(tree, inspect.type_info(kind), "the file")
    keys = tree.value if isinstance(tree.value, dict) else {}
    return loaded, {key.lower() for key in keys}


def error_at(path: Path, where: tuple[str | int, ...], cause: str) -> InputError:
    """An error at the line of the key `where`, for a fault that shows only after the file was loaded."""
    return fault(path, _line_of(read_tree(path), where) if path.is_file() else 1, cause)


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
    choices: abc.Mapping[str, object] = _BOOLEANS
    if isinstance(kind, inspect.LiteralType):
        choices = {str(each): each for each in kind.values}
    if text.lower() not in choices:
        raise ValueError(f"{shown(text)} is not one of {', '.join(choices)}")
    return choices[text.lower()]


class _Reader:
    """Walks the tree beside the type.

    msgspec builds each struct and checks all that it declares. It cannot do the walk as well, since its
    errors do not say under which key of a mapping they lie, and so would have no line.
    """

    def __init__(self, path: Path, converters: Converters) -> None:
        self.path, self.converters = path, converters

    def error(self, line: int, cause: str) -> InputError:
        return fault(self.path, line, cause)

    def read(self, node: Node, kind: inspect.Type, name: str) -> Any:
        value = node.value
        match kind:
            case inspect.Metadata():
                return self.read(node, kind.type, name)
            case inspect.UnionType():  # a file gives the first of the types, or null
                inner = kind.types[0]
                if kind.includes_none and _is_null(node, inner):
                    return None
                return self.read(node, inner, name)
            case inspect.StructType() | inspect.DictType():
                if not isinstance(value, dict | None):
                    raise self.error(node.line, f'{name} must hold lines like "key: value"')
                entries = value or {}
                if isinstance(kind, inspect.StructType):
                    return self.struct(node, entries, kind, name)
                return {key: self.read(entry.node, kind.value_type, key) for key, entry in entries.items()}
            case inspect.ListType():
                if not isinstance(value, list | None):
                    raise self.error(node.line, f"{name} must be a list")
                return [self.read(item, kind.item_type, name) for item in value or []]
            case inspect.TupleType():
                if not isinstance(value, list) or len(value) != len(kind.item_types):
                    raise self.error(node.line, f"{name} takes {len(kind.item_types)} values in brackets")
                items = zip(value, kind.item_types, strict=True)
                return tuple(self.read(item, item_type, name) for item, item_type in items)
        if not isinstance(value, str):
            raise self.error(node.line, f"{name} needs {'a' if value is None else 'a single'} value")
        try:
            return parse_scalar(value.strip(), kind)
        except ValueError as error:
            raise self.error(node.line, f"{name}: {error}") from None

    def struct(self, node: Node, entries: Mapping, kind: inspect.StructType, name: str) -> Any:
        fields = {field.encode_name: field for field in kind.fields}
        values = {}
        for typed_key, entry in entries.items():
            key = typed_key.lower()
            if key not in fields:
                (nearest,) = difflib.get_close_matches(key[:_LONGEST_KEY_COMPARED], fields, n=1, cutoff=0)
                raise self.error(entry.key_line, f'unknown key {shown(typed_key)}; did you mean "{nearest}"?')
            if key in values:
                raise self.error(entry.key_line, f"duplicate key {shown(typed_key)}")
            values[key] = self.read(entry.node, fields[key].type, key)
            if key in self.converters:
                try:
                    values[key] = self.converters[key](values[key])
                except ValueError as error:
                    raise self.error(entry.key_line, f"{key}: {error}") from None
        missing = [key for key, field in fields.items() if field.required and key not in values]
        if missing:
            raise self.error(node.line, f"{name} needs the key {', '.join(missing)}")
        try:
            return msgspec.convert(values, kind.cls)
        except msgspec.ValidationError as error:
            raise self.invalid(node, error) from None

    def invalid(self, node: Node, error: msgspec.ValidationError) -> InputError:
        """A struct's own check, or a declared limit, at the line of its key."""
        if isinstance(error.__cause__, FieldError):
            return self.error(_line_of(node, error.__cause__.where), str(error.__cause__))
        at_field = _AT_FIELD.search(str(error))
        if not at_field:
            return self.error(node.line, str(error))
        key, cause = at_field[1], str(error)[: at_field.start()]
        return self.error(_line_of(node, (key,)), f"{key}: {cause}")


def _is_null(node: Node, kind: inspect.Type) -> bool:
    if not isinstance(node.value, str):
        return node.value is None
    word = node.value.lower()
    return word in ("~", "null") or (word == "none" and not isinstance(kind, inspect.StrType))


def _line_of(node: Node, where: tuple[str | int, ...]) -> int:
    """The line of the deepest key or item on the way `where` that the file has."""
    line = node.line
    for step in where:
        if isinstance(node.value, list) and isinstance(step, int):
            node = node.value[step]
            line = node.line
        elif isinstance(node.value, dict):
            entries = {key.lower(): entry for key, entry in node.value.items()} | node.value
            if str(step) in entries:
                line, node = entries[str(step)]
    return line
