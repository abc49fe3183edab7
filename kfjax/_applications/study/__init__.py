"""The simulation study of Monsell (1983)."""
