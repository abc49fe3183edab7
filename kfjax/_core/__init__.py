"""The model, its start, the verbs and their results."""
