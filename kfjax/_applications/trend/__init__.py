"""Trend analysis, after Visser (2004)."""
