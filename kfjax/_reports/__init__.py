"""Plots, printed summaries and HTML."""
