"""Components, and sums of them."""

import abc
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax._core.constraints import Constraint
from kfjax._core.merge import merge
from kfjax._core.model import StateSpace, length
from kfjax._core.parameters import Tree, check_given, check_values, unwrap


class Component(eqx.Module):
    """A part of a model. Components add with `+`, and their contributions to `y` add too.

    A subclass sets `name`, declares its parameters with `parameter`, and defines `build`. Its other
    arrays are data, which `fit` leaves alone. The remaining methods are optional: those up to
    `for_length` serve the filter and `fit`, and the later ones serve `analyze`. Set
    `scalable = True` if its covariances are proportional to its variances, to shorten the search.
    """

    if TYPE_CHECKING:

        @property
        def name(self) -> str:
            """What parameters, tables and plots call it."""

    else:
        name: eqx.AbstractVar[str]

    # True if multiplying all its variance parameters by a number multiplies all its covariances,
    # the initial one too, by that number. `fit` can then concentrate that number out.
    scalable: ClassVar[bool] = False

    is_gaussian: ClassVar[bool] = True  # false for a `Family`

    def __check_init__(self) -> None:
        check_values(self, f"{self.name}.")

    @abc.abstractmethod
    def build(self) -> StateSpace:
        """The component's matrices. Each parameter is an array here, also if it is `Fixed`."""

    def start(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        """Starting values from the data, by field name. A variance has a default.

        `y` may be traced, and may end in extra rows of NaN.
        """
        return {}

    def scales(self, y: Float[Array, "time series"]) -> dict[str, Array]:
        """The `scale` for a parameter's constraint, by field name, where the default is poor."""
        return {}

    def unexplained(self, y: Float[Array, "time series"]) -> Float[Array, "time series"]:
        """What it leaves of `y` at its start, for the other components to take theirs from."""
        return y

    def chosen_constraints(self) -> dict[str, Constraint]:
        """By field name, the constraints that take the place of the declared ones."""
        return {}

    def transition_pattern(self) -> np.ndarray | None:
        """The transition, with NaN for each entry that depends on a parameter or on time.

        The filter skips its zeros. A transition that is a NumPy constant needs no pattern.
        """
        return None

    def selection_pattern(self) -> np.ndarray | None:
        """Likewise for the selection. The gradient skips the states that get no noise."""
        return None

    def shortest_series(self) -> int:
        """The fewest times, from the first observation to the last, that `fit` can work with."""
        return 0

    def for_length(self, steps: int) -> "Component":
        """The component for this many times, if it can continue itself, as a calendar can."""
        return self

    def on_time_axis(self, axis: Any) -> "Component":
        """The component with a row for each time of a `TimeAxis`, which may run past the data."""
        return self.for_length(len(axis))

    def row_times(self) -> Any:
        """The time of each of its rows, if it was given any. They are checked against `y`."""
        return None

    def explanatory_series(self) -> tuple[tuple[str, ...], Float[Array, "time column"]] | None:
        """The names and the values of the series that it reads, if there are any.

        `analyze` matches them to the data by `row_times`, and takes later values by these names.
        """
        return None

    def with_explanatory_series(self, values: Float[ArrayLike, "time column"]) -> "Component":
        """The component on other rows of its `explanatory_series`, in which NaN marks a gap."""
        raise TypeError(f"{type(self).__name__} has to define with_explanatory_series(values).")

    def reported_quantities(self) -> dict[str, int | Sequence[float]]:
        """What to report besides its effect on `y`: a state, or a factor for each of its states.

        A row of such factors for each series gives each its own quantity.
        One that is named `"weight"` or `"weight_..."` is listed and tested among the weights.
        """
        return {}

    def element_names(self, field: str, series: tuple[str, ...]) -> Sequence[str] | None:
        """For the elements of a parameter, in C order. `series` has the names of the data."""
        return None

    def in_words(self) -> str:
        """What a summary calls it when it describes the model."""
        return self.name

    def state_space(self) -> StateSpace:
        """The model's matrices, with the states in the order of the sum."""
        check_given(self, f"{self.name}.")
        return unwrap(self).build()

    def __add__(self, other: "Component") -> "Sum":
        if not isinstance(other, Component):
            return NotImplemented
        return Sum((*parts_of(self).values(), *parts_of(other).values()))

    def __radd__(self, other: int) -> "Component":
        """Lets the built-in `sum` add up a list of components."""
        return self if isinstance(other, int) and other == 0 else NotImplemented


class Sum(Component):
    """What `+` makes of components. `model["trend"]` gives one of them.

    If names repeat, the second is known as `name_2`, and so on.
    """

    parts: tuple[Component, ...]
    name = "sum"

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parts, in order."""
        return distinct_names(self.parts)

    def __getitem__(self, name: str) -> Component:
        return parts_of(self)[check_name(name, self.names)]

    def build(self) -> StateSpace:
        if not all(part.is_gaussian for part in self.parts):
            raise ValueError(
                "A model with a family is more than its matrices. Use the sum itself, also as what "
                "the state_space() of your own module returns."
            )
        return merge({name: part.state_space() for name, part in sized_parts(self).items()})

    def for_length(self, steps: int) -> "Sum":
        return Sum(tuple(sized_parts(self, steps).values()))


def distinct_names(parts: Iterable[Component]) -> tuple[str, ...]:
    """The names of these components, numbered where they repeat."""
    names: list[str] = []
    for part in parts:
        options = (f"{part.name}_{n}" if n > 1 else part.name for n in range(1, len(names) + 2))
        names.append(next(name for name in options if name not in names))
    return tuple(names)


def _is_part(node: Any) -> bool:
    return isinstance(node, Component) and not isinstance(node, Sum)


def parts_in(model: Any) -> list[Component]:
    """The components that any model is or holds."""
    return list(filter(_is_part, jax.tree.leaves(model, _is_part)))


def with_parts(model: Tree, parts: Iterable[Component]) -> Tree:
    """The model, with these in the places of `parts_in(model)`."""
    new = iter(parts)
    return jax.tree.map(lambda x: next(new) if _is_part(x) else x, model, is_leaf=_is_part)


def parts_of(model: Component) -> dict[str, Component]:
    """The components in a model, by name."""
    if isinstance(model, Sum):
        return dict(zip(model.names, model.parts, strict=True))
    return {model.name: model}


def sized_parts(model: Component, steps: int | None = None) -> dict[str, Component]:
    """The components for this many times; by default for as many as the longest of them covers."""
    parts = parts_of(model)
    if steps is None and len(parts) > 1:
        steps = max(length(part.state_space()) or 0 for part in parts.values())
    return {name: part.for_length(steps) if steps else part for name, part in parts.items()}


def check_name(name: str, names: tuple[str, ...]) -> str:
    """The name, if it is one of a model's."""
    if name not in names:
        choice = f"Choose from {', '.join(names)}" if names else "This model is not made of any"
        raise ValueError(f"There is no component named {name!r}. {choice}.")
    return name
