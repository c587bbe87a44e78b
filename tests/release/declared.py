"""Describes what the importable relayd declares: Python names, command options, blocks and schemas."""

import inspect
import json
from importlib import import_module

import typer
import yaml

from relayd.cli import app
from tests.release.drive import relayd
from tests.release.released import LATEST, since

MADE_PUBLIC = {
    "0.1.0": {
        "relayd": ["Network", "Plan", "Turn", "solve"],
        "relayd.protocol": ["Client", "Link", "NoReply", "Refusal", "Schedule", "Slot", "Status"],
        "relayd.radio": ["NodeAgent", "Radio"],
    },
    "0.2.0": {
        "relayd.protocol": ["Delivered", "SlotTime", "slot_times"],
        "relayd.radio": ["CountsDelivery", "CountsLateFrames"],
    },
}
WITHOUT_CONSTRUCTOR = ("NoReply", "Radio", "CountsDelivery", "CountsLateFrames")
# Each option is offered all of these, so that its range is known without asking how it is declared.
NUMBERS = "-300 -200 0 1e-9 0.05 0.1 0.999 1 2 100 150 3600 4096 1000000 1000000000 4294967296 1000000000000"
WORDS = (
    "af df auto mixed DF cpsat paper CPSAT csv jsonl report leave settings schedule gap "
    "request reply config scenario hybrid notice version thinned"
)
NEEDED_ARGUMENTS = {"solve": ["links.csv"], "bridge": ["--node", "ue1"], "mark": ["text"]}


def parameters(function):
    """Each parameter as text, in order, with a `*` before the name of one that is keyword-only."""
    described = []
    for each in inspect.signature(function).parameters.values():
        marks = {each.KEYWORD_ONLY: "*, ", each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}
        default = "" if each.default is each.empty else f"={each.default!r}"
        if inspect.isfunction(each.default):  # whose name is private
            default = "=<function>"
        described.append(marks.get(each.kind, "") + each.name + default)
    return described


def public_names(version):
    """Each module with the names in it that were public in this release."""
    return [pair for first, added in MADE_PUBLIC.items() if version in since(first) for pair in added.items()]


def python_names(version=LATEST):
    """The signature of each public function, class and method, and each class's other attributes."""
    signatures, attributes = {}, {}
    for module, names in public_names(version):
        for name in names:
            public, full_name = getattr(import_module(module), name), f"{module}.{name}"
            if name not in WITHOUT_CONSTRUCTOR:
                signatures[full_name] = parameters(public)
            if inspect.isclass(public):
                members = [member for member in dir(public) if not member.startswith("_")]
                attributes[full_name] = [member for member in members if not hasattr(OSError, member)]
                for member in members:
                    if inspect.isfunction(method := getattr(public, member)):
                        signatures[f"{full_name}.{member}"] = parameters(method)
    return {"signatures": signatures, "attributes": attributes}


def commands():
    """Each command by its name."""
    return typer.main.get_command(app).commands


def options(command):
    """A command's parameters: options by each of their flags, and arguments by their position."""
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    found = {f"argument {number}": each for number, each in enumerate(arguments, 1)}
    for each in command.params:
        if each.param_type_name == "option":
            found |= dict.fromkeys(each.opts + each.secondary_opts, each)
    return found


def accepts(command, flag, value):
    """Whether the command's parser takes this value. Nothing is run."""
    given = [f"{flag}={value}", *NEEDED_ARGUMENTS.get(command.name, [])] if flag[0] == "-" else ["--", value]
    try:
        command.make_context(command.name, given)
    except typer.BadParameter:
        return False
    return True


def describe_option(option):
    """What a caller can depend on, leaving out what is false or unset."""
    facts = {
        "required": option.required,
        "switch": getattr(option, "is_flag", False),
        "repeats": option.multiple or option.nargs == -1,
        "env": option.envvar,
    }
    facts = {name: fact for name, fact in facts.items() if fact}
    if option.default is not None and option.default is not False:
        facts["default"] = json.loads(json.dumps(option.default, default=str))
    return facts


def accepted_values(command, flag):
    """The choices that an option takes and the ends of its range, or just `any text`."""
    if accepts(command, flag, "any text"):
        return ["any text"]
    numbers = [number for number in NUMBERS.split() if accepts(command, flag, number)]
    return [word for word in WORDS.split() if accepts(command, flag, word)] + numbers[:1] + numbers[-1:]


def installed_blocks(folder):
    """What Companion reads of each block, by its id, once `relayd blocks` has put them into `folder`."""
    outcome = relayd("blocks", folder)
    assert outcome.code == 0, outcome.err
    blocks = [yaml.safe_load(file.read_text()) for file in sorted(folder.rglob("*.block.yml"))]
    return {block["id"]: block for block in blocks}


def describe_block(block):
    """What a saved flowgraph depends on."""
    parameters = {
        each["id"]: {"dtype": each["dtype"], "default": each.get("default", each.get("options", [""])[0])}
        | {"options": dict.fromkeys(each.get("options", []), True)}
        for each in block["parameters"]
    }
    described = {"parameters": parameters}
    for side in ("inputs", "outputs"):
        described[side] = {port["id"]: {"domain": port["domain"]} for port in block[side]}
    ports = [(side, port) for side in ("inputs", "outputs") for port in block[side]]
    return described | {
        "needed": [f"{side} {port['id']}" for side, port in ports if not port.get("optional")]
    }


def schema_fields():
    """Every field of `relayd schema` by its path, whatever the classes behind it are called."""
    fields = {}
    for subject, schema in json.loads(relayd("schema").out).items():
        _flatten(schema, subject, schema["$defs"], fields)
    return fields


def _flatten(node, path, definitions, fields):
    facts = fields.setdefault(path, {})
    if "$ref" in node:
        _flatten(definitions[node["$ref"].rpartition("/")[2]], path, definitions, fields)
    for alternative in node.get("anyOf", []):
        _flatten(alternative, path, definitions, fields)
    if "type" in node:
        facts["types"] = sorted({*facts.get("types", []), node["type"]})
    if "enum" in node:
        facts["choices"] = facts.get("choices", []) + node["enum"]
    for name in ("default", "minimum", "maximum", "minLength", "maxLength", "minItems", "maxItems"):
        if name in node:
            facts[name] = node[name]
    for name in ("exclusiveMinimum", "exclusiveMaximum", "pattern"):
        if name in node:
            facts.setdefault("other_limits", []).append(name)

    children = dict(node.get("properties", {}))
    if "type" in children:  # a kind of message
        path = f"{path}:{children.pop('type')['enum'][0]}"
        fields.setdefault(path, {})
    children |= {str(index): item for index, item in enumerate(node.get("prefixItems", []))}
    for name in ("items", "additionalProperties"):
        if isinstance(node.get(name), dict):
            children["*"] = node[name]
    for name, child in children.items():
        _flatten(child, f"{path}.{name}", definitions, fields)
        if name in node.get("required", []):
            fields[f"{path}.{name}"]["required"] = True
