"""The public names of the further methods, and of factors."""

NAMES = {
    "SquareRoot": "kfjax._kernels.root_methods",
    "Hessenberg": "kfjax._kernels.root_methods",
    "Parallel": "kfjax._kernels.parallel",
    "Factor": "kfjax._core.factor",
    "ObserverForm": "kfjax._core.observer",
    "HessenbergUpdate": "kfjax._core.observer",
    "observer_form": "kfjax._core.observer",
    "hessenberg_update": "kfjax._core.observer",
}
