"""The drop test that a quasi-static crush curve implies."""

from dataclasses import dataclass, replace

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.criteria.curves import CrushCurve
from crashworthy.errors import MismatchError, RunError
from crashworthy.runs import Outcome


@dataclass(frozen=True, eq=False)
class Drop:
    """A crush up to where the impactor's energy is spent, on the static run's own clock.

    `loaded_until` is when that run reached its deepest point. Any unloading after it is no part of the drop.
    """

    time: Floats
    curve: CrushCurve
    loaded_until: float

    def cut(self, time: Floats, values: Floats) -> tuple[Floats, Floats, bool]:
        """Another history of the same run up to that moment, and whether it is known so far.

        Past the end of the run, one that moves in proportion to the deformation goes on doing so.
        """
        if time[-1] > self.loaded_until:
            loading = np.append(time[time < self.loaded_until], self.loaded_until)
            time, values = loading, np.interp(loading, time, values)
        end, before = self.time[-1], time < self.time[-1]
        last, is_known = np.interp(end, time, values), bool(end <= time[-1])
        if not is_known:
            depth = np.interp(time, self.time, self.curve.deformation)
            basis = np.column_stack([depth, np.ones(len(time))])
            line = np.linalg.lstsq(basis, values)[0]
            is_known = bool(np.abs(basis @ line - values).max() <= 1e-6 * np.abs(values).max())
            last = line @ [self.curve.deformation[-1], 1] if is_known else last
        return np.append(time[before], end), np.append(values[before], last), is_known


def drop(time: Floats, static: CrushCurve, energy: float) -> Drop:
    """Past its deepest point the curve goes on at the force there, and at the mean speed of the crush."""
    curve = static.from_contact()
    depth, force, pace = curve.deformation, curve.force, np.ptp(time) / (np.ptp(static.deformation) or 1)
    time = np.append(time[0] + pace * (depth[: len(depth) - len(time)] - static.deformation[0]), time)
    work = np.append(0, np.cumsum((force[1:] + force[:-1]) / 2 * np.diff(depth)))
    if energy <= 0 or work.max() <= 0 or depth.max() <= 0 or (work.max() < energy and force[depth.argmax()] <= 0):
        raise RunError("`impact` needs an energy, and force and deformation to be positive as the part is crushed")
    is_inside = work.max() >= energy
    k = int((work >= energy).argmax()) - 1 if is_inside else int(depth.argmax())
    step = depth[k + 1] - depth[k] if is_inside else 1.0
    slope, pace = ((force[k + 1] - force[k]) / step, (time[k + 1] - time[k]) / step) if is_inside else (0.0, pace)
    last = np.sqrt(max(force[k] ** 2 + 2 * slope * (energy - work[k]), 0))
    way = 2 * (energy - work[k]) / (force[k] + last)
    return Drop(
        np.append(time[: k + 1], time[k] + pace * way),
        CrushCurve(np.append(depth[: k + 1], depth[k] + way), np.append(force[: k + 1], last)),
        float(time[depth.argmax()]),
    )


def dropped(outcome: Outcome, energy: float) -> Outcome:
    """The outcome with its crush curve ending where `energy` is spent."""
    if not {"force", "deformation"} <= outcome.curves.keys():
        raise MismatchError("`impact` needs the curves force and deformation")
    static = CrushCurve(outcome.curves["deformation"], outcome.curves["force"])
    curve = drop(np.arange(len(static.force), dtype=float), static, energy).curve
    others = {name: values for name, values in outcome.curves.items() if name != "time"}
    return replace(outcome, curves=others | {"deformation": curve.deformation, "force": curve.force})
