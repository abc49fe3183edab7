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


# A number or an array, a `Fixed` one, or `None` for one that is left to `fit`.
Parameter = Any

# The value of a parameter that this instance of a model lacks. It has no leaves for `fit` to find.
ABSENT = ()


def parameter(constraint: Constraint | None = None, *, default: Parameter = None) -> Parameter:
    """Declare a field of a component, or of any Equinox module, as a parameter.

    The field takes a number or an array (its value, and where `fit` starts), `Fixed(value)`, or
    nothing, in which case `fit` picks a start.

    Args:
        constraint: The allowed values. By default, any real ones.
        default: The value if none is given.
    """
    metadata = {"constraint": constraint or Real()}
    return eqx.field(default=default, converter=_as_parameter, metadata=metadata)


def _as_parameter(value: Parameter) -> Parameter:
    if isinstance(value, Fixed | None) or is_absent(value):
        return value
    return as_array(value, "A parameter")


def is_absent(value: Parameter) -> bool:
    """Whether the model lacks this parameter, as an MA(1) lacks autoregressive coefficients."""
    return isinstance(value, tuple) and not value


def declared(module: Any) -> dict[str, Constraint]:
    """The fields of a module that were declared with `parameter`."""
    fields = dataclasses.fields(module) if dataclasses.is_dataclass(module) else ()
    return {f.name: f.metadata["constraint"] for f in fields if "constraint" in f.metadata}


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
        if getattr(module, field) is None:
            raise ValueError(
                f"{prefix}{field} has no value. Give one, as in {type(module).__name__}"
                f"({field}=...), or estimate it with kf.fit(model, y) and use the result's .model."
            )
