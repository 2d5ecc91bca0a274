"""The simple example of Bogoclu, Roos and Nestorović."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def simulate(x1: Floats, x2: Floats) -> dict[str, Floats]:
    return {
        "f1": (5 * np.sqrt(2) - x1 - x2) / 7,
        "f2": (x1**4 + x2**4 - 16 * (x1**2 + x2**2) + 5 * (x1 + x2)) / 180,
        "g": ((x1**2 + x2) / 1.81 - 11) ** 2 + ((x1 + x2**2) / 1.81 - 7) ** 2 - 45,
    }
