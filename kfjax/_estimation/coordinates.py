"""A model's parameters as one vector of free coordinates."""

import functools
import itertools
import operator
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from kfjax._components.arma_constraints import Location
from kfjax._core.component import Component, Sum, Tree, parts_of
from kfjax._core.constraints import Constraint, Real, Variance
from kfjax._core.family import Family, family_in
from kfjax._core.guesses import step_variance
from kfjax._core.model import Model, StateSpace
from kfjax._core.nonlinear import NonlinearStateSpace
from kfjax._core.parameters import (
    ABSENT,
    Fixed,
    PartlyFixed,
    declared,
    is_fixed,
    is_missing,
    unwrap,
)
from kfjax._core.problem import in_dtype
from kfjax._runtime.derivatives import frozen


class Slot(NamedTuple):
    """Where a parameter sits in a model."""

    name: str
    leaf: int  # its number among the leaves, where `None` and `Fixed` count as leaves
    constraint: Constraint
    fixed: bool
    owner: Any
    field: str
    held: tuple[bool, ...] = ()  # for each element, if only some are fixed

    @property
    def is_location(self) -> bool:
        """Whether it is a mean, a drift or a weight, which moves `y` and not its covariance."""
        return isinstance(self.constraint, Location)

    def moving(self, elements: Any) -> Any:
        """Of something with an entry for each coordinate, those that are not held, flat."""
        return elements[np.flatnonzero(~np.array(self.held))] if self.held else elements.ravel()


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
        is_data |= any(
            isinstance(owner, NonlinearStateSpace) and name not in ("transition", "observation")
            for owner, name in zip(owners, (getattr(x, "name", "") for x in path), strict=True)
        )
        if constraint or (not is_data and (is_fixed(leaf) or _is_float(leaf))):
            held = leaf.held if isinstance(leaf, PartlyFixed) else ()
            slot = (index, constraint or Real(), is_fixed(leaf) and not held, owners[-1], names[-1])
            found.append(Slot(".".join(names), *slot, held))
    return found


def check_has_parameters(model: Model) -> None:
    """Raise if the model is only matrices."""
    if isinstance(model, StateSpace):
        raise ValueError(
            "A StateSpace has no parameters to fit. Use components, or an Equinox module whose "
            "fields are the parameters and whose state_space() method builds the StateSpace."
        )


def _is_float(leaf: Any) -> bool:
    return isinstance(leaf, float) or eqx.is_inexact_array(leaf)


def _signal(family: Family, y: Array) -> Array:
    """The rough signal, from which the other components take their starts."""
    if y.shape[1] != 1 or ((own := family.explanatory_series()) and len(own[1]) != len(y)):
        return y  # The filter will say which shapes clash.
    starts, given = family.start(y), values(family)
    missing = {
        x.name: starts.get(x.field, step_variance(y))
        for x in slots(family)
        if given[x.name] is None
    }
    family = in_dtype(unwrap(with_numbers(family, missing)), y.dtype)  # type: ignore[assignment]
    return family.unexplained(jnp.where(jnp.isnan(y), y, family.rough_signal(y[:, 0])[:, None]))


def _advice(model: Model, found: list[Slot], y: Array) -> tuple[Callable[[Slot, str], Any], Array]:
    """What an owner's `start` or `scales` method says of a slot, and what owners leave of `y`."""
    owners, before = {id(slot.owner): slot.owner for slot in found}, {}
    if (family := family_in(model)) is not None:
        before[id(family)], y = family.unexplained(y), _signal(family, y)
    for key, owner in owners.items():
        if (
            isinstance(owner, Component)
            and owner is not family
            and (rest := owner.unexplained(y)) is not y
        ):
            before[key], y = y, rest

    @functools.cache
    def ask(key: int, name: str) -> dict[str, Array]:
        hook = getattr(owners[key], name, None)
        return hook(before.get(key, y)) if callable(hook) else {}

    return lambda slot, name: ask(id(slot.owner), name).get(slot.field), y


def _times(value: Array | Fixed, factor: Array) -> Array | Fixed:
    return jax.tree.map(lambda x: jnp.asarray(x, factor.dtype) * factor, value)


