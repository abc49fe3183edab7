"""Data on the one time axis, and `Analysis` with its checks, report and storage."""
