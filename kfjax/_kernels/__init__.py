"""Step algebra and the scans around it. Needs JAX alone."""
