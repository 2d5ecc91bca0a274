"""Friction-induced vibration of a lead screw and its nut (Bogoclu, Roos and Nestorović), in SI units.

The frequency is that of the linearised system, where the paper takes it from a spectrum, so the paper's
figures are no target. The size of a stick-slip motion is only approximate.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

HIGHEST_FREQUENCY = 1024.0
STEPS = 2000  # in the one second that is simulated


def friction(speed: Floats, radius: Floats, angle: Floats) -> Floats:
    """Coulomb, Stribeck and viscous parts."""
    return 0.218 + 0.0203 * np.exp(-radius * np.abs(speed) / (0.0137042 * np.cos(angle))) - 4.47e-4 * np.abs(speed)


def simulate(
    radius: Floats, speed: Floats, kick: Floats, lead_angle: Floats, mass: Floats, log_inertia: Floats,
    stiffness: Floats, damping: Floats, force: Floats, log_contact: Floats, contact_damping: Floats,
) -> dict[str, Floats]:  # fmt: skip
    angle = np.radians(lead_angle)
    t, steady = np.tan(angle), friction(speed, radius, angle)
    inertia, nut = 10**log_inertia, mass * (radius * t) ** 2
    k, c = (value * (radius * np.sin(angle)) ** 2 for value in (10**log_contact, contact_damping))
    preload = force * radius * t / (1 + steady * t)

    on_screw, on_nut, zero = (1 - steady / t) / inertia, -(1 + steady * t) / nut, np.zeros_like(t)
    system = [
        [zero, zero, zero + 1, zero],
        [zero, zero, zero, zero + 1],
        [-stiffness / inertia - on_screw * k, on_screw * k, -damping / inertia - on_screw * c, on_screw * c],
        [-on_nut * k, on_nut * k, -on_nut * c, on_nut * c],
    ]
    roots = np.linalg.eigvals(np.moveaxis(np.array(system), -1, 0))
    modes = np.abs(roots.imag) / (2 * np.pi)
    frequency = np.where(modes > 0, modes, np.inf).min(axis=1).clip(max=HIGHEST_FREQUENCY)

    # The implicit midpoint rule, with the friction of the step's start: stable however stiff the contact.
    h, y1, y2, v1, v2 = 0.5 / STEPS, zero, zero, kick, zero
    coupling = h * (k * h + c)
    for _ in range(STEPS):
        contact = k * (y2 - y1) + c * (v2 - v1)
        mu = friction(v1 + speed, radius, angle) * np.tanh(v1 + speed) * np.sign(contact + preload)
        a, b, slip = 1 - mu / t, 1 + mu * t, (steady - mu) * preload
        m11, m22 = inertia + h * (stiffness * h + damping) + a * coupling, nut + b * coupling
        r1 = inertia * v1 + h * (a * k * (y2 - y1) - stiffness * y1 + slip / t)
        r2 = nut * v2 + h * (slip * t - b * k * (y2 - y1))
        determinant = m11 * m22 - a * b * coupling**2
        w1, w2 = (m22 * r1 + a * coupling * r2) / determinant, (m11 * r2 + b * coupling * r1) / determinant
        y1, y2, v1, v2 = (np.clip(x, -1e6, 1e6) for x in (y1 + 2 * h * w1, y2 + 2 * h * w2, 2 * w1 - v1, 2 * w2 - v2))
    # A screw that locks does so faster than the steps can follow, and then the error's size means nothing.
    locks = roots.real.max(axis=1) > STEPS / 10
    return {"frequency": frequency, "position_error": np.where(locks, 1.0, np.minimum(np.abs(y2), 1.0))}
