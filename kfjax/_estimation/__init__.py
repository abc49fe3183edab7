"""Maximum likelihood, batches, hypothesis tests and adaptive estimators."""
