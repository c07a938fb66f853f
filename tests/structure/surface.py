"""All that a release offers to programs, as a set of facts that a later one may only add to.

`python -m tests.structure.surface NAME` freezes this release's in released/NAME.txt.
"""

import inspect
import json
import sys
import tempfile
from enum import EnumType
from pathlib import Path
from typing import get_args

import typer.main
from pydantic import BaseModel

import bros_client
import bros_core
from bros_client._cli import app
from service._grpc.schema import POOL
from testing.deployment import Deployment

RELEASED = Path(__file__).with_name("released")
_PROSE = {"description", "summary", "title", "examples", "version"}
_SETS = {"enum", "required", "tags"}


def rest(value, path="REST"):
    if isinstance(value, dict) and value:
        for key, item in value.items():
            if key not in _PROSE or path.endswith(" properties"):
                yield from rest(item, f"{path} {key}")
    elif isinstance(value, list) and path.rpartition(" ")[2] in _SETS:
        yield from (f"{path} has {item}" for item in value)
    elif isinstance(value, list) and value:
        for item in value:
            name = (item.get("name") or item.get("type", "")) if isinstance(item, dict) else ""
            yield from rest(item, f"{path} [{name}]")
    else:
        yield f"{path} = {json.dumps(value)}"


def grpc():
    def messages(described):
        for message in described.values():
            for field in message.fields:
                kind = field.message_type or field.enum_type
                form = kind.full_name if kind else field.type, field.is_repeated, field.has_presence
                yield f"gRPC {field.full_name} = {field.number} {form}"
            yield from messages(message.nested_types_by_name)

    for file in map(POOL.FindFileByName, ["bros/v1/spec.proto", "bros/v1/bros.proto"]):
        yield from messages(file.message_types_by_name)
        for enum in file.enum_types_by_name.values():
            yield from (f"gRPC {enum.full_name}.{v.name} = {v.number}" for v in enum.values)
        for call in (m for service in file.services_by_name.values() for m in service.methods):
            streams = call.client_streaming, call.server_streaming
            yield f"gRPC {call.full_name} {call.input_type.name} {call.output_type.name} {streams}"


def choices(annotation):
    if isinstance(annotation, EnumType):
        return [each.value for each in annotation]
    return [value for inner in get_args(annotation) for value in choices(inner)]


def commands(command, path="bros"):
    yield f"command {path}"
    declared = inspect.signature(command.callback).parameters if command.callback else {}
    for each in command.params:
        own = declared[each.name]
        default = "required" if own.default is own.empty else own.default
        for flag in each.opts:
            yield f"command {path} {flag} = {default} {each.envvar}"
            yield from (f"command {path} {flag} takes {value}" for value in choices(own.annotation))
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def python(value, path):
    yield f"Python {path}"
    if inspect.isclass(value) and issubclass(value, BaseModel):
        yield from (f"Python {path}.{name}" for name in value.model_fields)
    elif inspect.isclass(value):
        ours = [kind for kind in value.__mro__ if kind.__module__.startswith("bros_")]
        yield from (
            f"Python {path} is a {k.__name__}" for k in value.__mro__ if k.__name__[0] != "_"
        )
        for name in {name for kind in ours for name in vars(kind)} - {"__weakref__"}:
            if not name.startswith("_") or name == "__init__":
                yield from python(getattr(value, name), f"{path}.{name}")
    elif inspect.isfunction(value):
        for place, each in enumerate(inspect.signature(value).parameters.values()):
            where = place if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.name
            default = "" if each.default is each.empty else each.default
            yield f"Python {path}({each.name}) {where} {getattr(default, '__name__', default)}"


def facts():
    with tempfile.TemporaryDirectory() as folder, Deployment(Path(folder)) as deployment:
        deployment.serve("--workers", 0)
        found = set(rest(json.loads(deployment.get("/openapi.json"))))
    for package in (bros_core, bros_client):
        for name in package.__all__:
            found.update(python(getattr(package, name), f"{package.__name__}.{name}"))
    return {fact.strip() for fact in (*found, *grpc(), *commands(typer.main.get_command(app)))}


if __name__ == "__main__":
    RELEASED.mkdir(exist_ok=True)
    (RELEASED / f"{sys.argv[1]}.txt").write_text("".join(f"{fact}\n" for fact in sorted(facts())))
