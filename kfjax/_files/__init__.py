"""Bytes to a labelled table."""
