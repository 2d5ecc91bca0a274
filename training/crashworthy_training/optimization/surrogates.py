"""A regressor for each learned response, picked by cross-validation or given by the user."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_predict

from crashworthy.arrays import Floats
from crashworthy.criteria import Criterion
from crashworthy.errors import RefusedError
from crashworthy.study.load_cases import unqualified
from crashworthy_training.data import RunData
from crashworthy_training.failures import Failures
from crashworthy_training.feasibility import FeasibilityModel
from crashworthy_training.optimization.problem import Problem
from crashworthy_training.surrogates import DynamicSurrogate
from crashworthy_training.surrogates.additive import AdditiveKriging
from crashworthy_training.surrogates.encoding import Encoding

_MOST_ADDITIVE_VALUES = 500_000
_CLEARLY = 0.8  # the share of Kriging's error that another model must get below


class Surrogates:
    """A `Predict` of the problem's learned responses. `regressor` is any of scikit-learn's, for all of them."""

    def __init__(self, problem: Problem, values: Floats, responses: Floats, regressor: Any = None) -> None:
        known = {criterion.name: criterion for criterion in (*problem.constraints, *problem.criteria)}
        criteria = [known.get(name, Criterion(name)) for name in problem.learned]
        data = RunData(criteria, values, responses)
        if (~data.failed).sum() < 4:
            raise RefusedError(f"{data.failed.sum()} of {len(data)} runs failed, so nothing can be learned")
        self._criteria = {criterion.name: criterion for criterion in criteria}
        self._failures = Failures.of(problem.window, data)
        self._window, self._encoding = problem.window, Encoding.of(len(problem.window), problem.window.unordered)
        # A corridor's sections depend on the depth, which the classifier's own model knows how to use.
        self._corridors: dict[tuple[str, ...], FeasibilityModel] = {}
        for depth in dict.fromkeys(c.depth_name for c in criteria if c.start is not None and regressor is None):
            own = [
                k for k, c in enumerate(criteria) if c.name == depth or (c.start is not None and c.depth_name == depth)
            ]
            plain = [replace(criteria[k], name=unqualified(criteria[k].name)[1]) for k in own]
            model = FeasibilityModel(problem.window, plain, averaged=False).fit(values, responses[:, own])
            self._corridors[tuple(criteria[k].name for k in own)] = model
        self.models: dict[str, Any] = {}
        self._errors: dict[str, float] = {}
        for k, criterion in enumerate(criteria):
            if not any(criterion.name in names for names in self._corridors):
                runs = self._encoding(values[data.known(k)]), responses[data.known(k), k]
                bounds, kind = (
                    self._encoding.bounds(problem.window.lower, problem.window.upper),
                    problem.settings.surrogate,
                )
                picked = _given(regressor, *runs) if regressor is not None else _picked(bounds, kind, criterion, *runs)
                self.models[criterion.name], self._errors[criterion.name] = picked

    def __call__(self, values: Floats, names: Sequence[str], deviations: bool) -> tuple[Floats, Floats]:
        means, spreads = np.zeros((2, len(values), len(names)))
        points = self._encoding(values)
        sections: dict[str, Floats] = {}
        for own, model in self._corridors.items():
            if set(own) & set(names):
                sections |= dict(zip(own, np.transpose(model.responses(values), (2, 0, 1)), strict=True))
        for k, name in enumerate(names):
            if name in sections:
                means[:, k], spreads[:, k] = sections[name]
            elif deviations and isinstance(self.models[name], DynamicSurrogate):
                means[:, k], spreads[:, k] = _towards_limit(self.models[name], self._criteria[name], points)
            elif deviations and "return_std" in inspect.signature(self.models[name].predict).parameters:
                means[:, k], spreads[:, k] = self.models[name].predict(points, return_std=True)
            else:
                means[:, k], spreads[:, k] = self.models[name].predict(points), self._errors[name]
        means[self._failures.excludes(values) | ~self._window.allows(values)] = np.nan
        return means, spreads


def _towards_limit(model: DynamicSurrogate, criterion: Criterion, values: Floats) -> tuple[Floats, Floats]:
    """The median, and half the way to two deviations on the limit's side. Under a warp that can be far."""
    mean, variance = model.posterior_.moments(values)
    reach, median = 2 * np.sqrt(variance + model.posterior_.noise), model.warp_.inverse(mean)
    sides = [side for side, bound in ((-1, criterion.min), (1, criterion.max)) if bound is not None]
    with np.errstate(over="ignore"):
        gaps = [np.abs(model.warp_.inverse(mean + side * reach) - median) for side in sides]
    return median, np.minimum(np.max(gaps, axis=0), 1e100) / 2


def _given(regressor: Any, values: Floats, response: Floats) -> tuple[Any, float]:
    """Where it has no deviation of its own, its cross-validated error stands in."""
    held_out = cross_val_predict(
        regressor, values, response, cv=KFold(min(10, len(values)), shuffle=True, random_state=0)
    )
    return clone(regressor).fit(values, response), float(np.sqrt(np.mean((held_out - response) ** 2)))


def _picked(
    bounds: tuple[Floats, Floats], choice: str, criterion: Criterion, values: Floats, response: Floats
) -> tuple[Any, float]:
    first = DynamicSurrogate(bounds, criterion.limits, "svr" if choice == "svr" else "kriging").fit(values, response)

    def error(model: Any) -> float:
        left_out = model.warp_.inverse(model.loo_mean_) if isinstance(model, DynamicSurrogate) else model.loo_mean_
        return float(np.abs(left_out - response).mean())

    rivals: list[Any] = []
    if choice == "auto" and first.model_ is not None and error(first) > 1e-4 * response.std():
        rivals.append(first.as_svr(values, response))
        if 1 < values.shape[1] <= _MOST_ADDITIVE_VALUES / len(values) ** 2:
            rivals.append(AdditiveKriging(bounds).fit(values, response))
    best = min([first, *(rival for rival in rivals if error(rival) < _CLEARLY * error(first))], key=error)
    return best, error(best)
