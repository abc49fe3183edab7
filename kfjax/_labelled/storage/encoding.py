"""From models and results to a tree of plain data, and back. Classes go by name alone."""

import dataclasses
import importlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np

from kfjax._components.decomposition import CanonicalPart
from kfjax._components.periods import Periods
from kfjax._core.collapse import Collapsed
from kfjax._core.factor import FactorPlus
from kfjax._core.parameters import PartlyFixed
from kfjax._estimation.arima_orders import Candidate, Selection
from kfjax._estimation.coordinates import Coordinates
from kfjax._estimation.fit_many import SharedFit
from kfjax._estimation.objective import Likelihood
from kfjax._estimation.result import Optimum
from kfjax._labelled.records import STORED
from kfjax._labelled.storage.labels import BUILDERS, taken_apart
from kfjax._runtime.frames import is_key

_INNER = Periods, FactorPlus, PartlyFixed, Coordinates, SharedFit, Likelihood, Optimum
STORED.update({x.__name__: x for x in (*_INNER, CanonicalPart, Candidate, Collapsed, Selection)})


class CannotOpen(ValueError):
    """A file that is sound, but cannot be opened here. The message follows the file's name."""


def _own_class(name: str) -> type | None:
    package = importlib.import_module("kfjax")
    found = getattr(package, name) if name in package.__all__ else STORED.get(name)
    return found if isinstance(found, type) and _fields(found) is not None else None


def _fields(cls: type) -> dict[str, str] | None:
    """For each name in a file, the field. A leading underscore is no part of the format."""
    names = getattr(cls, "_fields", None)
    if dataclasses.is_dataclass(cls):
        names = [field.name for field in dataclasses.fields(cls)]
    if names is None:
        return None
    return {x if x.lstrip("_") in names else x.lstrip("_"): x for x in names}


class Encoder:
    """Gathers the arrays, to which the tree refers by number."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []

    def encode(self, x: Any) -> Any:
        """JSON's own values stand for themselves, and `{kind: content}` for all else."""
        if isinstance(x, np.ndarray | np.generic | jax.Array) and not isinstance(x, str):
            return self._array(x)
        if isinstance(x, float) and not math.isfinite(x):
            return {"float": str(x)}
        if x is None or isinstance(x, bool | int | float | str):
            return x
        if type(x) in (list, tuple):
            items = list(map(self.encode, x))
            return items if isinstance(x, list) else {"tuple": items}
        if isinstance(x, Mapping):
            return {"dict": [[self.encode(key), self.encode(value)] for key, value in x.items()]}
        if found := taken_apart(x):
            return {found[0]: self.encode(found[1])}
        if (fields := _fields(type(x))) is not None:
            return self._record(x, fields)
        if callable(x) and getattr(x, "__name__", "<").isidentifier():
            return {"function": x.__name__}
        raise ValueError(
            f"kf.dump cannot store a {getattr(x, '__name__', type(x).__name__)}. It stores "
            "numbers, text, arrays, containers, dataclasses, Equinox modules and named functions."
        )

    def _array(self, x: Any) -> dict:
        if isinstance(x, jax.core.Tracer):
            raise ValueError("kf.dump cannot store traced values. Call it outside jit and vmap.")
        if is_key(x):
            return {"key": self.encode([jax.random.key_data(x), str(jax.random.key_impl(x))])}
        if x.dtype.kind not in "biufcmM":
            raise ValueError(f"kf.dump cannot store an array of type {x.dtype}. Convert it.")
        self.arrays.append(np.asarray(x))
        kind = "array" if isinstance(x, np.ndarray) else "scalar"
        return {"jax" if isinstance(x, jax.Array) else kind: len(self.arrays) - 1}

    def _record(self, x: Any, fields: dict[str, str]) -> dict:
        cls = type(x)
        name = next((name for name, known in STORED.items() if known is cls), cls.__name__)
        if (is_ours := _own_class(name) is cls) != cls.__module__.startswith("kfjax."):
            raise ValueError(
                f"kf.dump stores models, fits and labelled results, and not a {cls.__name__}. "
                "Store its arrays, or the model and the data that it comes from."
            )
        state = x.__getstate__() if is_ours else None
        state = state if isinstance(state, dict) else {}
        values = {key: state.get(field, getattr(x, field)) for key, field in fields.items()}
        content = {key: self.encode(value) for key, value in values.items()}
        return {"record": [f"kfjax.{name}" if is_ours else name, content]}


@dataclasses.dataclass(frozen=True)
class Decoder:
    """`array` gives an array by its number. `classes` has the caller's own, by name."""

    array: Callable[[int], np.ndarray]
    classes: Mapping[str, Any]

    def decode(self, tree: Any) -> Any:
        """The reverse of `Encoder.encode`."""
        if isinstance(tree, list):
            return list(map(self.decode, tree))
        if not isinstance(tree, dict):
            return tree
        ((kind, content),) = tree.items()
        match kind:
            case "float":
                return float(content)
            case "tuple":
                return tuple(self.decode(content))
            case "dict":
                return dict(self.decode(content))
            case "array" | "scalar":
                return self.array(content)[... if kind == "array" else ()]
            case "jax":  # One that JAX would now round stays a NumPy array.
                array = self.array(content)
                fits = jax.dtypes.canonicalize_dtype(array.dtype) == array.dtype
                return jax.device_put(array) if fits else array
            case "key":
                data, kind_of_key = self.decode(content)
                return jax.random.wrap_key_data(data, impl=kind_of_key)
            case "function":
                return self._supplied(content)
            case "record":
                return self._record(*content)
        return BUILDERS[kind](*self.decode(content))

    def _supplied(self, name: str) -> Any:
        if name not in self.classes:
            raise CannotOpen(
                f"needs {name[:60]}, which is not part of kfjax. Define or import it, and give it "
                f"as in kf.load(path, classes=[{name[:60]}])."
            )
        return self.classes[name]

    def _record(self, name: str, content: dict) -> Any:
        is_ours = name.startswith("kfjax.")
        cls: Any = _own_class(name.removeprefix("kfjax.")) if is_ours else self._supplied(name)
        if cls is None:
            raise CannotOpen(
                f"names {name[:60]!r}, which this kfjax lacks. It is damaged, or later."
            )
        fields = _fields(cls) or {}
        values = {fields.get(key, key): self.decode(value) for key, value in content.items()}
        if not dataclasses.is_dataclass(cls):
            return cls(**values)
        for field in dataclasses.fields(cls):
            if field.name not in values and field.default is not dataclasses.MISSING and is_ours:
                values[field.name] = field.default
        if set(values) != set(fields.values()):
            odd = min(set(values) ^ set(fields.values()))
            if is_ours:
                raise ValueError(f"the fields of {name} differ in {odd!r}")
            raise CannotOpen(
                f"holds a {name} whose fields differ in {odd!r} from those of the class."
            )
        return _assembled(cls, values, is_ours)


def _assembled(cls: Any, values: dict[str, Any], is_ours: bool) -> Any:
    """Set the fields, as JAX does when it rebuilds a pytree.

    A model's constructor would refuse the NaN of a failed fit and the extra axis of a batch. Its
    values are checked when it is used.
    """
    thing = object.__new__(cls)
    for name, value in values.items():
        object.__setattr__(thing, name, value)
    if is_ours and not isinstance(thing, eqx.Module) and hasattr(cls, "__post_init__"):
        thing.__post_init__()
    return thing
