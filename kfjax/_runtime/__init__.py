"""All that exists only because of XLA or the way JAX dispatches. Nothing here changes a result."""
