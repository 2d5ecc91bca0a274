"""Force levels of a force-deformation curve."""

from dataclasses import dataclass

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.errors import RunError


@dataclass(frozen=True, eq=False)
class CrushCurve:
    """Force over deformation in the order of time, both positive in compression."""

    deformation: Floats
    force: Floats

    def __post_init__(self) -> None:
        if self.deformation.ndim != 1 or self.deformation.shape != self.force.shape or self.force.size < 2:
            sizes = f"{self.force.size} and {self.deformation.size}"
            raise RunError(f"force and deformation must be curves of one length, not of {sizes} values")
        for name, values in (("force", self.force), ("deformation", self.deformation)):
            if not np.isfinite(values).all():
                raise RunError(f"the {name} curve holds a value that is not finite")

    @property
    def max_deformation(self) -> float:
        return float(self.deformation.max())

    def work(self, start: float = -np.inf, end: float = np.inf) -> float:
        """Work done between two deformations on the way to the deepest point, exact for straight pieces."""
        loading = slice(int(self.deformation.argmax()) + 1)
        path, force = self.deformation[loading], self.force[loading]
        inside = np.clip(path, start, end)
        moves = np.diff(inside) != 0
        middle = (inside[1:] + inside[:-1])[moves] / 2
        slope = np.diff(force)[moves] / np.diff(path)[moves]
        return float(np.diff(inside)[moves] @ (force[:-1][moves] + slope * (middle - path[:-1][moves])))

    def force_level(self, start: float, end: float) -> float | None:
        """Mean force over the crushed part of a section, or None if it was never reached."""
        reached = min(end, self.max_deformation)
        if reached <= start:
            return None
        return self.work(start, reached) / (reached - start)
