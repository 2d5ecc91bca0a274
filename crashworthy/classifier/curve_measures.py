"""How a response follows from a curve, and a band that leaves room for what is predicted of that response."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.criteria.injury import clip, hic


def _area(x: Floats, y: Floats) -> float:
    return float(np.diff(x) @ (y[1:] + y[:-1]) / 2)


SIGNED: dict[str, Callable[[Floats, Floats], float]] = {
    "max": lambda _, y: y.max(),
    "min": lambda _, y: y.min(),
    "final": lambda _, y: y[-1],
    "mean": lambda x, y: _area(x, y) / (x[-1] - x[0]),
    "absorbed_energy": _area,
}
"""Those that grow with the curve, by their names in an output's `take`."""

OF_MAGNITUDE: dict[str, Callable[[Floats, Floats], float]] = {
    "absmax": lambda _, y: y.max(),
    "hic15": partial(hic, window=0.015),
    "hic36": partial(hic, window=0.036),
    "clip3ms": clip,
    "clip3ms_cumulative": partial(clip, cumulative=True),
}
"""Those that grow with its distance from zero."""

_HIC_POWER = 2.5


@dataclass(frozen=True)
class Measure:
    """A requirement's response is `factor` times this `take` of the curve, whose x is multiplied by `x_scale`.

    With a `start` and an `end`, only that stretch counts: a section's force level is the mean over it.
    """

    requirement: str
    take: str
    factor: float = 1.0
    x_scale: float = 1.0
    start: float | None = None
    end: float | None = None

    def __post_init__(self) -> None:
        if self.take not in SIGNED | OF_MAGNITUDE:
            raise ValueError(f"unknown take {self.take}")

    @property
    def bounds_the_curve(self) -> bool:
        """Whether a limit on the response can be drawn as a line that the curve must not cross."""
        return self.take in ("max", "min", "absmax") and self.factor == 1

    def taken(self, x: Floats, y: Floats) -> float:
        """Of the whole of these points, and without the factor."""
        if self.take in SIGNED:
            return float(SIGNED[self.take](self.x_scale * x, y))
        return float(OF_MAGNITUDE[self.take](self.x_scale * x, np.abs(y)))

    def widen(self, x: Floats, low: Floats, high: Floats, interval: tuple[float, float]) -> None:
        """Move the band's edges out, in place, until it has a curve for either end of the response's interval."""
        part = (x >= (self.start or -np.inf)) & (x <= (self.end or np.inf))
        if part.sum() < 2:
            return
        least, most = sorted(value / self.factor for value in interval)
        inner, outer = low[part], high[part]
        if self.take in OF_MAGNITUDE:
            inner, outer = np.clip(0.0, inner, outer), np.where(outer > -inner, outer, inner)
            least = max(least, 0.0)
        for edge, wanted, side in ((inner, least, -1), (outer, most, 1)):
            found = self.taken(x[part], edge)
            if side * (wanted - found) > 0:
                moved = self._moved(x[part], edge, found, wanted)
                low[part], high[part] = np.minimum(low[part], moved), np.maximum(high[part], moved)

    def trimmed(self, y: Floats, interval: tuple[float, float]) -> Floats:
        """The curve without what goes beyond the interval of its own peak. A widened band still holds it."""
        least, most = sorted(value / self.factor for value in interval)
        bounds = {"max": (-np.inf, most), "min": (least, np.inf), "absmax": (-abs(most), abs(most))}
        return y.clip(*bounds.get(self.take, (-np.inf, np.inf)))

    def _moved(self, x: Floats, curve: Floats, found: float, wanted: float) -> Floats:
        """The curve, scaled to give the wanted response, or shifted where no scaling can."""
        root = 1 / _HIC_POWER if self.take.startswith("hic") else 1.0
        if found and wanted / found >= 0:
            return curve * float((wanted / found) ** root)
        return curve + float(((wanted - found) / self.taken(x, np.ones(len(x)))) ** root)
