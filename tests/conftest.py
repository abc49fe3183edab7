import contextlib
import gc
import os
import sys
from pathlib import Path

import jax
import pytest

import kfjax
from tests import shapes

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
# Most of the suite's time goes into compiling, and this halves it.
jax.config.update("jax_disable_most_optimizations", True)
gc.set_threshold(200_000)  # Tracing makes many objects, and little garbage.
if jax.__version_info__ < (0, 11) and "fusion_emitters" not in os.environ.get("XLA_FLAGS", ""):
    os.environ["XLA_FLAGS"] = (
        os.environ.get("XLA_FLAGS", "") + " --xla_cpu_use_fusion_emitters=false"
    )


@pytest.fixture(scope="session", autouse=True)
def checked_shapes():
    if sys.version_info >= (3, 12):
        shapes.watch_package(kfjax)


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Kept programs go to a folder of this run, which its workers share."""
    folder = tmp_path_factory.getbasetemp()
    folder = (folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder))
        yield


@pytest.fixture
def compilations():
    """A context that lists what is lowered, in order to be compiled, within it."""

    @contextlib.contextmanager
    def record():
        names = []

        def listen(event, seconds, **details):
            if event.endswith("jaxpr_to_mlir_module_duration"):
                names.append(details["fun_name"])

        jax.monitoring.register_event_duration_secs_listener(listen)
        try:
            yield names
        finally:
            jax.monitoring.unregister_event_duration_listener(listen)

    return record


@pytest.fixture(scope="module", autouse=True)
def room_for_programs():
    """Each compiled kernel maps memory, and Linux allows a process 65,530 maps."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        from kfjax._estimation import monte_carlo
        from kfjax._runtime import programs

        programs.program.cache_clear()
        monte_carlo._compiled.cache_clear()
        jax.clear_caches()
        gc.collect()
