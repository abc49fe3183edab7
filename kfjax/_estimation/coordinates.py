"""A model's parameters as one vector of free coordinates."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from kfjax._core.component import Component, Sum, Tree
from kfjax._core.constraints import Constraint, Real
from kfjax._core.guesses import step_variance
from kfjax._core.model import Model, StateSpace
from kfjax._core.parameters import ABSENT, Fixed, declared, is_fixed


class Slot(NamedTuple):
    """Where a parameter sits in a model."""

    name: str
    leaf: int  # its number among the leaves, where `None` and `Fixed` count as leaves
    constraint: Constraint
    fixed: bool
    owner: Any
    field: str


def is_leaf(node: Any) -> bool:
    """Whether a node holds the place of a parameter that is left out or `Fixed`."""
    return node is None or is_fixed(node)


def slots(model: Model) -> list[Slot]:
    """The declared parameters, and the other floats outside components and `StateSpace`s."""
    found = []
    for index, (path, leaf) in enumerate(jax.tree.flatten_with_path(model, is_leaf)[0]):
        names, owners, node = [], [], model
        for key in path:
            label = next(
                getattr(key, kind) for kind in ("name", "key", "idx") if hasattr(key, kind)
            )
            owners.append(node)
            names.append(str(label))
            node = getattr(node, label) if hasattr(key, "name") else node[label]  # type: ignore[index]
            if len(owners) > 1 and isinstance(owners[-2], Sum):
                names[-2:] = [owners[-2].names[label]]
        if isinstance(model, Component) and not isinstance(model, Sum):
            names.insert(0, model.name)
        holder = next((x for x in reversed(owners) if isinstance(x, eqx.Module)), None)
        constraint = declared(owners[-1]).get(names[-1]) if owners else None
        is_data = isinstance(holder, Component) or any(isinstance(x, StateSpace) for x in owners)
        if constraint or (not is_data and (is_fixed(leaf) or _is_float(leaf))):
            slot = (index, constraint or Real(), is_fixed(leaf), owners[-1], names[-1])
            found.append(Slot(".".join(names), *slot))
    return found


def _is_float(leaf: Any) -> bool:
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)


def _advice(owner: Any, y: Array) -> tuple[dict[str, Array], ...]:
    """What a module's `start` and `scales` methods say, if it has them."""
    hooks = (getattr(owner, name, None) for name in ("start", "scales"))
    return tuple(hook(y) if callable(hook) else {} for hook in hooks)


def _times(value: Array | Fixed, factor: Array) -> Array | Fixed:
    return jax.tree.map(lambda x: jnp.asarray(x, factor.dtype) * factor, value)


