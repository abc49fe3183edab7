"""Differentiable state-space models for JAX."""
