"""Support vector regression with a deviation, so that it can steer a learning loop."""

from dataclasses import replace
from itertools import product
from typing import Self

import numpy as np
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.svm import SVR

from crashworthy.arrays import Floats, Ints
from crashworthy_training.surrogates.kernels import correlation, squared_distances
from crashworthy_training.surrogates.kriging import Kriging
from crashworthy_training.surrogates.likelihood import Scales
from crashworthy_training.surrogates.trends import basis

_FOLDS = 5
_PENALTIES = (10.0, 300.0)
_SHRINKS = (1.0, 0.35, 0.12)  # Kriging can afford longer scales, because its weights are not bounded
_TUBES = (0.002, 0.03)


class SupportVectors(Kriging):
    """scikit-learn's SVR on what the trend leaves, with penalty and tube chosen by cross-validation.

    SVR has no length scales or deviation of its own. Both start from Kriging with the same kernel, and
    `loo_mean_` from five folds.
    """

    def _tune(self, points: Floats, values: Floats) -> Scales:
        scales = super()._tune(points, values)
        trend = basis(points, self.terms_)
        residual = values - trend @ np.linalg.lstsq(trend, values)[0]
        residual /= residual.std() or 1.0

        def error(trial: tuple[float, SVR]) -> float:
            gram = self._gram(points / (trial[0] * scales.lengths))
            return float(np.abs(_held_out(trial[1], gram, residual) - residual).mean())

        machines = [SVR(kernel="precomputed", C=c, epsilon=e) for c, e in product(_PENALTIES, _TUBES)]
        shrink, self.machine_ = min(product(_SHRINKS, machines), key=error)
        return Scales(shrink * scales.lengths, scales.nugget)

    def _condition(self, points: Floats, values: Floats, rows: Ints) -> Self:
        super()._condition(points, values, rows)
        trend = basis(points, self.terms_)
        coefficients = np.linalg.lstsq(trend, values)[0].astype(float)
        residual = values - trend @ coefficients
        spread = residual.std()
        if spread**2 <= self.posterior_.floor:
            return self
        gram = self._gram(self.posterior_.centres)
        machine = SVR(**self.machine_.get_params()).fit(gram, residual / spread)
        weights = np.zeros(len(values))
        weights[machine.support_] = spread * machine.dual_coef_[0]
        coefficients[0] += spread * machine.intercept_[0]
        self.posterior_ = replace(self.posterior_, coefficients=coefficients, weights=weights)
        self.loo_mean_ = (values - residual + spread * _held_out(machine, gram, residual / spread))[rows]
        return self

    def _gram(self, centres: Floats) -> Floats:
        return correlation(self.kernel, squared_distances(centres, centres))


def _held_out(machine: SVR, gram: Floats, values: Floats) -> Floats:
    if len(values) < 2:
        return np.zeros(len(values))
    folds = KFold(min(_FOLDS, len(values)), shuffle=True, random_state=0)
    return cross_val_predict(machine, gram, values, cv=folds)
