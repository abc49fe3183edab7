"""A pickle names each class by its module. These are the modules of version 0.1 that are gone."""

import importlib
import sys
import types
from typing import Any

_UPGRADED = "_applications.pickles"
# For each, where its classes are found.
_MOVED = {
    "_analyses.adjustment_model": "_applications.adjust.model",
    "_analyses.batches": "_labelled.fits",
    "_analyses.diagnostics": "_labelled.diagnostics",
    "_estimation.many": "_estimation.fit_many",
    "_reports.adjustment": "_applications.adjust.result",
    "_reports.study": "_applications.study.result",
    **{f"_reports.{name}": _UPGRADED for name in ("nowcast", "trend")},
    **{
        f"_analyses.{x}": _UPGRADED
        for x in ("design", "fitted", "inference", "quantities", "sample")
    },
}


class _Moved(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        if not name[0].isupper():  # Tools probe each module for attributes such as `__file__`.
            raise AttributeError(name)
        home = _MOVED[self.__name__.removeprefix("kfjax.")]
        return getattr(importlib.import_module(f"kfjax.{home}"), name)


def stand_in() -> None:
    """Put stand-ins for them among the loaded modules."""
    for name in (f"kfjax.{name}" for name in ("_analyses", "_reports", *_MOVED)):
        sys.modules[name] = (_Moved if name.count(".") > 1 else types.ModuleType)(name)
        sys.modules[name].__path__ = []
