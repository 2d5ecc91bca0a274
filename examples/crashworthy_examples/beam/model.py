"""A timber beam in three-point bending (Most 2023), in mm, N and MPa."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def simulate(
    load: Floats, length: Floats, width: Floats, height: Floats, E: Floats, strength: Floats
) -> dict[str, Floats]:
    inertia = width * height**3 / 12
    stress = load * length * height / (8 * inertia)
    return {"deflection": load * length**3 / (48 * E * inertia), "stress": stress, "load_ratio": stress / strength}
