"""Kriging of a response that is mostly a sum of one function for each parameter."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from crashworthy.arrays import Floats
from crashworthy_training.surrogates.likelihood import System
from crashworthy_training.surrogates.posterior import Scaling

_STARTS = (1.0, 0.1)
_BLOCK = 256


class AdditiveKriging(RegressorMixin, BaseEstimator):
    """A Gaussian kernel for each parameter alone, and a smooth one for their interplay.

    Where it fits, the runs needed grow with the number of parameters and not with its power.
    """

    def __init__(self, bounds: tuple[Floats, Floats] | None = None) -> None:
        self.bounds = bounds

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        designs, values = validate_data(self, X, y, y_numeric=True, dtype=float, ensure_min_samples=3)
        self.scaling_ = Scaling.of(*(self.bounds or (designs.min(axis=0), designs.max(axis=0))))
        self.points_ = self.scaling_(designs)
        self.level_, self.spread_ = values.mean(), values.std() or 1.0
        standard, parts = (values - self.level_) / self.spread_, designs.shape[1] + 1
        squares = self._squares(self.points_)
        bounds = np.log([(0.03, 30)] * (parts - 1) + [(0.7, 30)] + [(1e-6, 1)] * parts + [(1e-9, 1)])
        starts = [np.log([length] * (parts - 1) + [2.0] + [0.5] * (parts - 1) + [0.01, 1e-4]) for length in _STARTS]
        options = {"maxfun": 60, "ftol": 1e-4}
        found = [
            minimize(self._deviance, s, (squares, standard), "L-BFGS-B", True, bounds=bounds, options=options)
            for s in starts
        ]
        self.logs_ = min(found, key=lambda result: result.fun).x
        self.system_ = self._system(self._kernels(self.logs_, squares), self.logs_, standard)
        precision = self.system_.precision_diagonal()
        self.loo_mean_ = values - self.spread_ * self.system_.weights / precision
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        check_is_fitted(self)
        points, system = self.scaling_(validate_data(self, X, reset=False, dtype=float)), self.system_
        mean, share = np.empty((2, len(points)))
        for rows in (slice(start, start + _BLOCK) for start in range(0, len(points), _BLOCK)):
            r = self._kernels(self.logs_, self._squares(points[rows])).sum(axis=0)
            mean[rows] = system.coefficients[0] + r @ system.weights
            if return_std:
                trend = r @ system.trend_projection - system.trend_whitener[0]
                share[rows] = 1 - ((r @ system.inverse_factor.T) ** 2).sum(axis=1) + trend[:, 0] ** 2
        mean = self.level_ + self.spread_ * mean
        return (mean, self.spread_ * np.sqrt(system.variance * (share.clip(0) + system.nugget))) if return_std else mean

    def _squares(self, points: Floats) -> Floats:
        """(parameters + 1, points, runs) squared distances: along each parameter, and in all."""
        squares = np.empty((points.shape[1] + 1, len(points), len(self.points_)))
        np.square(points.T[:, :, None] - self.points_.T[:, None, :], out=squares[:-1])
        squares[-1] = squares[:-1].sum(axis=0)
        return squares

    def _kernels(self, logs: Floats, squares: Floats) -> Floats:
        lengths, weights = np.exp(logs[:-1]).reshape(2, -1, 1, 1)
        exponents = squares * (-0.5 / lengths**2)
        exponents += np.log(weights / weights.sum())
        return np.exp(np.maximum(exponents, -100, out=exponents), out=exponents)

    def _system(self, kernels: Floats, logs: Floats, values: Floats) -> System:
        return System(kernels.sum(axis=0), np.exp(logs[-1]), np.ones((len(values), 1)), values)

    def _deviance(self, logs: Floats, squares: Floats, values: Floats) -> tuple[float, Floats]:
        kernels = self._kernels(logs, squares)
        system, (lengths, weights) = self._system(kernels, logs, values), np.exp(logs[:-1]).reshape(2, -1)
        sensitivity = system.precision() - np.outer(system.weights, system.weights / system.variance)
        by_lengths = np.einsum("kij,kij,ij->k", kernels, squares, sensitivity) / lengths**2
        by_weights = np.einsum("kij,ij->k", kernels, sensitivity)
        gradient = [
            *by_lengths,
            *(by_weights - weights / weights.sum() * by_weights.sum()),
            system.nugget * sensitivity.trace(),
        ]
        return (system.freedom * np.log(system.variance) + system.log_determinant) / len(values), np.array(
            gradient
        ) / len(values)
