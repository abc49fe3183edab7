"""`dump` and `load`. The manual describes the format."""
