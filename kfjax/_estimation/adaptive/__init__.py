"""Estimators that revise their coefficients with each observation."""
