"""The method that a fit takes when it is given none."""

import functools

import jax
import numpy as np
from jaxtyping import Array

from kfjax._core.model import Model
from kfjax._core.problem import as_columns, pose
from kfjax._core.verbs import DEFAULT
from kfjax._estimation.coordinates import Coordinates
from kfjax._kernels.chandrasekhar_method import Chandrasekhar
from kfjax._kernels.method import Method
from kfjax._runtime.calls import Frame, take_apart

_SHORTEST = 1800  # No model pays on a shorter series, so it is spared the look.


def choose_method(method: Method, model: Model, y: Array | np.ndarray) -> Method:
    """`Chandrasekhar` where it applies and pays, if the method is `fit`'s own default."""
    if method is not DEFAULT or y.ndim not in (1, 2) or len(y) < _SHORTEST:
        return method
    faster = Chandrasekhar(strict=False).for_data(y)
    frame, arrays = take_apart((model, y))
    shapes = tuple((np.shape(x), jax.dtypes.result_type(x)) for x in arrays)
    return faster if _pays(faster, frame, shapes) else method


@functools.lru_cache(maxsize=256)
def _pays(method: Chandrasekhar, frame: Frame, shapes: tuple) -> bool:
    found = []

    def look(arrays: list) -> None:
        model, y = frame.filled(arrays)
        found.append(method.pays(pose(Coordinates.around(model, as_columns(y)).template, y).system))

    try:
        jax.eval_shape(look, [jax.ShapeDtypeStruct(*shape) for shape in shapes])
    except ValueError:  # The fit will say what is wrong.
        return False
    return found[0]
