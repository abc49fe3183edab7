"""Each chooses a model, analyses the data with it, and adds its own tables, words and plots."""
