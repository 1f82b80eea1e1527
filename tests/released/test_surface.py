"""What each release offered is still offered. Additions pass; a loss or a changed default fails.

Each snapshot is what this file prints when it is run as a script on that release. Never renew one.
"""

import dataclasses
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest
from typer import Context
from typer.main import get_command

import tnep_pp
from tnep_pp.cli import app

SNAPSHOTS = {"a25fe3a": "surface.json", "6b5cb97": "surface-6b5cb97.json"}
REQUIRED = "(required)"


def describe_call(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return {
        "positional": [p.name for p in plain if p.kind != p.KEYWORD_ONLY],
        "by_keyword": [p.name for p in plain if p.kind != p.POSITIONAL_ONLY],
        "variadic": [p.kind.name for p in parameters if p not in plain],
        "defaults": {p.name: REQUIRED if p.default is p.empty else repr(p.default) for p in plain},
    }


def describe_name(value):
    if not inspect.isclass(value):
        return describe_call(value)
    if issubclass(value, BaseException):
        return {"bases": [base.__name__ for base in value.__mro__]}
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    public = sorted(name for name in {*dir(value), *fields} if not name.startswith("_"))
    methods = [name for name in public if inspect.isroutine(getattr(value, name, None))]
    methods = [name for name in methods if callable(getattr(value, name))]
    return {
        **describe_call(value),
        "attributes": [name for name in public if name not in methods],
        "methods": {name: describe_call(getattr(value, name)) for name in methods},
    }


def choices(parameter, command):
    """Read from the help, because Typer's releases keep them in different places."""
    record = parameter.get_help_record(Context(command))
    listed = record and re.search(r"[\w-]+(\|[\w-]+)+", record[0])
    return listed[0].split("|") if listed else []


def describe_command(command):
    """Options go by flag and arguments by place, since users never type their names in the code."""
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    inputs = {f"argument {place}": p for place, p in enumerate(arguments, 1)}
    inputs |= {flag: p for p in command.params if p not in arguments for flag in (*p.opts, *p.secondary_opts)}
    return {
        "help": list(command.context_settings.get("help_option_names", [])),
        "defaults": {key: REQUIRED if p.required else repr(p.default) for key, p in inputs.items()},
        "values": {key: 0 if getattr(p, "is_flag", False) else p.nargs for key, p in inputs.items()},
        "repeatable": [key for key, p in inputs.items() if p.multiple],
        "choices": {key: found for key, p in inputs.items() if (found := choices(p, command))},
    }


def surface():
    root = get_command(app)
    commands = {"tnep-pp": root, **root.commands}
    return {
        "names": {name: describe_name(getattr(tnep_pp, name)) for name in tnep_pp.__all__},
        "commands": {name: describe_command(command) for name, command in commands.items()},
    }


def losses(old, new, where=""):
    """Each way in which what worked with `old` could fail, or mean something else, with `new`."""
    key = where.rpartition("/")[2]
    if isinstance(old, dict):
        for name in old:
            if name not in new:
                yield f"{where}/{name} is gone"
            elif not (key == "defaults" and old[name] == REQUIRED):
                yield from losses(old[name], new[name], f"{where}/{name}")
        if key == "defaults":
            added = [name for name in new if name not in old]
            yield from (f"{where}/{name} is new and required" for name in added if new[name] == REQUIRED)
    elif isinstance(old, list) and key != "positional":
        yield from (f"{where} lost {item}" for item in old if item not in new)
    elif old != (new[: len(old)] if key == "positional" else new):
        yield f"{where} was {old} and is {new}"


@pytest.fixture(scope="module", params=SNAPSHOTS)
def released(request):
    return json.loads(Path(__file__).with_name(SNAPSHOTS[request.param]).read_text(encoding="utf-8"))


def test_names_and_commands_keep_their_arguments_and_defaults(released):
    now = surface()
    assert [loss for part in now for loss in losses(released[part], now[part], part)] == []


def test_names_import_from_the_modules_that_held_them(released):
    for name, modules in released["modules"].items():
        for module in modules:
            assert getattr(import_module(module), name) is getattr(tnep_pp, name), f"{module}.{name}"


@pytest.mark.parametrize(
    ("changed", "is_loss"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0, **rest: None, False),
        (lambda a=0, b=1, c=2, **rest: None, False),
        (lambda a, *, c=2, **rest: None, True),
        (lambda a, b=5, *, c=2, **rest: None, True),
        (lambda a, b, *, c=2, **rest: None, True),
        (lambda a, d=0, b=1, *, c=2, **rest: None, True),
        (lambda a, *, b=1, c=2, **rest: None, True),
        (lambda a, /, b=1, *, c=2, **rest: None, True),
        (lambda a, b=1, *, c=2, d, **rest: None, True),
        (lambda a, b=1, *, c=2: None, True),
    ],
)
def test_the_comparison_tells_additions_from_losses(changed, is_loss):
    before = describe_call(lambda a, b=1, *, c=2, **rest: None)
    assert bool(list(losses(before, describe_call(changed)))) == is_loss


if __name__ == "__main__":
    homes = {name: {tnep_pp._HOMES[name], getattr(tnep_pp, name).__module__} for name in tnep_pp.__all__}
    print(json.dumps({**surface(), "modules": {name: sorted(homes[name]) for name in homes}}, indent=1))
