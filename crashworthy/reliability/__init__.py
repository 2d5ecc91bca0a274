"""Failure probabilities of series systems. Every method takes a `LimitState` and returns an `Estimate`."""

from crashworthy.reliability.choice import automatic
from crashworthy.reliability.form import form
from crashworthy.reliability.limit_state import DesignPoint, Estimate, LimitState
from crashworthy.reliability.sampling import (
    Goal,
    adaptive_sampling,
    directional_sampling,
    importance_sampling,
    monte_carlo,
    subset_simulation,
)

__all__ = [
    "DesignPoint",
    "Estimate",
    "Goal",
    "LimitState",
    "adaptive_sampling",
    "automatic",
    "directional_sampling",
    "form",
    "importance_sampling",
    "monte_carlo",
    "subset_simulation",
]
