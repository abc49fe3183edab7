"""The method that a fit takes when it is given none."""

import numpy as np
from jaxtyping import Array

from kfjax._core.family import family_in
from kfjax._core.model import Model
from kfjax._core.problem import as_columns, make_problem
from kfjax._estimation.coordinates import Coordinates
from kfjax._kernels.chandrasekhar_method import Chandrasekhar
from kfjax._kernels.method import DEFAULT, Method
from kfjax._runtime.programs import inspected

_SHORTEST = 1800  # No model pays on a shorter series, so it is spared the look.


def choose_method(method: Method, model: Model, y: Array | np.ndarray) -> Method:
    """`Chandrasekhar` where it applies and pays, if the method is `fit`'s own default."""
    if method is not DEFAULT or y.ndim not in (1, 2) or len(y) < _SHORTEST or family_in(model):
        return method
    faster = Chandrasekhar(strict=False).for_data(y)
    return faster if _pays(faster, model, y) else method


@inspected
def _pays(method: Chandrasekhar, model: Model, y: Array) -> bool:
    try:
        return method.pays(
            make_problem(Coordinates.around(model, as_columns(y)).template, y).system
        )
    except ValueError:  # The fit will say what is wrong.
        return False
