"""From any model to its matrices, with what is known of their make-up."""

from typing import NamedTuple

from jaxtyping import Array

from kfjax._core.component import Component, sized_parts
from kfjax._core.family import Family, family_in
from kfjax._core.merge import merge
from kfjax._core.model import Model, StateSpace, check_shapes
from kfjax._core.nonlinear import NonlinearStateSpace, skeleton
from kfjax._core.parameters import check_given, unwrap
from kfjax._core.sparsity import Sparsity, patterns_of
from kfjax._kernels.structure import Structure


class Part(NamedTuple):
    """Where a component sits in the whole."""

    name: str
    states: range
    noises: range


class Resolved(NamedTuple):
    """A model's matrices, with what is known of their make-up."""

    model: StateSpace
    sparsity: Sparsity
    parts: tuple[Part, ...]
    intercepts: tuple[Array | None, ...]  # of each part's observation equation
    family: Family | None = None
    nonlinear: NonlinearStateSpace | None = None  # `model` then has its noise and its start


def built(model: Model) -> StateSpace | Component | NonlinearStateSpace:
    """What a model stands for. A user's `state_space` may return components, for their names."""
    if isinstance(model, type):
        raise ValueError(f"model is the class {model.__name__}. Call it: {model.__name__}().")
    while not isinstance(model, StateSpace | Component | NonlinearStateSpace):
        if not hasattr(model, "state_space"):
            raise ValueError(
                "model must be a kf.StateSpace, a component, or a module with a state_space() "
                f"method that returns one of those, not {type(model).__name__}."
            )
        check_given(model, "")
        model = unwrap(model).state_space()
    return model


class Whole(Component):
    """A model's matrices as one component, so that others can be added to it."""

    matrices: StateSpace
    name = "model"

    def build(self) -> StateSpace:
        return self.matrices


def as_component(model: Model) -> Component:
    """Any model whose parameters all have values, as a component."""
    model = built(model)
    return model if isinstance(model, Component) else Whole(model.state_space())


def resolve(model: Model, steps: int | None = None) -> Resolved:
    """Build the matrices."""
    model = built(model)
    if isinstance(model, StateSpace):
        check_shapes(model)
        return Resolved(unwrap(model), Sparsity.of([patterns_of(model)]), (), ())
    if isinstance(model, NonlinearStateSpace):
        dense = Sparsity(Structure(), Structure(), tuple(range(len(model.initial.mean))))
        return Resolved(skeleton(unwrap(model)), dense, (), (), nonlinear=unwrap(model))

    spaces, patterns, parts = {}, [], []
    states = noises = range(0)
    for name, component in sized_parts(model, steps).items():
        spaces[name] = matrices = component.state_space()
        hints = component.transition_pattern(), component.selection_pattern()
        patterns.append(patterns_of(matrices, *hints))
        states = range(states.stop, states.stop + matrices.transition.shape[-1])
        noises = range(noises.stop, noises.stop + matrices.state_cov.shape[-1])
        parts.append(Part(name, states, noises))
    intercepts = tuple(matrices.observation_intercept for matrices in spaces.values())
    family = unwrap(family_in(model))
    return Resolved(merge(spaces), Sparsity.of(patterns), tuple(parts), intercepts, family)
