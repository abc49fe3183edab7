"""Estimators that revise their coefficients with each observation, for series and for streams."""

from kfjax._estimation.adaptive.estimator import Estimator, RunningEstimate
from kfjax._estimation.adaptive.least_squares import RecursiveLeastSquares
from kfjax._estimation.adaptive.triangular import TriangularVARMA
from kfjax._estimation.adaptive.varma import VARMA

__all__ = ["VARMA", "RunningEstimate", "Estimator", "RecursiveLeastSquares", "TriangularVARMA"]
