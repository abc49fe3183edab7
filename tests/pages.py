"""Running the examples of a Markdown page as its reader would.

A `text` block right after a `python` block is what that example prints. The two have to agree but
for white space, and `...` stands for any text. So examples print rounded numbers.
"""

import contextlib
import doctest
import io
import re
import sys
import types
from pathlib import Path

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

ROOT = Path(__file__).parent.parent
_BLOCK = re.compile(r"^```python\n(.*?)^```$(?:\s*^```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
_JAX_DEFAULTS = {
    "jax_enable_x64": False,
    "jax_numpy_rank_promotion": "allow",
    "jax_numpy_dtype_promotion": "standard",
}


def examples(page):
    """Each python block, after enough blank lines to keep its line numbers, and any output."""
    text = page.read_text(encoding="utf-8")
    return [
        ("\n" * text.count("\n", 0, block.start(1)) + block[1], block[2])
        for block in _BLOCK.finditer(text)
    ]


def _run(page, code, shown, names):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(compile(code, page, "exec"), names)
    printed, flags = output.getvalue(), doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    if shown is not None and not doctest.OutputChecker().check_output(shown, printed, flags):
        raise AssertionError(f"{page.name} shows\n{shown}but its example prints\n{printed}")


@contextlib.contextmanager
def running(page, folder, until=None):
    """Run the examples from top to bottom in the folder, and give the module that they make.

    JAX has its default settings at the start, keeps the page's within the context, and gets ours
    back at the end. With `until`, it stops after the example that defines that name.
    """
    module, ours = types.ModuleType("page"), dict(jax.config.values)
    try:
        for name, value in _JAX_DEFAULTS.items():
            jax.config.update(name, value)
        sys.modules[module.__name__] = module  # Dataclasses look their module up.
        with contextlib.chdir(folder):
            for code, shown in examples(page):
                _run(page, code, shown, vars(module))
                if until in vars(module):
                    break
            yield module
    finally:
        del sys.modules[module.__name__]
        for name, value in ours.items():
            if jax.config.values[name] != value:
                jax.config.update(name, value)
        reset_cache()