def _from_free(pieces: list[tuple[Slot, Array]], scales: tuple[Array, ...]) -> list[Array]:
    """Each parameter's value. Single variances are mapped together, to leave less to compile."""
    free = [(slot.constraint, x, scale) for (slot, x), scale in zip(pieces, scales, strict=True)]
    is_single = [kind == Variance() and x.shape == scale.shape == () for kind, x, scale in free]
    singles = [x[1:] for x in itertools.compress(free, is_single)]
    found: Any = iter(singles and Variance().from_free(*map(jnp.stack, zip(*singles, strict=True))))
    return [
        next(found) if single else kind.from_free(x, scale)
        for single, (kind, x, scale) in zip(is_single, free, strict=True)
    ]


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
        to the size of the data together. Only what is held or is no parameter has derivatives.
        """
        leaves, tree = jax.tree.flatten(model, is_leaf)
        found = slots(model := frozen(model))
        advice, y = _advice(model, found, frozen(y))

        def guess_at(slot: Slot) -> Any:
            own = advice(slot, "start")
            return step_variance(y) if own is None and slot.constraint.is_variance else own

        variances = [slot for slot in found if slot.constraint.is_variance]
        given = [slot for slot in variances if leaves[slot.leaf] is not None]
        if relative and given:
            sizes = values(model, given)
            ratios = [jnp.max(sizes[s.name]).astype(y.dtype) / jnp.max(guess_at(s)) for s in given]
            if len(given) < len(variances) and not any(slot.fixed for slot in given):
                ratios.append(jnp.ones((), y.dtype))
            unit = jnp.max(jnp.array(ratios))
            for slot in given:
                leaves[slot.leaf] = _times(leaves[slot.leaf], jnp.where(unit > 0, 1 / unit, 1))

        scales = []
        for slot in (slot for slot in found if not slot.fixed):
            own, scale = leaves[slot.leaf], advice(slot, "scales")
            guess = guess_at(slot) if is_missing(own) or scale is None else None
            if is_missing(own) and guess is None:
                raise ValueError(
                    f"{slot.name} has no starting value. Give it one, or define start(self, y) "
                    f"on {type(slot.owner).__name__} to pick one from the data."
                )
            start = jnp.asarray(guess if own is None else unwrap(own), y.dtype)
            if slot.held and own.missing:
                start = jnp.where(np.array(own.missing), jnp.asarray(guess, y.dtype), start)
            leaves[slot.leaf] = PartlyFixed(start, slot.held) if slot.held else frozen(start)
            start = frozen(start)
            guess = start if guess is None else jnp.asarray(guess, y.dtype)
            scale = slot.constraint.scale(start, guess) if scale is None else scale
            scales.append(jnp.asarray(scale, y.dtype))
        return Coordinates(jax.tree.unflatten(tree, leaves), tuple(scales))

    @property
    def free_slots(self) -> list[Slot]:
        """The parameters that are not fixed."""
        return [slot for slot in slots(self.template) if not slot.fixed]

    def centred(self, y: Array) -> tuple["Coordinates", Array]:
        """The same likelihood, with the starts of means and weights moved from the model into `y`.

        A mean that is far larger than the noise has too few digits left for a search's last steps.
        """
        (leaves, tree), scales = jax.tree.flatten(self.template, is_leaf), list(self.scales)
        parts = parts_of(self.template).values() if isinstance(self.template, Component) else ()
        for index, slot in enumerate(self.free_slots if family_in(self.template) is None else ()):
            if not (slot.is_location and any(slot.owner is part for part in parts)):
                continue
            if (intercept := slot.owner.state_space().observation_intercept) is None:
                continue
            scales[index] = scales[index].at[0].add(-unwrap(leaves[slot.leaf]))
            leaves[slot.leaf] = zero = jax.tree.map(jnp.zeros_like, leaves[slot.leaf])
            without = eqx.tree_at(operator.attrgetter(slot.field), slot.owner, zero).state_space()
            shift = jnp.atleast_2d(jnp.nan_to_num(intercept - without.observation_intercept))
            y = (y.reshape(len(y), -1) - shift.astype(y.dtype)).reshape(y.shape)
        return Coordinates(jax.tree.unflatten(tree, leaves), tuple(scales)), y

    def _starts(self) -> list[tuple[Slot, Array, Array]]:
        """Each free parameter with its starting value and its scale."""
        leaves = jax.tree.leaves(self.template, is_leaf)
        each = zip(self.free_slots, self.scales, strict=True)
        return [(slot, frozen(unwrap(leaves[slot.leaf])), scale) for slot, scale in each]

    def start(self) -> Float[Array, " free"]:
        """The coordinates of the starting values."""
        starts = [slot.moving(slot.constraint.to_free(*x)) for slot, *x in self._starts()]
        return ravel_pytree(starts)[0]

    def pieces(self, vector: Float[Array, " free"]) -> list[tuple[Slot, Array]]:
        """Each free parameter with its share of the vector, among those of its held elements."""
        end, found = 0, []
        for slot, like, scale in self._starts():
            if slot.held:
                like = slot.constraint.to_free(like, scale)
            elif not (slot.constraint.elementwise or slot.constraint == Variance()):
                like = jax.eval_shape(functools.partial(slot.constraint.to_free, like, scale))
            share = vector[end : (end := end + like.size - sum(slot.held))]
            if slot.held:
                share = like.at[np.flatnonzero(~np.array(slot.held))].set(share)
            found.append((slot, share.reshape(like.shape)))
        return found

    def model(self, vector: Float[Array, " free"], factor: Array | None = None) -> Model:
        """The model at these coordinates, with every variance multiplied by `factor`."""
        leaves, tree = jax.tree.flatten(self.template, is_leaf)
        pieces = self.pieces(vector)
        for (slot, _), value in zip(pieces, _from_free(pieces, self.scales), strict=True):
            if slot.held:
                value = jnp.where(np.array(slot.held), leaves[slot.leaf].value, value)
            leaves[slot.leaf] = PartlyFixed(value, slot.held) if slot.held else value
        for slot in slots(self.template):
            if factor is not None and slot.constraint.is_variance:
                leaves[slot.leaf] = _times(leaves[slot.leaf], factor)
        return jax.tree.unflatten(tree, leaves)

    def onto_boundary(self, vector: Float[Array, " free"]) -> Float[Array, " free"]:
        """The vector, with each coordinate that is near an edge moved onto it."""
        moved = [slot.moving(slot.constraint.onto_boundary(x)) for slot, x in self.pieces(vector)]
        return jnp.concatenate([vector[:0], *moved])

    def near_boundary(self, vector: Float[Array, " free"]) -> Bool[Array, " free"]:
        """Which coordinates are on an edge, or next to one that cannot be reached."""
        flags = [slot.moving(slot.constraint.near_boundary(x)) for slot, x in self.pieces(vector)]
        return jnp.concatenate([jnp.zeros(0, bool), *flags])


def values(model: Model, chosen: list[Slot] | None = None) -> dict[str, Array]:
    """The values of the parameters, or of the chosen ones, by name."""
    leaves: list = [None if is_missing(x) else unwrap(x) for x in jax.tree.leaves(model, is_leaf)]
    return {slot.name: leaves[slot.leaf] for slot in (slots(model) if chosen is None else chosen)}


def completed(model: Model, y: Float[Array, "time series"]) -> Model:
    """The model, at its start if any parameter has no value."""
    is_whole = all(value is not None for value in values(model).values())
    return model if is_whole else Coordinates.around(model, y).template


def with_values(model: Tree, source: Model) -> Tree:
    """The model with the parameters of another version of it, such as one for other times."""
    (leaves, tree), theirs = jax.tree.flatten(model, is_leaf), jax.tree.leaves(source, is_leaf)
    for own, other in zip(slots(model), slots(source), strict=True):  # type: ignore[arg-type]
        leaves[own.leaf] = theirs[other.leaf]
    return jax.tree.unflatten(tree, leaves)


def with_numbers(model: Model, numbers: dict[str, Any]) -> Model:
    """The model with these values, by name, in the places of its parameters."""
    return versions(model, [numbers])[0]


def versions(model: Model, points: Iterable[dict[str, Any]]) -> list[Model]:
    """The model `with_numbers` from each point."""
    (leaves, tree), names = jax.tree.flatten(model, is_leaf), {x.leaf: x.name for x in slots(model)}
    put = lambda numbers: [numbers.get(names.get(i), x) for i, x in enumerate(leaves)]
    return [jax.tree.unflatten(tree, put(numbers)) for numbers in points]


def all_fixed(model: Model, absent: Any = ABSENT) -> Model:
    """The model with each parameter held at its value, and `absent` for one that has none."""
    leaves, tree = jax.tree.flatten(model, is_leaf)
    for slot in slots(model):
        if not slot.fixed:
            value = leaves[slot.leaf]
            leaves[slot.leaf] = absent if value is None else Fixed(unwrap(value))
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
