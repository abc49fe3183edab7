import jax

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
# Most of the suite's time goes into compiling, and this halves it.
jax.config.update("jax_disable_most_optimizations", True)
