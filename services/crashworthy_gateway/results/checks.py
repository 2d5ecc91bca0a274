"""Checks of a run's curves, and the drop test that a quasi-static curve implies."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.errors import MismatchError, RunError
from crashworthy.runs import Outcome
from crashworthy.study.outputs import EnergyBalance


def check_end_time(curves: Mapping[str, Floats], end_time: float) -> None:
    """The run must have reached its end time, or the impactor must have stopped."""
    time, depth = curves.get("time"), curves.get("deformation")
    if time is None:
        raise MismatchError("`end_time` cannot be checked, since the results have no curve or column `time`")
    if len(time) < 2 or time[-1] >= end_time - max(1.01 * np.diff(time).max(), 0.01 * end_time):
        return
    if depth is not None and depth.shape == time.shape:
        speed = np.diff(depth) / np.maximum(np.diff(time), 1e-300)
        if speed.max() > 0 and speed[-max(len(speed) // 50, 1) :].mean() <= 0.01 * speed.max():
            return
    moving = "" if depth is None else ", with the impactor still moving"
    raise RunError(f"the results stop at time {time[-1]:g} of {end_time:g}{moving}")


def check_energy(curves: Mapping[str, Floats], balance: EnergyBalance) -> None:
    energy = curves.get(balance.curve)
    if energy is None or not energy[0]:
        raise RunError(f"energy_balance needs a curve {balance.curve!r} that does not start at 0")
    drift = np.abs(energy / energy[0] - 1).max()
    if not drift <= balance.tolerance:
        raise RunError(f"{balance.curve} changes by {100 * drift:.3g}%, more than the allowed {balance.tolerance:.1%}")


def dropped(outcome: Outcome, energy: float) -> Outcome:
    """The crush curve up to where `energy` is spent. Past its end it goes on at its last force."""
    if not {"force", "deformation"} <= outcome.curves.keys():
        raise RunError("`impact` needs the curves force and deformation")
    depth, force = outcome.curves["deformation"], outcome.curves["force"]
    if depth[0] > 0:
        depth, force = np.append(0, depth), np.append(0, force)
    work = np.append(0, np.cumsum((force[1:] + force[:-1]) / 2 * np.diff(depth)))
    if work[-1] <= 0 or force[-1] <= 0:
        raise RunError("`impact` needs force and deformation to be positive as the part is crushed")
    k = int((work >= energy).argmax()) - 1 if work.max() >= energy else len(work) - 1
    slope = (force[k + 1] - force[k]) / (depth[k + 1] - depth[k]) if k + 1 < len(work) else 0.0
    last = np.sqrt(force[k] ** 2 + 2 * slope * (energy - work[k]))
    end = depth[k] + 2 * (energy - work[k]) / (force[k] + last)
    return replace(
        outcome, curves={"deformation": np.append(depth[: k + 1], end), "force": np.append(force[: k + 1], last)}
    )
