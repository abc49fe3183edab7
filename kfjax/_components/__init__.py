"""Parts of a model that add with `+`, and calendar regressors."""
