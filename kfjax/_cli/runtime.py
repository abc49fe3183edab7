"""What surrounds every command: JAX's settings, and errors and warnings as plain messages."""

import functools
import sys
import warnings
from collections.abc import Callable
from typing import Any

import typer

from kfjax._cli.progress import showing_progress

_shown: list[str] = []


def warnings_so_far() -> list[str]:
    """The warnings that the running command has printed, for its report."""
    return list(_shown)


def _show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if category is UserWarning and str(message) not in _shown:
        _shown.append(str(message))
        print(f"Warning: {message}", file=sys.stderr)


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """The command in float64, with a user's mistake ending in one message and exit code 1."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        _shown.clear()
        with warnings.catch_warnings(), showing_progress():
            import jax

            from kfjax._files.terms import as_command

            jax.config.update("jax_enable_x64", True)
            warnings.showwarning = _show
            warnings.simplefilter("always", UserWarning)
            warnings.filterwarnings("ignore", ".*persistent compilation cache")
            try:
                with as_command():
                    return command(**arguments)
            except (ValueError, OSError) as error:
                message = str(error)
            except MemoryError:
                message = "There is not enough memory. Use a shorter series or a smaller model."
        print(f"Error: {message}", file=sys.stderr)
        raise typer.Exit(1)

    return run
