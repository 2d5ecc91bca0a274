"""Which designs to run next."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from sklearn.cluster import KMeans

from crashworthy.arrays import Floats
from crashworthy.reliability.subset import simulate_subsets
from crashworthy.space import DesignSpace
from crashworthy_training.feasibility import FeasibilityModel
from crashworthy_training.learning.candidate_pool import CandidatePool
from crashworthy_training.learning.error_estimate import ErrorEstimate
from crashworthy_training.learning.uncertainty_reduction import UncertaintyReduction
from crashworthy_training.surrogates.encoding import positions, with_choices

_CANDIDATES = 64  # a trade of time against the best gain, which varies little among doubtful designs
_SCREENED_ROWS = 2000  # bounds the time of a pick from a long table
# Empirical: without every fifth pick trusting the model a third as much, separate feasible regions are missed.
_EXPLORE_EVERY, _CAUTION = 5, 3.0
_EDGE, _STRETCH = 0.08, 3.0  # empirical: the stretch lowered the error at 20 parameters by about 6 %
_FOCUS_STRETCH = 1.6  # empirical: tried on the crashbox and the mode switch of benchmarks/focus.py, with other seeds
# A judgement: a run this many deviations from its prediction gets up to two neighbours, this far off in the unit cube.
_SURPRISE, _NEIGHBOURS, _BESIDE = 3.0, 2, 0.03
_NEAR_FAILURE = 0.05  # a judgement: such a design is run only if it promises twenty times as much
_SUBSET_SIZE = 4000


def by_lookahead(
    model: FeasibilityModel, seen: ErrorEstimate, choices: CandidatePool, pending: Floats, rng: np.random.Generator
) -> Floats | None:
    """The design whose run is expected to remove the most doubt; None if no run would remove any."""
    if not model.data_.has_both_classes and choices.taken % 2:
        return _likeliest_of_other_class(model, seen, choices, pending, rng)
    exploring = choices.taken % _EXPLORE_EVERY == 0
    ahead = UncertaintyReduction(model, seen.particles, seen.weights, _CAUTION if exploring else 1.0)
    if (rows := choices.remaining()) is not None:
        rows = rows[rng.permutation(len(rows))[:_SCREENED_ROWS]]
        p = model.judge_.probability(*model.judge_.moments(rows))
        candidates = _drawn(rows, p * (1 - p), rng)[: 2 * _CANDIDATES]
        if seen.of_focus:
            candidates = np.vstack([candidates, choices.near(_drawn(seen.particles, ahead.doubt(), rng), _CANDIDATES)])
    else:
        wanted = _drawn(seen.particles, ahead.doubt(), rng)
        moved = (_around if seen.of_focus else _outwards)(model.space, wanted, rng)
        candidates = choices.near(np.vstack([moved, wanted]), 2 * _CANDIDATES)
    if not len(candidates):
        return None
    gains = ahead.gains(candidates, pending) * _safety(model, candidates)
    return candidates[gains.argmax()] if gains.max() > 1e-30 else None


def beside_surprise(
    model: FeasibilityModel, choices: CandidatePool, pending: Floats, rng: np.random.Generator
) -> Floats | None:
    """A design close to a lone run that broke a limit by surprise and that the model lets pass, if there is one.

    One such run passes for scatter. Its neighbours tell whether it is, or whether it lies in a pocket.
    """
    space, data = model.space, model.data_
    surprising = np.zeros(len(data), dtype=bool)
    for k, surrogate in enumerate(model.surrogates_):
        misses = np.abs(surrogate.warp_(data.responses[data.known(k), k]) - surrogate.loo_mean_)
        surprising[data.known(k)] |= misses > _SURPRISE * surrogate.loo_std_
    surprising &= ~data.feasible & (model.probability(data.designs) >= 0.5)
    for design in data.designs[surprising, None]:
        if (_distances(space, design, np.vstack([data.designs, pending])) < 2 * _BESIDE).sum() <= _NEIGHBOURS:
            step = rng.standard_normal(len(space))
            # If a rule forbids one side, it mostly allows the other.
            points = space.unit_points(design) + np.outer([_BESIDE, -_BESIDE], step / np.linalg.norm(step))
            return next(iter(choices.near(_moved(space, design.repeat(2, axis=0), points), 1)), None)
    return None


def _distances(space: DesignSpace, designs: Floats, others: Floats) -> Floats:
    return cdist(positions(space, designs), positions(space, others))


def _moved(space: DesignSpace, designs: Floats, points: Floats) -> Floats:
    """The designs with their numbers moved to points of the unit cube. Those that then break a rule are left out."""
    moved = with_choices(space, space.from_unit(points.clip(0, 1)), designs)
    return moved[space.allows(moved)]


def _outwards(space: DesignSpace, designs: Floats, rng: np.random.Generator) -> Floats:
    """Leading designs moved onto a near edge, or away from the middle: there a run pins down a trend best."""
    leading = designs[: _CANDIDATES // 4], designs[: 3 * _CANDIDATES // 4]
    near, far = map(space.unit_points, leading)
    on_edge = np.where(near < _EDGE, 0, np.where(near > 1 - _EDGE, 1, near))
    stretched = 0.5 + (far - 0.5) * rng.uniform(1, _STRETCH, (len(far), 1))
    return _moved(space, np.vstack(leading), np.vstack([on_edge, stretched]))


def _around(space: DesignSpace, designs: Floats, rng: np.random.Generator) -> Floats:
    """Leading designs of a focus moved away from its middle, as a run just outside may tell most about its rim."""
    points, middle = space.unit_points(designs[:_CANDIDATES]), space.unit_points(designs).mean(axis=0)
    stretched = middle + (points - middle) * rng.uniform(1, _FOCUS_STRETCH, (len(points), 1))
    return _moved(space, designs[:_CANDIDATES], stretched)


def _drawn(designs: Floats, weights: Floats, rng: np.random.Generator) -> Floats:
    """The designs in the order of a weighted draw without replacement."""
    return designs[np.argsort(-np.log(weights + 1e-300) - rng.gumbel(size=len(designs)))]


def _likeliest_of_other_class(
    model: FeasibilityModel, seen: ErrorEstimate, choices: CandidatePool, pending: Floats, rng: np.random.Generator
) -> Floats | None:
    """Follow the margins towards the class not yet seen, however unlikely the model finds it."""
    space, judge = model.space, model.judge_
    sign = -1 if model.data_.feasible.any() else 1

    def promise(designs: Floats) -> Floats:
        means, variances = judge.moments(designs)
        # Heavy tails keep a ranking where normal ones would round to 0 or 1.
        p = judge.logic.probability(0.5 + np.arctan(judge.scores(means, variances)) / np.pi)
        return (p if sign > 0 else 1 - p) * _safety(model, designs)

    designs = seen.particles
    for step in (0.2, 0.1, 0.05, 0.02, 0.01):
        best = designs[np.argsort(-promise(designs))[:10]]
        copies = best.repeat(20, axis=0)
        points = space.unit_points(copies) + step * rng.standard_normal(copies.shape)
        for column, count in space.unordered.items():
            redrawn = rng.random(len(copies)) < step
            copies[redrawn, column] = rng.integers(count, size=redrawn.sum())
        designs = np.vstack([best, _moved(space, copies, points)])
    candidates = choices.near(designs[np.argsort(-promise(designs))], _CANDIDATES)
    if len(pending):
        candidates = candidates[_distances(space, candidates, pending).min(axis=1) > 0.1]
    return candidates[promise(candidates).argmax()] if len(candidates) else None


def _safety(model: FeasibilityModel, designs: Floats) -> Floats:
    """A weight against runs that may fail: mild as a rule, and harsh after recent failures."""
    data, space = model.data_, model.space
    harsh = data.failed[-8:].any()
    if harsh and model.failures_.success is None:
        # Until failures show a pattern, the nearest run is the only hint.
        nearest = _distances(space, designs, data.designs).argmin(axis=1)
        return np.where(data.failed[nearest], _NEAR_FAILURE, 1.0)
    return model.failures_.chance_of_success(designs) ** (12 if harsh else 1)


def by_deviation_number(
    model: FeasibilityModel, choices: CandidatePool, pending: Floats, rng: np.random.Generator
) -> Floats | None:
    """The paper's rule: of a subset simulation's samples, the one with the smallest U = |mean| / deviation.

    With runs under way, it is the centre of a cluster of the doubtful samples that has none of them.
    """
    space, posterior = model.space, model.judge_.posteriors[0]
    samples = choices.remaining()
    if samples is None:
        # The rare event is a feasible design.
        subsets = simulate_subsets(
            lambda u: -posterior.mean(space.from_unit(ndtr(u))), len(space), _SUBSET_SIZE, rng, p0=0.15, levels=6
        )
        samples = space.from_unit(ndtr(subsets.samples))
    samples = samples[space.allows(samples) & ~model.failures_.excludes(samples)]
    mean, variance = posterior.moments(samples)
    u = np.abs(mean) / np.sqrt(variance)
    wanted = samples[np.argsort(u)]
    doubtful = np.unique(positions(space, samples[u < 1.96]), axis=0)
    if 0 < len(pending) < len(doubtful):
        clusters = KMeans(len(pending) + 1, n_init=1, random_state=int(rng.integers(2**31))).fit(doubtful)
        centres = clusters.cluster_centers_
        free = centres[cdist(centres, positions(space, pending)).min(axis=1).argmax()]
        wanted = wanted[np.argsort(cdist(positions(space, wanted), free[None])[:, 0])]
    candidates = choices.near(wanted[:_CANDIDATES], 1)
    return candidates[0] if len(candidates) else None
