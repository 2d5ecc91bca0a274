"""A short column of rectangular section under oblique bending, in mm, N and MPa."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def simulate(M1: Floats, M2: Floats, F: Floats, R: Floats, B: Floats, H: Floats) -> dict[str, Floats]:
    """The section yields where the utilisation passes 1."""
    return {"utilisation": 4 * M1 / (B * H**2 * R) + 4 * M2 / (B**2 * H * R) + (F / (B * H * R)) ** 2}
