"""A drop-tower test of a steel crashbox, reduced to one degree of freedom. It is not LS-DYNA.

A rigid mass hits a square tube whose two pairs of opposite walls have their own thickness. The tube
shortens elastically, buckles at a first peak, folds progressively, bottoms out when it has no length
left to fold, and springs back. Units are mm, ms, kg, kN, GPa and J.
"""

import hashlib
import struct

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SIDE = 60.0
LENGTH = 120.0
SPEED = 8.5
MODULUS = 210.0
YIELD_STRESS = 0.25
FLOW_STRESS = 0.30
DENSITY = 7.85e-6
# Cowper-Symonds constants of mild steel at large strain, in 1/ms.
RATE_CONSTANT, RATE_EXPONENT = 6.844, 3.91

CRUSHABLE = 0.73  # the share of a fold's length that can shorten
RIPPLE = 0.25  # the swing of the force about its mean within a fold
TRIGGER = 0.6  # the share of the buckling load left by the bead that starts the first fold
RISE = 1.0  # the deformation at the first peak, which the bead makes larger than the bare wall's
COMPACTED_STIFFNESS = 40.0  # kN/mm of the fully folded tube
SAMPLES = 400

_PATH = np.arange(0.0, LENGTH, 0.05)


def mean_force(t: float) -> float:
    """Quasi-static mean crush force of a square tube with walls t (Wierzbicki and Abramowicz)."""
    return 13.06 * FLOW_STRESS * SIDE ** (1 / 3) * t ** (5 / 3)


def half_fold(t: float) -> float:
    return 0.99 * SIDE ** (2 / 3) * t ** (1 / 3)


def dynamic_factor(speed: Floats) -> Floats:
    """How much harder the steel is at the strain rate of folding at this speed."""
    return 1 + (0.33 * speed / (SIDE * RATE_CONSTANT)) ** (1 / RATE_EXPONENT)


def wall_pair_force(t: float, fold: float) -> Floats:
    """Quasi-static force of two opposite walls along the path, when a fold shortens the tube by `fold`."""
    # A slender wall buckles before it yields, and then only its edges carry load (von Karman).
    width = min(SIDE, 1.9 * t * np.sqrt(MODULUS / YIELD_STRESS))
    mean = mean_force(t) / 2
    peak = max(TRIGGER * 2 * width * t * YIELD_STRESS, (1 + RIPPLE) * mean)
    folded = np.maximum(_PATH - RISE, 0) / fold
    folding = mean * (1 + RIPPLE * np.cos(2 * np.pi * folded))
    first_peak = (peak - (1 + RIPPLE) * mean) * np.exp(-8 * folded)
    return np.minimum(_PATH / RISE, 1) * (folding + first_peak)


def buckling_noise(design: tuple[float, ...], seed: int) -> float:
    """A standard normal number that is always the same for one design, and unrelated for the next."""
    digest = hashlib.sha256(struct.pack(f"<{len(design)}dq", *design, seed)).digest()
    return float(np.random.default_rng(int.from_bytes(digest)).standard_normal())


def simulate(
    t1: float, t2: float, m: float, scatter: float = 0.0, seed: int = 0, speed: float = SPEED
) -> dict[str, float | Floats]:
    """Curves and responses for walls t1 and t2 (mm) under a mass m (kg).

    `scatter` is the force's coefficient of variation from one design to the next.
    """
    # The corners tie the walls together, so both pairs fold with the length of their mean thickness.
    fold = CRUSHABLE * 2 * half_fold((t1 + t2) / 2)
    static = wall_pair_force(t1, fold) + wall_pair_force(t2, fold)
    static *= np.exp(scatter * buckling_noise((t1, t2, m), seed))
    compaction = COMPACTED_STIFFNESS * np.maximum(_PATH - CRUSHABLE * LENGTH, 0)

    path, force, velocity = _crush(static, compaction, m, speed)
    time = np.append(0, np.cumsum(2 * np.diff(path) / (velocity[1:] + velocity[:-1])))

    # Unloading follows the elastic slope: a quarter of a free vibration, until contact is lost.
    stiffness = max(force[path <= RISE][-1] / min(RISE, path[-1]), force[-1] / RISE)
    frequency = np.sqrt(stiffness / m)
    spring_back = force[-1] / stiffness
    phase = np.linspace(0, np.pi / 2, SAMPLES // 10 + 1)[1:]

    # Like a solver, the model reports at even steps of time.
    clock = np.linspace(0, time[-1], SAMPLES)
    depth = np.interp(clock, time, path)
    return {
        "time": np.append(clock, time[-1] + phase / frequency),
        "deformation": np.append(depth, path[-1] - spring_back * (1 - np.cos(phase))),
        "force": np.append(np.interp(depth, path, force), force[-1] * np.cos(phase)),
        "velocity": np.append(np.interp(clock, time, velocity), -spring_back * frequency * np.sin(phase)),
        "peak_force": float(force.max()),
        "absorbed_energy": float(m * speed**2 / 2 - force[-1] * spring_back / 2),
        "mass": 2 * SIDE * (t1 + t2) * LENGTH * DENSITY,
    }


def _crush(static: Floats, compaction: Floats, m: float, speed: float) -> tuple[Floats, Floats, Floats]:
    """Deformation, force and velocity up to the point where the impactor's energy is spent."""
    velocity = np.full_like(_PATH, speed)
    # The force depends only weakly on the velocity, so the energy balance settles in a few passes.
    for _ in range(6):
        force = static * dynamic_factor(velocity) + compaction
        work = np.append(0, np.cumsum((force[1:] + force[:-1]) / 2 * np.diff(_PATH)))
        energy = m * speed**2 / 2 - work
        velocity = np.sqrt(2 * np.maximum(energy, 0) / m)
    if energy[-1] > 0:
        raise ValueError(f"a mass of {m} kg at {speed} m/s crushes the tube flat")
    moving = energy > 0
    deepest = np.interp(0, -energy, _PATH)
    return (
        np.append(_PATH[moving], deepest),
        np.append(force[moving], np.interp(deepest, _PATH, force)),
        np.append(velocity[moving], 0),
    )
