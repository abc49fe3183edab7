"""What a row of the table is, and how it is checked and timed."""

import dataclasses
import time
from collections.abc import Callable

import jax
import numpy as np


@dataclasses.dataclass
class Entry:
    """One library's way to do the work.

    Attributes:
        run: What is timed.
        answer: From what `run` returns to the numbers that are compared.
        share: The part of the work that `run` does. The rest is more of the same.
        tolerance: For the comparison with kfjax, relative to the largest number.
        at_most: The answer is a maximised likelihood, which kfjax has to reach or beat.
    """

    run: Callable
    answer: Callable = np.asarray
    share: float = 1.0
    tolerance: float = 1e-8
    at_most: bool = False


@dataclasses.dataclass
class Row:
    """A piece of work, with the ratio to statsmodels that kfjax aims to keep."""

    title: str
    floor: float
    entries: dict[str, Entry]


def check(row):
    """Run everything once, which compiles it, and raise unless the answers agree."""
    ours = np.ravel(row.entries["kfjax"].answer(row.entries["kfjax"].run()))
    for name, entry in row.entries.items():
        if name == "kfjax":
            continue
        theirs = np.ravel(entry.answer(entry.run()))
        gap = theirs - ours[: len(theirs)]
        error = gap.max() if entry.at_most else np.abs(gap).max() / np.abs(theirs).max()
        if not error <= (1e-3 if entry.at_most else entry.tolerance):
            raise AssertionError(f"{row.title}: {name} differs from kfjax by {error:.3g}")


def measure(row, rounds, burst=0.03):
    """The median seconds for each entry. They take turns, so that drift touches all alike."""
    samples = {name: [] for name in row.entries}
    for _ in range(rounds):
        for name, entry in row.entries.items():
            if sum(samples[name]) * entry.share > 3:
                continue
            calls, began = 0, time.perf_counter()
            while (elapsed := time.perf_counter() - began) < burst or not calls:
                jax.block_until_ready(entry.run())
                calls += 1
            samples[name].append(elapsed / calls / entry.share)
    return {name: float(np.median(times)) for name, times in samples.items()}
