"""The public names and signatures, and the direction of imports between layers."""

import ast
import dataclasses
import enum
import inspect
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import typer

import kfjax as kf
from kfjax._cli.main import app

PINNED = Path(__file__).with_name("public_api.txt")
LAYERS = [
    "_runtime",
    "_kernels",
    "_core",
    "_components",
    "_estimation",
    "_labelled",
    "_files",
    "_applications",
    "_cli",
]
FIRST_LAYER = {"optax": "_estimation", "typer": "_cli"}
FIRST_LAYER |= dict.fromkeys(["pandas", "matplotlib", "jinja2"], "_labelled")
SOURCE = sorted(Path(kf.__file__).parent.rglob("*.py"))


def signature(function):
    def plain(parameter):
        return parameter.replace(annotation=parameter.empty)

    parameters = inspect.signature(function).parameters.values()
    public = [plain(p) for p in parameters if p.name != "self" and not p.name.startswith("_")]
    return re.sub(r" at 0x\w+", "", str(inspect.Signature(public)))


def members(cls):
    """Fields, properties and methods."""
    found = {f.name: None for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    for base in reversed(cls.__mro__):
        found |= vars(base) if base.__module__.startswith("kfjax") else {}
    return {k: v for k, v in sorted(found.items()) if k[0] != "_"}


def own_members(cls):
    """Less those that a public base class accounts for, unless they are pinned here already."""
    public = [b for b in cls.__mro__[1:] if b.__name__ in kf.__all__ + kf.adaptive.__all__]
    inherited = {name for base in public for name in members(base)}
    pinned = re.findall(rf"^kf\.{cls.__name__}\.(\w+)", PINNED.read_text(), re.MULTILINE)
    return {k: v for k, v in members(cls).items() if k not in inherited or k in pinned}


def describe(name, thing):
    if inspect.ismodule(thing):
        for inner in thing.__all__:
            yield from describe(f"{name}.{inner}", getattr(thing, inner))
    elif isinstance(thing, enum.EnumType):
        yield from (f"{name}.{member.name} = {member.value}" for member in thing)
    elif inspect.isclass(thing):
        yield name + signature(thing.__init__)
        for member, value in own_members(thing).items():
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


def test_the_layers_are_all_there_is():
    folders = {path.relative_to(SOURCE[0].parent).parts[0] for path in SOURCE}
    assert {name for name in folders if not name.endswith(".py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up(layer):
    for path in (Path(kf.__file__).parent / layer).rglob("*.py"):
        for top, *rest in imported(path):
            needs = rest[0] if top == "kfjax" else FIRST_LAYER.get(top, LAYERS[0])
            assert needs in LAYERS[: LAYERS.index(layer) + 1], f"{path} imports {top}.{rest}"
            assert "_src" not in rest
            assert top != "kfjax" or not rest[-1].startswith("_"), f"{path} imports {rest[-1]}"


def test_a_private_member_is_read_only_in_the_module_that_defines_it():
    for path in SOURCE:
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        own = {"_replace", "_asdict", "_make", "_getframe", "_repr_html_"}  # not ours, and public
        for node in nodes:
            if isinstance(node, ast.ClassDef):
                own |= {x.name for x in node.body if isinstance(x, ast.FunctionDef)}
                own |= {x.target.id for x in node.body if isinstance(x, ast.AnnAssign)}
        reads = [x for x in nodes if isinstance(x, ast.Attribute) and re.match("_[a-z]", x.attr)]
        own |= {x.attr for x in reads if ast.unparse(x.value) == "self"}
        assert not [f"{path}:{x.lineno}" for x in reads if x.attr not in own]


if __name__ == "__main__":
    PINNED.write_text("\n".join([*public_api(), ""]))


def test_the_tests_check_annotated_shapes():
    from kfjax._runtime.products import cross

    wrong = np.ones((2, 3)), np.ones((1, 3))  # They broadcast, so nothing else objects.
    if sys.version_info < (3, 12):
        assert cross(wrong[0], wrong[0]).shape == (3, 3)
    else:
        with pytest.raises(TypeError, match="of (cross|matmul) is no"):
            cross(*wrong)
