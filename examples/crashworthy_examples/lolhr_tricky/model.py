"""The tricky example of Bogoclu, Roos and Nestorović, whose safe region is a lattice of islands."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def simulate(x1: Floats, x2: Floats) -> dict[str, Floats]:
    x = np.array([x1, x2])
    return {
        "f1": (x**4 - 16 * x**2 + 5 * x).sum(axis=0) / 180,
        "f2": ((x - 2.25) ** 2).sum(axis=0) / 50,
        "g": 7 - ((x / 1.475) ** 2 - 5 * np.cos(2 * np.pi * x / 1.475)).sum(axis=0),
    }
