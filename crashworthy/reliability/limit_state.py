"""A series system in standard normal space, and an estimate of its failure probability."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from crashworthy.arrays import Floats, Mask
from crashworthy.errors import RefusedError
from crashworthy.uncertainty.inputs import RandomInputs

BLOCK_VALUES = 2**20
"""The most input values that are evaluated at a time."""


class BudgetError(RefusedError):
    """The next block of points would pass the limit state's budget."""


class LimitState:
    """`margins(values)` gives (points, requirements) margins: negative fails, and NaN is a run that failed.

    Called with standard normal points, it counts them, and takes a failed run as a failure.
    It never makes more runs than `budget`.
    """

    def __init__(
        self,
        margins: Callable[[Floats], Floats],
        inputs: RandomInputs,
        names: Sequence[str] = (),
        budget: float = np.inf,
    ) -> None:
        self.budget = budget
        self.inputs = inputs
        self.dimension = inputs.dimension
        self.names = names
        self.runs = self.failed_runs = 0
        self._margins = margins
        self._scales: Floats | None = None

    def __call__(self, points: Floats) -> Floats:
        if self.runs + len(points) > self.budget:
            raise BudgetError(
                f"a budget of {self.budget:,} runs is too small for this method; raise it, or use the method surrogate"
            )
        size = max(BLOCK_VALUES // self.dimension, 1)
        blocks = [points[start : start + size] for start in range(0, len(points), size)]
        margins = np.vstack([np.reshape(self._margins(self.inputs.from_normal(b)), (len(b), -1)) for b in blocks])
        failed = np.isnan(margins).any(axis=1)
        self.runs += len(points)
        self.failed_runs += int(failed.sum())
        margins[failed] = -np.inf
        return margins

    def lowest(self, points: Floats) -> Floats:
        """The smallest margin, each measured by its scatter among the first points ever asked for."""
        margins = self(points)
        if self._scales is None:
            finite = margins[np.isfinite(margins).all(axis=1)]
            spread = finite.std(axis=0) if len(finite) else np.zeros(margins.shape[1])
            self._scales = np.where(spread > 0, spread, 1.0)
        return np.clip((margins / self._scales).min(axis=1), -1e12, 1e12)

    def fails(self, points: Floats) -> Mask:
        return np.any(self(points) < 0, axis=1)


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """A most probable point of failure. `importance` are the squared direction cosines."""

    requirement: str
    beta: float
    pf: float
    values: dict[str, float]
    importance: dict[str, float]
    direction: Floats = field(repr=False)


@dataclass(frozen=True)
class Estimate:
    """`low` to `high` is a 95 % interval. If no failure was found, `pf` is an upper bound and `cov` is None."""

    method: str
    pf: float
    cov: float | None
    low: float
    high: float
    runs: int
    failed_runs: int = 0
    is_bound: bool = False
    design_points: tuple[DesignPoint, ...] = ()
    check: "Estimate | None" = None
    warnings: tuple[str, ...] = ()

    @property
    def beta(self) -> float:
        return float(-special.ndtri(self.pf))


def sampled(method: str, g: LimitState, pf: float, error: float, freedom: float = np.inf) -> Estimate:
    """An estimate from its standard error. The interval is symmetric in the logarithm, as the errors roughly are."""
    pf = min(pf, 1.0)
    factor = np.exp(special.stdtrit(min(freedom, 1e6), 0.975) * error / pf)
    return Estimate(method, pf, error / pf, float(pf / factor), float(min(pf * factor, 1.0)), g.runs, g.failed_runs)


def bounded(method: str, g: LimitState, bound: float) -> Estimate:
    warning = f"no failure was found in {g.runs:,} runs, so pf is an upper bound"
    return Estimate(method, bound, None, 0.0, bound, g.runs, g.failed_runs, True, warnings=(warning,))
