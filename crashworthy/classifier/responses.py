"""The part of a model that turns its graph's medians and deviations back into the distribution of each response."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.uncertainty.pass_events import normal_score, phi
from crashworthy.uncertainty.warps import Warp


@dataclass(frozen=True, eq=False)
class ResponseDistribution:
    """The warped response follows Student's t.

    The surrogate was fitted and checked for its trained limits, where the runs gather. For any other limit, each
    stretch of the warped scale counts as shorter by its `widening`, which is larger where fewer runs have their
    response. So a median must lie further from such a limit to give the same probability.
    """

    warp: Warp
    freedom: float
    quantile: float
    """The deviations to either side that hold 90 %."""
    tolerance: float
    """A response that is known exactly meets a limit which it misses by this much, as that is only rounding."""
    size: float
    """The runs' mean magnitude."""
    knots: Floats
    """Warped values that span the runs' responses and the trained limits."""
    widening: Floats
    """Between one knot and the next. Outside the knots it is `far_widening`."""
    far_widening: float

    def interval(self, medians: Floats, deviations: Floats) -> tuple[Floats, Floats]:
        """The ends of the 90 % interval, widened as a limit would be that lay there."""
        centres = self.warp(medians)
        half = self.quantile * deviations / self.warp.stretch(centres)
        low, high = (self.warp.inverse(self._lengthened(self._shortened(centres) + way)) for way in (-half, half))
        return low, high

    def below(self, limit: float, medians: Floats, deviations: Floats, *, is_upper: bool) -> Floats:
        """The chance of lying below a trained limit, as the graph has it."""
        centres = self.warp(medians)
        return self._chance(self.warp(limit) - centres, deviations / self.warp.stretch(centres), is_upper)

    def below_other(self, limit: float, medians: Floats, deviations: Floats, *, is_upper: bool) -> Floats:
        """The chance of lying below any other limit."""
        (threshold, _), (centres, stretches) = self._continued(np.array(limit)), self._continued(medians)
        return self._chance(self._shortened(threshold) - self._shortened(centres), deviations / stretches, is_upper)

    def _chance(self, gaps: Floats, scales: Floats, is_upper: bool) -> Floats:
        t = (gaps + (self.tolerance if is_upper else -self.tolerance)) / scales
        return phi(normal_score(t.clip(-1e100, 1e100), np.array(self.freedom)))

    def _continued(self, values: Floats) -> tuple[Floats, Floats]:
        """Warped values and the warp's stretch. Short of the runs a logarithm goes on straight, and so passes zero."""
        inside = values
        if self.warp.kind == "log":
            first, last = self.warp.inverse(self.knots[[0, -1]])
            inside = np.maximum(values, first) if self.warp.scale > 0 else np.minimum(values, last)
        warped = self.warp(inside)
        stretches = self.warp.stretch(warped)
        return warped + (values - inside) / stretches, stretches

    def _shortened(self, warped: Floats) -> Floats:
        beyond = warped - np.clip(warped, self.knots[0], self.knots[-1])
        return np.interp(warped, self.knots, self._short_knots) + beyond / self.far_widening

    def _lengthened(self, short: Floats) -> Floats:
        beyond = short - np.clip(short, 0, self._short_knots[-1])
        return np.interp(short, self._short_knots, self.knots) + beyond * self.far_widening

    @cached_property
    def _short_knots(self) -> Floats:
        return np.append(0.0, np.cumsum(np.diff(self.knots) / self.widening))


@dataclass(frozen=True, eq=False)
class ResponsesPart:
    KEY: ClassVar[str] = "crashworthy.responses"
    FORMAT: ClassVar[int] = 1
    PURPOSE: ClassVar[str] = "judge by other limits or give its responses' intervals"

    responses: tuple[ResponseDistribution, ...]
    """In the order of the model's requirements."""

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        return cls(tuple(ResponseDistribution(**each | {"warp": Warp(**each["warp"])}) for each in fields["responses"]))
