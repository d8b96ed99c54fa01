"""Print what a program may rely on: `surface.py MODULE...`, given the public modules.

The answer is `{area: {thing: {part: {trait: value}}}}`. A thing is such as a function or a command,
and a part is one of its parameters or flags. A later version may add things, optional parts and
`choices`. All else must stay.
"""

import dataclasses
import enum
import inspect
import json
import sys
import typing
from importlib import import_module
from importlib.metadata import entry_points

from pydantic import BaseModel
from typer.main import get_command

SETTINGS = {
    "federation.toml": ("sumcast.config.federation", "FederationFile"),
    "agent.toml": ("sumcast_agent.config", "AgentConfig"),
    "coordinator.toml": ("sumcast_coordinator.config", "CoordinatorConfig"),
}
"""The class behind each file. These are internal: if one moves, look for it in both places."""


def plain(value):
    """A default as JSON, free of addresses and of the names of internal classes."""
    if isinstance(value, enum.Enum):
        return value.value
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return str(value) if hasattr(value, "__fspath__") else "an object"


def parameters(function):
    parts = {}
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            parts[each.kind.description] = {}
            continue
        traits = (
            {"required": True} if each.default is each.empty else {"default": plain(each.default)}
        )
        if each.kind is not each.KEYWORD_ONLY:
            traits["place"] = place
        if each.kind is not each.POSITIONAL_ONLY:
            traits["by name"] = True
        parts[each.name] = traits
    return parts


def is_ours(value):
    return getattr(value, "__module__", "").startswith("sumcast")


def python(name, value):
    """A function or class, with the classes that it returns, whose own names are not public."""
    if inspect.isfunction(value):
        yield name, parameters(value)
        result = inspect.signature(value).return_annotation
        if inspect.isclass(result) and is_ours(result):
            yield f"{name}(…)", {member: {} for member in members(result)}
    elif inspect.isclass(value):
        yield name, parameters(value.__init__) if is_ours(value.__init__) else {}
        bases = [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
        yield f"{name}'s bases", {base: {} for base in bases}
        yield f"{name}'s members", {member: {} for member in members(value)}
        for member in members(value):
            method = getattr(value, member, None)
            if inspect.isfunction(method) and is_ours(method):
                yield f"{name}.{member}", parameters(method)
    else:
        yield name, {}


def members(cls):
    fields = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    return [name for name in [*dir(cls), *fields] if not name.startswith("_")]


def commands(name, command):
    parts = {}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        traits = {"required": True} if each.required else {"default": plain(each.default)}
        traits["values"] = "none" if getattr(each, "is_flag", False) else each.nargs
        if each.multiple:
            traits["repeats"] = True
        if choices := choices_of(typing.get_type_hints(command.callback)[each.name]):
            traits["choices"] = choices
        if each in arguments:
            parts[f"argument {arguments.index(each) + 1}"] = traits
        else:
            parts |= dict.fromkeys([*each.opts, *each.secondary_opts], traits)
    yield name, parts
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", subcommand)


def leaves(annotation):
    """The types and literal values inside an annotation."""
    inner = typing.get_args(annotation)
    return [leaf for each in inner for leaf in leaves(each)] if inner else [annotation]


def choices_of(annotation):
    """The words that a `Literal` or an enumeration allows."""
    choices = []
    for leaf in leaves(annotation):
        if isinstance(leaf, str):
            choices.append(leaf)
        elif isinstance(leaf, enum.EnumType):
            choices += plain(list(leaf))
    return choices


def settings(name, model):
    parts = {}
    for key, field in model.model_fields.items():
        if field.is_required():
            parts[key] = {"required": True}
        else:
            parts[key] = {"default": plain(field.get_default(call_default_factory=True))}
        if choices := choices_of(field.annotation):
            parts[key]["choices"] = choices
        for leaf in leaves(field.annotation):
            if inspect.isclass(leaf) and issubclass(leaf, BaseModel):
                yield from settings(f"{name} {key}", leaf)
    yield name, parts


def messages(descriptors):
    for message in descriptors:
        parts = {}
        for field in message.fields:
            named = field.message_type or field.enum_type
            parts[field.name] = {
                "number": field.number,
                "type": named.full_name if named else field.type,
                "repeated": field.is_repeated,
                "oneof": field.containing_oneof and field.containing_oneof.name,
            }
        yield message.full_name, parts
        yield from messages(message.nested_types)
        yield from enums(message.enum_types)


def enums(descriptors):
    for each in descriptors:
        yield each.full_name, {value.name: {"number": value.number} for value in each.values}


def services(descriptors):
    for service in descriptors:
        parts = {}
        for method in service.methods:
            parts[method.name] = {
                "takes": [method.input_type.full_name, method.client_streaming],
                "gives": [method.output_type.full_name, method.server_streaming],
            }
        yield service.full_name, parts


surface = {"python": {}, "commands": {}, "settings": {}, "wire": {}}
for module in map(import_module, sys.argv[1:]):
    for name in module.__all__:
        surface["python"].update(python(f"{module.__name__}.{name}", getattr(module, name)))
for point in entry_points(group="sumcast.commands"):
    surface["commands"].update(commands(f"sumcast {point.name}", get_command(point.load())))
for file, (module, name) in SETTINGS.items():
    surface["settings"].update(settings(file, getattr(import_module(module), name)))
contract = import_module("sumcast.v1.sumcast_pb2").DESCRIPTOR
surface["wire"].update(messages(contract.message_types_by_name.values()))
surface["wire"].update(enums(contract.enum_types_by_name.values()))
surface["wire"].update(services(contract.services_by_name.values()))
print(json.dumps(surface))
