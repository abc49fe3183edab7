"""Running the examples of a Markdown page as its reader would."""

import contextlib
import re
import sys
import types
from pathlib import Path

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

ROOT = Path(__file__).parent.parent
_BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_JAX_DEFAULTS = {
    "jax_enable_x64": False,
    "jax_numpy_rank_promotion": "allow",
    "jax_numpy_dtype_promotion": "standard",
}


def examples(page):
    """The page's python blocks, each after enough blank lines to keep its line numbers."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, block.start(1)) + block[1] for block in _BLOCK.finditer(text)
    ]


@contextlib.contextmanager
def running(page, folder):
    """Run the examples from top to bottom in the folder, and give the module that they make.

    JAX has its default settings at the start, keeps the page's within the context, and gets ours
    back at the end.
    """
    module, ours = types.ModuleType("page"), dict(jax.config.values)
    try:
        for name, value in _JAX_DEFAULTS.items():
            jax.config.update(name, value)
        sys.modules[module.__name__] = module  # Dataclasses look their module up.
        with contextlib.chdir(folder):
            for example in examples(page):
                exec(compile(example, page, "exec"), vars(module))
            yield module
    finally:
        del sys.modules[module.__name__]
        for name, value in ours.items():
            if jax.config.values[name] != value:
                jax.config.update(name, value)
        reset_cache()
