"""Checks the jaxtyping annotations of kfjax's functions whenever a test calls them.

It watches through `sys.monitoring`, which came with Python 3.12, so that no function is wrapped.
NumPy's arrays and JAX's stand for each other here: it is shapes and kinds of number that count.
"""

import contextlib
import functools
import importlib
import inspect
import itertools
import pkgutil
import re
import sys
import types
import typing

import jaxtyping

_TOOL = 4
_annotations, _arguments = {}, {}


def watch_package(package):
    for found in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        module = importlib.import_module(found.name)
        own = [x for x in vars(module).values() if getattr(x, "__module__", "") == found.name]
        members = [x for owner in own if inspect.isclass(owner) for x in vars(owner).values()]
        compiled = [x for x in vars(module).values() if type(x).__name__ == "compiled"]
        for thing in own + members + compiled:
            for name in ("_function", "fget", "func", "fun", "__func__"):
                thing = getattr(thing, name, thing)
            if inspect.isfunction(function := inspect.unwrap(thing)):
                watch(function)


def watch(function):
    """From now on a call with a wrong shape, in or out, raises `TypeError`."""
    shaped = {name: x for name, x in function.__annotations__.items() if _has_shape(x)}
    # A dataclass's `__init__` takes what its converters take, and has no file.
    if not shaped or function.__code__.co_filename.startswith("<"):
        return
    monitoring, events = sys.monitoring, sys.monitoring.events
    if monitoring.get_tool(_TOOL) is None:
        monitoring.use_tool_id(_TOOL, "shapes")
        monitoring.register_callback(_TOOL, events.PY_START, _started)
        monitoring.register_callback(_TOOL, events.PY_RETURN, _returned)
    _annotations[function.__code__] = shaped
    monitoring.set_local_events(_TOOL, function.__code__, events.PY_START | events.PY_RETURN)


def _is_shape(annotation):
    return inspect.isclass(annotation) and issubclass(annotation, jaxtyping.AbstractArray)


def _has_shape(annotation):
    return _is_shape(annotation) or any(map(_has_shape, typing.get_args(annotation)))


def _started(code, offset):
    frame = sys._getframe(1)
    _arguments[id(frame)] = {x: frame.f_locals[x] for x in _annotations[code] if x != "return"}


def _returned(code, offset, result):
    """An axis such as `d+1` is checked last, and only if some other axis has given `d` a size."""
    values = _arguments.pop(id(sys._getframe(1))) | {"return": result}
    with jaxtyping.jaxtyped("context"):
        for sums, (name, annotation) in itertools.product(
            (False, True), _annotations[code].items()
        ):
            with contextlib.suppress(jaxtyping.AnnotationError):
                if not _fits(values[name], annotation, sums):
                    shapes = {name: getattr(x, "shape", type(x)) for name, x in values.items()}
                    raise TypeError(f"{name} of {code.co_qualname} is no {annotation}: {shapes}")


@functools.cache
def _of_any_library(annotation, sums):
    axes = annotation.dim_str if sums else re.sub(r"\S*\w[-+*]\S+", "_", annotation.dim_str)
    return annotation.dtype[typing.Any, axes]


def _fits(value, annotation, sums):
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if _is_shape(annotation):
        return not hasattr(value, "dtype") or isinstance(value, _of_any_library(annotation, sums))
    if origin in (typing.Union, types.UnionType):
        shapes = [x for x in parts if _has_shape(x)]
        return not shapes or any(_fits(value, x, sums) for x in shapes)
    if origin is tuple and isinstance(value, tuple) and Ellipsis not in parts:
        fitting = (_fits(x, part, sums) for x, part in zip(value, parts, strict=True))
        return len(value) == len(parts) and all(fitting)
    return True
