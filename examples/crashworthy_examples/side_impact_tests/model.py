"""The side impact of Choi et al. (2017): a simulation with a bias, and the truth that tests would measure."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def truth(
    x1: Floats, x2: Floats, x3: Floats, x4: Floats, x5: Floats, x6: Floats,
    x7: Floats, x8: Floats, x9: Floats, x10: Floats, x11: Floats,
) -> dict[str, Floats]:  # fmt: skip
    barrier = 0.0432 * x9 * x10 - 0.0556 * x9 * x11 - 0.000786 * x11**2
    return {
        "lower_rib": 46.36 - 9.9 * x2 - 12.9 * x1 * x8 + 0.1107 * x3 * x10,
        "pubic_force": 4.72 - 0.5 * x4 - 0.19 * x2 * x3 + (0.009325 * x6 - 0.0122 * x4) * x10 + 0.000191 * x11**2,
        "door_velocity": 17.05 - 0.489 * x3 * x7 - 0.843 * x5 * x6 + barrier,
    }


def simulate(**x: Floats) -> dict[str, Floats]:
    """About a tenth too low, and so far too hopeful."""
    bias = {
        "lower_rib": 1.67 * x["x1"] ** 2.3 + 2.6 * x["x2"] - 0.017 * x["x8"] * x["x10"] ** 2,
        "pubic_force": 0.16 * x["x4"] ** 2.4,
        "door_velocity": 0.79 * (2 * x["x6"] - x["x5"]) - 0.00013 * x["x10"] ** 2 * x["x11"],
    }
    return {name: value - bias[name] for name, value in truth(**x).items()}
