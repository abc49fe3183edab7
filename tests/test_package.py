"""The public names and signatures, and the direction of imports between layers."""

import ast
import dataclasses
import enum
import inspect
import re
from pathlib import Path

import pytest
import typer

import kfjax as kf
from kfjax._cli.main import app

PINNED = Path(__file__).with_name("public_api.txt")
LAYERS = {
    "_runtime": -1,
    "_kernels": 0,
    "_core": 1,
    "_components": 2,
    "_estimation": 3,
    "_analyses": 4,
    "_files": 5,
    "_reports": 5,
    "_cli": 6,
}
FIRST_LAYER = {"equinox": -1, "optax": 3, "pandas": 4, "matplotlib": 5, "jinja2": 5, "typer": 6}


def signature(function):
    def plain(parameter):
        return parameter.replace(annotation=parameter.empty)

    parameters = inspect.signature(function).parameters.values()
    public = [plain(p) for p in parameters if p.name != "self" and not p.name.startswith("_")]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(public)))


def members(cls):
    """Fields, properties and methods, less those that a public base class accounts for."""
    found = {f.name: None for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    for base in reversed(cls.__mro__):
        found |= vars(base) if base.__module__.startswith("kfjax") else {}
    public = [b for b in cls.__mro__[1:] if b.__name__ in kf.__all__ + kf.adaptive.__all__]
    inherited = {name for base in public for name in members(base)}
    return {k: v for k, v in sorted(found.items()) if k[0] != "_" and k not in inherited}


def describe(name, thing):
    if inspect.ismodule(thing):
        for inner in thing.__all__:
            yield from describe(f"{name}.{inner}", getattr(thing, inner))
    elif isinstance(thing, enum.EnumType):
        yield from (f"{name}.{member.name} = {member.value}" for member in thing)
    elif inspect.isclass(thing):
        yield name + signature(thing.__init__)
        for member, value in members(thing).items():
            yield f"{name}.{member}" + (signature(value) if inspect.isfunction(value) else "")
    else:
        yield name + signature(thing)


def public_api():
    yield from describe("kf", kf)
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            yield f"kfjax {name} {' '.join(option.opts + option.secondary_opts)}"


def test_the_public_api_is_the_pinned_one():
    """A released name has to keep working. After adding one, run `python -m tests.test_package`."""
    assert list(public_api()) == PINNED.read_text().splitlines()


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up(layer):
    paths = list((Path(kf.__file__).parent / layer).rglob("*.py"))
    assert paths
    for path in paths:
        for top, *rest in imported(path):
            needs = LAYERS.get(rest[0], 99) if top == "kfjax" else FIRST_LAYER.get(top, -1)
            assert needs <= LAYERS[layer], f"{path} imports {top}.{'.'.join(rest)}"
            assert "_src" not in rest


if __name__ == "__main__":
    PINNED.write_text("\n".join(public_api()) + "\n")
