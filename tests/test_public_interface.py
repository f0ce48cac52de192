"""What a release offered, every later one offers.

`python -m tests.test_public_interface` adds what is new to the record, and takes nothing out.
"""

import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path

import equinox as eqx
import pytest
import typer

from scorefit.cli import app
from scorefit.fitting.saving import codec

RECORD = Path(__file__).with_name("public_interface.json")
HOOKS = [
    f"__{name}__"
    for name in ["inputs", "solver", "bind", "encode", "features", "forecast", "advance", "summary"]
]
MODULES = ["", ".models", ".models.watershed", ".verification", ".io", ".datasets", ".xarray"]
MODULES += [".sklearn"]


def arguments(function, is_public=lambda name: True):
    """As in a `def`: `name` or `name=default`, with `*` before those passed only by keyword."""
    found = []
    for name, each in inspect.signature(function).parameters.items():
        if each.kind is each.KEYWORD_ONLY and not is_public(name):
            continue
        if each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL) and "*" not in found:
            found.append("*")
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            found.append("*..." if each.kind is each.VAR_POSITIONAL else "**...")
        elif each.default is each.empty:
            found += [name] * (name != "self")
        else:
            plain = isinstance(each.default, int | float | str | tuple | None)
            shown = repr(each.default) if plain else getattr(each.default, "__name__", "...")
            found.append(f"{name}={shown}")
    return found


def members(path, cls, public):
    """A class's arguments, fields and methods, less those that a public base has."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("scorefit")]
    text = "\n".join(base.__doc__ or "" for base in ours)

    def is_listed(name):
        return not name.startswith("_") and re.search(
            rf"`{name}[`=]|\n +(\w+, )*{name}(, \w+)*:", text
        )

    is_made_by_users = cls.__name__ in ("Fluxes", "Pace") or path == "scorefit.xarray.Forecast"
    is_made_by_users |= cls.__name__ in ("Inputs", "Solution", "Newton", "BFGS", "Descent")
    is_made_by_users |= issubclass(cls, eqx.Module) and not path.endswith("Result")
    taken = arguments(cls, is_listed) if is_made_by_users else []
    if cls.__name__ == "Solution":  # A named tuple cannot mark its private fields.
        taken = [each for each in taken if is_listed(each.partition("=")[0])]
    yield path, taken
    fields = {*getattr(cls, "__dataclass_fields__", ()), *getattr(cls, "_fields", ())}
    shown = [base for base in ours[1:] if base in public and base.__name__ != "Result"]
    inherited = {name for base in shown for name in dir(base)}
    for name in {*fields, *(name for base in ours for name in vars(base))} - inherited:
        each = inspect.getattr_static(cls, name, None)
        if name in fields:
            if is_listed(name) or name in (argument.partition("=")[0] for argument in taken):
                yield f"{path}.{name}", []
        elif isinstance(each, property) and not name.startswith("_"):
            yield f"{path}.{name}", []
        elif inspect.isroutine(getattr(cls, name, None)) and (name[0] != "_" or name in HOOKS):
            yield f"{path}.{name}", arguments(getattr(cls, name))


def exported():
    for path in [f"scorefit{module}" for module in MODULES]:
        module = importlib.import_module(path)
        for name in module.__all__:
            if inspect.ismodule(value := getattr(module, name)):
                yield from ((f"{path}.{name}.{n}", getattr(value, n)) for n in value.__all__)
            else:
                yield f"{path}.{name}", value


def flags(path, command):
    for name, part in getattr(command, "commands", {}).items():
        yield from flags(f"{path} {name}", part)
    for each in command.params:
        for flag in [*each.opts, *each.secondary_opts]:
            yield f"{path} {flag}", [] if each.required else [f"default={each.default}"]


def saved_fields(public):
    """Saved files name classes and all their fields, private ones too."""
    stored = [*codec._descendants(codec.Storable), *codec._descendants(eqx.Module)]
    for cls in stored:
        is_part = cls.__module__.startswith("scorefit") and issubclass(cls, codec.Storable)
        if (is_part or cls in public) and dataclasses.is_dataclass(cls):
            absent = dataclasses.MISSING
            fields = [
                field.name
                + "=" * (field.default is not absent or field.default_factory is not absent)
                for field in dataclasses.fields(cls)
            ]
            yield f"saved {cls.__name__}", ["*", *sorted(fields)]


def interface():
    found = dict(flags("scorefit", typer.main.get_command(app)))
    public, described = [value for _, value in exported() if isinstance(value, type)], []
    for path, value in exported():
        found[path] = arguments(value) if inspect.isroutine(value) else []
        if isinstance(value, type) and value not in described:
            found |= dict(members(path, value, public))
            described.append(value)
    return found | dict(saved_fields(public))


def accepts(now, then):
    """Whether every call that suited the arguments `then` means the same `now`."""
    places, old_places = (each[: [*each, "*"].index("*")] for each in (now, then))
    old_places = [each for each in old_places if each != "**..."]
    added = set(now) - set(then)
    return (
        places[: len(old_places)] == old_places
        and set(then) - {"*"} <= set(now)
        and all("=" in each or each.startswith("*") for each in added)
    )


@pytest.fixture(scope="module")
def both():
    return interface(), json.loads(RECORD.read_text("utf-8"))


def test_every_released_name_argument_and_flag_is_still_there(both):
    now, then = both
    assert [name for name in then if name not in now or not accepts(now[name], then[name])] == []


def test_the_record_has_all_that_is_public(both):
    now, then = both
    assert [name for name in now if now[name] != then.get(name)] == [], __doc__


@pytest.mark.parametrize(
    ("now", "compatible"),
    [
        ("x y=1 z=2 * seed=0 more=3", True),
        ("x y=1 seed=0", True),
        ("x * y=1 seed=0", False),
        ("x z=2 y=1 * seed=0", False),
        ("x y=1 * seed=1", False),
        ("x y=1 * seed=0 needed", False),
        ("x y=1", False),
    ],
)
def test_a_break_is_noticed(now, compatible):
    assert accepts(now.split(), ["x", "y=1", "*", "seed=0"]) is compatible


if __name__ == "__main__":
    record = json.loads(RECORD.read_text("utf-8"))
    record |= {k: v for k, v in interface().items() if accepts(v, record.get(k, v))}
    lines = [f" {json.dumps(name)}: {json.dumps(record[name])}" for name in sorted(record)]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