class Coordinates(eqx.Module):
    """The map from a vector to models. `template` has each free parameter at its start."""

    template: Model
    scales: tuple[Array, ...]  # of the free parameters

    @staticmethod
    def around(
        model: Model, y: Float[Array, "time series"], relative: bool = False
    ) -> "Coordinates":
        """Start where the user said, and elsewhere where the data suggest.

        If variances are `relative` to a factor that is concentrated out, the given ones are brought
        to the size of the data together.
        """
        leaves, tree = jax.tree.flatten(model, is_leaf)
        found = slots(model)
        advice = {id(slot.owner): slot.owner for slot in found}
        advice = {key: _advice(owner, y) for key, owner in advice.items()}
        guesses = {slot.name: advice[id(slot.owner)][0].get(slot.field) for slot in found}
        variances = [slot for slot in found if slot.constraint.is_variance]
        guesses |= {slot.name: step_variance(y) for slot in variances if guesses[slot.name] is None}
        given = [slot for slot in variances if leaves[slot.leaf] is not None]
        if relative and given:
            sizes = values(model, given)
            ratios = [
                jnp.max(sizes[s.name]).astype(y.dtype) / jnp.max(guesses[s.name]) for s in given
            ]
            if len(given) < len(variances) and not any(slot.fixed for slot in given):
                ratios.append(jnp.ones((), y.dtype))
            unit = jnp.max(jnp.array(ratios))
            for slot in given:
                leaves[slot.leaf] = _times(leaves[slot.leaf], jnp.where(unit > 0, 1 / unit, 1))

        scales = []
        for slot in (slot for slot in found if not slot.fixed):
            guess, scale = guesses[slot.name], advice[id(slot.owner)][1].get(slot.field)
            start = guess if leaves[slot.leaf] is None else leaves[slot.leaf]
            if start is None:
                raise ValueError(
                    f"{slot.name} has no starting value. Give it one, or define start(self, y) "
                    f"on {type(slot.owner).__name__} to pick one from the data."
                )
            leaves[slot.leaf] = start = jnp.asarray(start, y.dtype)
            guess = start if guess is None else jnp.asarray(guess, y.dtype)
            scale = slot.constraint.scale(start, guess) if scale is None else scale
            scales.append(jnp.asarray(scale, y.dtype))
        return Coordinates(jax.tree.unflatten(tree, leaves), tuple(scales))

    @property
    def free_slots(self) -> list[Slot]:
        """The parameters that are not fixed."""
        return [slot for slot in slots(self.template) if not slot.fixed]

    def _starts(self) -> list[Array]:
        leaves = jax.tree.leaves(self.template, is_leaf)
        return [
            slot.constraint.to_free(leaves[slot.leaf], scale)
            for slot, scale in zip(self.free_slots, self.scales, strict=True)
        ]

    def start(self) -> Float[Array, " free"]:
        """The coordinates of the starting values."""
        return ravel_pytree(self._starts())[0]

    def pieces(self, vector: Float[Array, " free"]) -> list[tuple[Slot, Array]]:
        """Each free parameter with its share of the vector."""
        shapes = [x.shape for x in jax.eval_shape(self._starts)]
        ends = np.cumsum([0] + [int(np.prod(shape)) for shape in shapes]).tolist()
        shares = [
            vector[a:b].reshape(shape) for a, b, shape in zip(ends, ends[1:], shapes, strict=False)
        ]
        return list(zip(self.free_slots, shares, strict=True))

    def model(self, vector: Float[Array, " free"], factor: Array | None = None) -> Model:
        """The model at these coordinates, with every variance multiplied by `factor`."""
        leaves, tree = jax.tree.flatten(self.template, is_leaf)
        for (slot, share), scale in zip(self.pieces(vector), self.scales, strict=True):
            leaves[slot.leaf] = slot.constraint.from_free(share, scale)
        for slot in slots(self.template):
            if factor is not None and slot.constraint.is_variance:
                leaves[slot.leaf] = _times(leaves[slot.leaf], factor)
        return jax.tree.unflatten(tree, leaves)

    def onto_boundary(self, vector: Float[Array, " free"]) -> Float[Array, " free"]:
        """The vector, with each coordinate that is near an edge moved onto it."""
        moved = [slot.constraint.onto_boundary(x).ravel() for slot, x in self.pieces(vector)]
        return jnp.concatenate([vector[:0], *moved])

    def near_boundary(self, vector: Float[Array, " free"]) -> Bool[Array, " free"]:
        """Which coordinates are on an edge, or next to one that cannot be reached."""
        flags = [slot.constraint.near_boundary(x).ravel() for slot, x in self.pieces(vector)]
        return jnp.concatenate([jnp.zeros(0, bool), *flags])


def values(model: Model, chosen: list[Slot] | None = None) -> dict[str, Array]:
    """The values of the parameters, or of the chosen ones, by name."""
    leaves = jax.tree.leaves(model, is_leaf)
    return {
        slot.name: leaf.value if isinstance(leaf := leaves[slot.leaf], Fixed) else leaf
        for slot in (slots(model) if chosen is None else chosen)
    }


def with_values(model: Tree, source: Model) -> Tree:
    """The model with the parameters of another version of it, such as one for other times."""
    (leaves, tree), theirs = jax.tree.flatten(model, is_leaf), jax.tree.leaves(source, is_leaf)
    for own, other in zip(slots(model), slots(source), strict=True):  # type: ignore[arg-type]
        leaves[own.leaf] = theirs[other.leaf]
    return jax.tree.unflatten(tree, leaves)


def with_numbers(model: Model, numbers: dict[str, Any]) -> Model:
    """The model with these values, by name, in the places of its parameters."""
    leaves, tree = jax.tree.flatten(model, is_leaf)
    for slot in slots(model):
        leaves[slot.leaf] = numbers.get(slot.name, leaves[slot.leaf])
    return jax.tree.unflatten(tree, leaves)


def all_fixed(model: Model, absent: Any = ABSENT) -> Model:
    """The model with each parameter held at its value, and `absent` for one that has none."""
    leaves, tree = jax.tree.flatten(model, is_leaf)
    for slot in slots(model):
        if not slot.fixed:
            leaves[slot.leaf] = absent if leaves[slot.leaf] is None else Fixed(leaves[slot.leaf])
    return jax.tree.unflatten(tree, leaves)


def elements(model: Model, series: tuple[str, ...] = ()) -> dict[str, list[str]]:
    """For each parameter that has a value, a name for each of its numbers."""
    found = {}
    for slot, value in zip(slots(model), values(model).values(), strict=True):
        if value is not None:
            names = getattr(slot.owner, "element_names", lambda *_: None)(slot.field, series)
            if not names or len(names) != np.size(value):
                names = [",".join(map(str, position)) for position in np.ndindex(np.shape(value))]
            found[slot.name] = [slot.name + f"[{x}]" * (np.ndim(value) > 0) for x in names]
    return found
