"""Calendar adjustment with constant or moving daily weights, after Monsell (1983)."""
