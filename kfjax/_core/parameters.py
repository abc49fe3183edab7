"""Declaring which fields of a model are parameters, and holding some of them fixed."""

import dataclasses
from typing import Any, TypeVar

import equinox as eqx
import jax
from jaxtyping import Array, ArrayLike

from kfjax._core.arrays import as_array, concrete
from kfjax._core.constraints import Constraint, Real

Tree = TypeVar("Tree")


class Fixed(eqx.Module):
    """A parameter that `fit` leaves at this value."""

    value: Array

    def __init__(self, value: ArrayLike | list) -> None:
        self.value = as_array(value, "A fixed value")


class PartlyFixed(Fixed):
    """What a list such as `[0.3, Fixed(0.1), None]` becomes. `value` has zero for a `None`."""

    held: tuple[bool, ...] = eqx.field(static=True)
    missing: tuple[bool, ...] = eqx.field(static=True)

    def __init__(
        self, value: Array, held: tuple[bool, ...], missing: tuple[bool, ...] = ()
    ) -> None:
        self.value, self.held, self.missing = value, held, missing if any(missing) else ()


# A number or an array, a `Fixed` one, or `None` for one that is left to `fit`.
Parameter = Any

# The value of a parameter that this instance of a model lacks. It has no leaves for `fit` to find.
ABSENT = ()


def parameter(constraint: Constraint | None = None, *, default: Parameter = None) -> Parameter:
    """Declare a field of a component, or of any Equinox module, as a parameter.

    The field takes a number or an array (its value, and where `fit` starts), `Fixed(value)`, or
    nothing, in which case `fit` picks a start. A list may mix the three, if the constraint is
    `elementwise`.

    Args:
        constraint: The allowed values. By default, any real ones.
        default: The value if none is given.
    """
    metadata = {"constraint": constraint or Real()}
    return eqx.field(default=default, converter=as_parameter, metadata=metadata)


def as_parameter(value: Parameter, name: str = "A parameter") -> Parameter:
    """The value in the form that a field holds."""
    if isinstance(value, Fixed | None) or is_absent(value):
        return value
    if not (isinstance(value, list | tuple) and any(map(is_fixed, value))):
        return as_array(value, name)
    array = as_array([0.0 if x is None else unwrap(x) for x in value], name)
    if all(held := tuple(map(is_fixed, value))):
        return Fixed(array)
    if array.ndim != 1:
        raise ValueError(f"{name} has shape {array.shape}, so it can only be fixed as a whole.")
    return PartlyFixed(array, held, tuple(x is None for x in value))


def is_missing(value: Parameter) -> bool:
    """Whether the value, or an element of it, is left to `fit`."""
    return value is None or (isinstance(value, PartlyFixed) and bool(value.missing))


def is_absent(value: Parameter) -> bool:
    """Whether the model lacks this parameter, as an MA(1) lacks autoregressive coefficients."""
    return isinstance(value, tuple) and not value


def declared(module: Any) -> dict[str, Constraint]:
    """The fields of a module that were declared with `parameter`."""
    fields = dataclasses.fields(module) if dataclasses.is_dataclass(module) else ()
    found = {f.name: f.metadata["constraint"] for f in fields if "constraint" in f.metadata}
    if chosen := getattr(type(module), "chosen_constraints", None):  # Equinox is slow to bind it.
        found |= chosen(module)
    for field, constraint in found.items():
        if isinstance(getattr(module, field), PartlyFixed) and not constraint.elementwise:
            raise ValueError(
                f"Single elements of {field} cannot be fixed, as it is a "
                f"{type(constraint).__name__}. Fix all of it, with kf.Fixed([...]), or none."
            )
    return found


def is_fixed(node: Any) -> bool:
    """Whether a node of a pytree is a `Fixed`."""
    return isinstance(node, Fixed)


def unwrap(tree: Tree) -> Tree:
    """The tree with each `Fixed` replaced by its value."""
    return jax.tree.map(lambda x: x.value if is_fixed(x) else x, tree, is_leaf=is_fixed)


def check_values(module: Any, prefix: str) -> None:
    """Raise if a parameter that is given, and concrete, breaks its constraint."""
    for field, constraint in declared(module).items():
        value = unwrap(getattr(module, field))
        if value is not None and (values := concrete(value)) is not None:
            constraint.check(prefix + field, values)


def check_given(module: Any, prefix: str) -> None:
    """Raise if a parameter has been left out."""
    for field in declared(module):
        if is_missing(getattr(module, field)):
            raise ValueError(
                f"{prefix}{field} has no value. Give one, as in {type(module).__name__}"
                f"({field}=...), or estimate it with kf.fit(model, y) and use the result's .model."
            )
