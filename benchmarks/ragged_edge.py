"""The time to revise one value, by the length of the data and the distance from their end."""

import timeit

import jax
import numpy as np

import kfjax as kf

jax.config.update("jax_enable_x64", True)

MODEL = kf.VARMA(3, 2, ar=[0.5 * np.eye(3), 0.2 * np.eye(3)], cov=np.eye(3) + 0.5)


def milliseconds(function, *arguments):
    """The best of several runs, which leaves out compiling."""
    runs = timeit.repeat(lambda: jax.block_until_ready(function(*arguments)), number=1, repeat=8)
    return f"{1e3 * min(runs):.2f}"


def main():
    print("| Times | Update, 1 from the end | 100 | 1,000 | `edge.fill(4)` | `kf.fill` of all |")
    for steps in 1_000, 100_000:
        y = np.random.default_rng(0).normal(size=(steps, 3))
        y[-2:, 0] = np.nan
        edge = kf.RaggedEdge(MODEL, y)
        cells = [milliseconds(edge.update, -distance, 0, 1.0) for distance in (1, 100, 1000)]
        cells += [milliseconds(edge.fill, 4), milliseconds(kf.fill, MODEL, y, 4)]
        print(f"| {steps:,} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
