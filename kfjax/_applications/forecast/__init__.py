"""Automatic forecasts of many series."""
