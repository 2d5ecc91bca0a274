"""The classifier: surrogates of the responses, and the probability that they all meet their limits."""

from collections.abc import Sequence
from copy import copy
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from crashworthy.arrays import Floats, Ints, Mask
from crashworthy.criteria import Criterion, limit_state
from crashworthy.model.answers import CRASHWORTHY, OUT_OF_DOMAIN, UNWORTHY
from crashworthy.space import DesignSpace
from crashworthy.uncertainty.warps import Warp
from crashworthy_training.coverage import Coverage, like_rows
from crashworthy_training.data import RunData
from crashworthy_training.failures import Failures
from crashworthy_training.response_posteriors import ResponsePosteriors, depth_index, with_depth
from crashworthy_training.surrogates.averaged import PROBES, AveragedKriging
from crashworthy_training.surrogates.dynamic import DynamicSurrogate, Family
from crashworthy_training.surrogates.kriging import DEVIATION_RUNS, Kriging, compact
from crashworthy_training.surrogates.likelihood import MIN_NUGGET, Scales
from crashworthy_training.surrogates.old_response import OldResponse
from crashworthy_training.surrogates.posterior import Posterior
from crashworthy_training.surrogates.warped import Effort as Effort
from crashworthy_training.surrogates.warped import WarpedSurrogate

Method = Literal["responses", "paper"]

_DEVIATION_VALUES = 4e6  # in the responses' deviation matrices together, which keeps them under 20 MB of a file
_UNMET_SPANS = 3.0  # a judgement: for a choice that no run has, the chance of meeting a limit stays within 0.35 to 0.65


