"""The trend analysis as TrendSpotter (Visser, 2004, RIVM) asks for it and writes it."""
