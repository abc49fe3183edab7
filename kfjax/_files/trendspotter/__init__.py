"""The files of TrendSpotter (Visser, 2004, RIVM)."""