class FeasibilityModel(BaseEstimator):
    """Fitted to designs and their (runs, criteria) responses, NaN throughout for a failed run.

    Args:
        method: With "paper", one PC-Kriging model of the smallest margin decides, and the responses'
            surrogates only supply the margins.
        family: The kind of the responses' surrogates.
        min_probability: The least probability that is called crashworthy.
        rows: The designs of a table, if the runs come from one. Designs far from all are out of the domain.
        averaged: Whether Kriging averages over its hyperparameters, or commits to one fit.
        old: For each criterion, what an older or cheaper model predicts, if anything. Only averaging can use it.
        focus: Designs at which a model that picks runs must be most faithful. A finished one ignores them.
    """

    data_: RunData
    judge_: ResponsePosteriors
    surrogates_: list[WarpedSurrogate]
    coverage_: Coverage | None = None

    def __init__(
        self,
        space: DesignSpace,
        criteria: Sequence[Criterion],
        method: Method = "responses",
        family: Family = "kriging",
        min_probability: float = 0.5,
        rows: Floats | None = None,
        averaged: bool = True,
        old: Sequence[OldResponse | None] = (),
        focus: Floats | None = None,
    ) -> None:
        self.space = space
        self.criteria = criteria
        self.method = method
        self.family = family
        self.min_probability = min_probability
        self.rows = rows
        self.averaged = averaged
        self.old = old
        self.focus = focus

    @property
    def is_averaged(self) -> bool:
        return self.averaged and self.method == "responses" and self.family == "kriging"

    @property
    def compression_gap(self) -> float:
        """The largest mean difference between a surrogate's probabilities and those of the average it stands for."""
        return max((s.gap_ for s in self.surrogates_ if isinstance(s, AveragedKriging)), default=0.0)

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """The complete model, which depends on the runs alone."""
        data = RunData(self.criteria, np.asarray(X, dtype=float), np.asarray(y, dtype=float))
        self._learn(data, None)
        self.coverage_ = None if self.rows is None else Coverage.of(self.space, self.rows)
        self.responses_ = self._fit_responses(data, None) if self.method == "paper" else self.judge_
        return self

    def refreshed(self, data: RunData, effort: Effort) -> Self:
        """A model of more runs that is good for picking the next one."""
        return copy(self)._learn(data, effort)

    def predict(self, X: ArrayLike) -> Ints:
        """Verdict codes."""
        designs = np.asarray(X, dtype=float)
        verdicts = np.where(self.probability(designs) >= self.min_probability, CRASHWORTHY, UNWORTHY)
        return np.where(self.in_domain(designs), verdicts, OUT_OF_DOMAIN)

    def in_domain(self, designs: Floats) -> Mask:
        clipped = self._clipped(designs)
        inside = self.space.contains(designs) & ~self.failures_.excludes(clipped)
        return inside if self.coverage_ is None else inside & ~self.coverage_.excludes(clipped)

    def typical_designs(self, count: int, rng: np.random.Generator) -> Floats:
        """Random designs like those that will be asked about: even over the space, or spread like a table's rows."""
        if self.rows is None:
            return self.space.sample(count, rng)
        return like_rows(self.space, self.rows, self.data_.designs, count, rng)

    def probability(self, designs: Floats) -> Floats:
        """The chance that a solver run meets every requirement; 0 out of the domain."""
        means, variances = self.judge_.moments(self._clipped(designs))
        return self.judge_.probability(means, variances + self.judge_.noise) * self.in_domain(designs)

    def responses(self, designs: Floats) -> tuple[Floats, Floats]:
        """(designs, criteria) medians and deviations, in the responses' own units."""
        means, variances = self.responses_.moments(self._clipped(designs))
        deviations = np.sqrt(variances + self.responses_.noise)
        for k, warp in enumerate(self.responses_.warps):
            deviations[:, k] *= warp.stretch(means[:, k])
            means[:, k] = warp.inverse(means[:, k])
        return means, deviations

    def margin_scales(self) -> Floats:
        """What makes margins comparable: each limit's size, or the response's where the limit is 0."""
        sizes = np.nan_to_num(np.abs(self.data_.responses[~self.data_.failed])).mean(axis=0)
        return np.array([c.scale_or(size) for c, size in zip(self.criteria, sizes, strict=True)], dtype=float)

    def left_out_probability(self) -> Floats:
        """For each run that succeeded, the probability from a model that has not seen it."""
        data = self.data_
        if self.method == "paper":
            return self.judge_.probability(self.margin_.loo_mean_[:, None], self.margin_.loo_std_[:, None] ** 2)
        means, variances = self.judge_.moments(data.designs)
        variances += self.judge_.noise
        for k, surrogate in enumerate(self.surrogates_):
            means[data.known(k), k], variances[data.known(k), k] = surrogate.loo_mean_, surrogate.loo_std_**2
        return self.judge_.probability(means, variances)[~data.failed]

    def _clipped(self, designs: Floats) -> Floats:
        return np.clip(designs, self.space.lower, self.space.upper)

    def _learn(self, data: RunData, effort: Effort | None) -> Self:
        """With no `effort`, it is the finished model."""
        if effort != "update" or data.failed[len(self.data_) :].any():
            self.failures_ = Failures.of(self.space, data)
        self.data_ = data
        if self.method == "paper":
            self.margin_ = self._margin(data, effort)
            spanned = np.append(self.margin_.loo_mean_, 0.0)
            posterior = _judging(self.margin_.posterior_, data.designs[~data.failed], spanned, effort)
            self.judge_ = ResponsePosteriors.of([Criterion("g", min=0.0)], [posterior], [Warp()])
        else:
            self.judge_ = self._fit_responses(data, effort)
        return self

    def _fit_responses(self, data: RunData, effort: Effort | None) -> ResponsePosteriors:
        fitted: list[WarpedSurrogate] = []
        posteriors: list[Posterior] = []
        probes = self.typical_designs(PROBES, np.random.default_rng(0))
        if effort and self.focus is not None:
            probes[::2] = np.resize(self.focus, probes[::2].shape)
        depth = probed_depth = None
        for k, criterion in reversed(list(enumerate(self.criteria))):
            known = data.known(k)
            runs = with_depth(criterion, data.designs, depth)[known], data.responses[known, k]
            surrogate = self._surrogate(k, runs, with_depth(criterion, probes, probed_depth), effort)
            fitted.insert(0, surrogate)
            spanned = surrogate.warp_(np.append(runs[1], criterion.limits))
            posteriors.insert(0, _judging(surrogate.posterior_, runs[0], spanned, effort))
            if k == depth_index(self.criteria):
                # The predicted depth, not the run's own: that one would give away the run's scatter.
                depth, probed_depth = surrogate.mean(data.designs), surrogate.mean(probes)
        self.surrogates_ = fitted
        return ResponsePosteriors.of(self.criteria, posteriors, [s.warp_ for s in fitted])

    def _surrogate(self, k: int, runs: tuple[Floats, Floats], probes: Floats, effort: Effort | None) -> WarpedSurrogate:
        if effort in ("tune", "update"):
            last = self.surrogates_[k]
            if isinstance(last, AveragedKriging):
                return last.continued(*runs, probes, effort)
            assert isinstance(last, DynamicSurrogate)
            return last.retuned(*runs) if effort == "tune" else last.updated(*runs)
        criterion = self.criteria[k]
        lower = with_depth(criterion, self.space.lower[None], np.array([-np.inf]))[0]
        upper = with_depth(criterion, self.space.upper[None], np.array([np.inf]))[0]
        if not self.is_averaged:
            return DynamicSurrogate((lower, upper), criterion.limits, self.family, self.space.unordered).fit(*runs)
        most = min(DEVIATION_RUNS, int(np.sqrt(_DEVIATION_VALUES / len(self.criteria))))
        old = self.old[k] if self.old else None
        blank = AveragedKriging((lower, upper), criterion.limits, self.rows, most, self.space.unordered, old)
        return blank.continued(*runs, probes, effort) if effort else blank.fit(*runs, probes)

    def _margin(self, data: RunData, effort: Effort | None) -> Kriging:
        """PC-Kriging of g with UQLab's defaults, which Ascia et al. used."""
        designs, g = data.designs[~data.failed], limit_state(self.criteria, data.responses[~data.failed])
        if effort == "update":
            return self.margin_.updated(designs, g)
        start: Scales | None = self.margin_.scales_ if effort == "tune" else None
        bounds = (self.space.lower, self.space.upper)
        nugget, unordered = (MIN_NUGGET, MIN_NUGGET), self.space.unordered
        return Kriging(bounds, "matern52", "lars", nugget=nugget, start=start, unordered=unordered).fit(designs, g)


def _judging(posterior: Posterior, runs: Floats, spanned: Floats, effort: Effort | None) -> Posterior:
    """A surrogate's posterior as it is used for verdicts. `spanned` are the runs' responses and the limits, warped.

    However alike the choices that were run may be, that is no grounds for a verdict on another.
    """
    deviation = _UNMET_SPANS * float(np.ptp(spanned)) if len(spanned) else 0.0
    return (posterior if effort else compact(posterior)).doubting_unmet(runs, deviation)
