"""Which designs to run next."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from sklearn.cluster import KMeans

from crashworthy.arrays import Floats
from crashworthy.reliability.subset import simulate_subsets
from crashworthy_training.feasibility import FeasibilityModel
from crashworthy_training.learning.choices import Choices
from crashworthy_training.learning.lookahead import Lookahead
from crashworthy_training.learning.survey import Survey

_CANDIDATES = 64
_EXPLORE_EVERY = 5
_SUBSET_SIZE = 4000


def by_lookahead(
    model: FeasibilityModel, seen: Survey, choices: Choices, pending: Floats, rng: np.random.Generator
) -> Floats | None:
    """The design whose run is expected to remove the most doubt; None if no run would remove any."""
    if not model.data_.has_both_classes and choices.taken % 2:
        return _likeliest_of_other_class(model, seen, choices, pending, rng)
    exploring = choices.taken % _EXPLORE_EVERY == 0
    ahead = Lookahead(model, seen.particles, seen.weights, 3.0 if exploring else 1.0)
    keys = np.log(ahead.doubt() + 1e-300) + rng.gumbel(size=len(seen.particles))
    wanted = seen.particles[np.argsort(-keys)]
    # A design on the edge of the space pins down a smooth model better than one inside.
    unit = model.space.to_unit(wanted[: _CANDIDATES // 4])
    outer = model.space.from_unit(np.where(unit < 0.08, 0, np.where(unit > 0.92, 1, unit)))
    candidates = choices.near(np.vstack([outer, wanted]), _CANDIDATES)
    if not len(candidates):
        return None
    gains = ahead.gains(candidates, pending) * _safety(model, candidates)
    return candidates[gains.argmax()] if gains.max() > 1e-30 else None


def _likeliest_of_other_class(
    model: FeasibilityModel, seen: Survey, choices: Choices, pending: Floats, rng: np.random.Generator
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
        moved = space.to_unit(best.repeat(20, axis=0)) + step * rng.standard_normal((20 * len(best), len(space)))
        designs = np.vstack([best, space.from_unit(moved.clip(0, 1))])
    candidates = choices.near(designs[np.argsort(-promise(designs))], _CANDIDATES)
    if len(pending):
        candidates = candidates[cdist(space.to_unit(candidates), space.to_unit(pending)).min(axis=1) > 0.1]
    return candidates[promise(candidates).argmax()] if len(candidates) else None


def _safety(model: FeasibilityModel, designs: Floats) -> Floats:
    """A weight against runs that may fail: mild as a rule, and harsh after recent failures."""
    harsh = model.data_.failed[-8:].any()
    return model.failures_.chance_of_success(designs) ** (12 if harsh else 1)


def by_deviation_number(
    model: FeasibilityModel, choices: Choices, pending: Floats, rng: np.random.Generator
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
    samples = samples[~model.failures_.excludes(samples)]
    mean, variance = posterior.moments(samples)
    u = np.abs(mean) / np.sqrt(variance)
    wanted = samples[np.argsort(u)]
    doubtful = np.unique(space.to_unit(samples[u < 1.96]), axis=0)
    if 0 < len(pending) < len(doubtful):
        clusters = KMeans(len(pending) + 1, n_init=1, random_state=int(rng.integers(2**31))).fit(doubtful)
        centres = clusters.cluster_centers_
        free = centres[cdist(centres, space.to_unit(pending)).min(axis=1).argmax()]
        wanted = wanted[np.argsort(cdist(space.to_unit(wanted), free[None])[:, 0])]
    candidates = choices.near(wanted[:_CANDIDATES], 1)
    return candidates[0] if len(candidates) else None
