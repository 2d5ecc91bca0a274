"""A model's own view of the design space: how much is feasible, and where it is in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from crashworthy.arrays import Floats
from crashworthy.model.info import least_error
from crashworthy.renamed import old_names
from crashworthy.space import DesignSpace
from crashworthy_training.feasibility import FeasibilityModel
from crashworthy_training.joint_model import JointModel
from crashworthy_training.surrogates.encoding import positions
from crashworthy_training.surrogates.kernels import squared_distances

PARTICLES = 400
SAMPLES, FINAL_SAMPLES = 4096, 32768
"""Designs for an estimate; they resolve a share of 1 % to about 15 % and 5 % of itself."""
_MOVES = 4
_CAUTION = 2.0  # integration points follow the doubt of a model this much less sure, which keeps them spread out
_LEAST_DOUBTFUL_POINTS = 15
_FEWEST_ROWS = 400  # as many as there are particles
_GAP_POINTS, _GAP_CENTRES = 1024, 128  # they resolve a gap of 5 % to about a seventh of itself


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """Shares of the design space, and weighted designs over which the doubt can be integrated."""

    feasible_share: float
    error: float
    """Expected to be misclassified, judged against a solver run."""
    reducible_error: float
    """The part of it that is not the solver's scatter."""
    particles: Floats
    """The integration points, which lie where the model is in doubt."""
    weights: Floats
    widest_gap: float = 0.0
    """The share that the largest ball without a run in it takes up."""
    of_rows: bool = False
    """Whether the shares are of designs like a table's rows, and not of the whole space."""
    stakes: tuple[float, ...] = (1.0,)
    """For each load case, the share of the designs that pass all the others."""
    of_focus: bool = False
    """Whether the shares are of the designs that people ask about."""
    pockets: float = 0.0
    """The error that could lie unseen between the runs. `error` is never smaller."""


class _Predictions:
    """What the load cases' models say of some points of the unit cube."""

    def __init__(self, model: JointModel, points: Floats) -> None:
        self.designs = model.space.from_unit(points)
        parts = list(model.seen_by_cases(self.designs))
        self._cases = [(case.judge_, *case.judge_.moments(part)) for case, part in parts]
        self._success = np.prod([case.failures_.chance_of_success(part) for case, part in parts], axis=0)
        self._allowed = model.space.allows(self.designs)

    def chances(self, caution: float = 1.0, *, with_noise: bool = False) -> Floats:
        """(cases, points) chances of meeting the requirements, with the deviations times `caution`."""
        return np.array(
            [
                posteriors.probability(means, caution**2 * variances + with_noise * posteriors.noise)
                for posteriors, means, variances in self._cases
            ]
        )

    def doubt(self, caution: float) -> Floats:
        p = self.chances(caution).prod(axis=0) * self._success
        return (p * (1 - p) + 1e-300) * self._allowed


def estimate_error(
    model: FeasibilityModel | JointModel,
    size: int,
    rng: np.random.Generator,
    focus: Floats | None = None,
    spread: Sequence[int] = (),
) -> ErrorEstimate:
    """Sample `size` designs, then walk copies of the doubtful ones along the boundary.

    With a `focus`, the shares are of its designs, which take the place of the sample. `spread` says for each load
    case how many of its runs rule out pockets, if not all do.
    """
    model = JointModel.of(model)
    space, table = model.space, model.table
    if focus is not None:
        points = space.unit_points(focus[:size])
    elif table and table.rows is not None:
        # Real rows are a truer sample than made-up ones, so these only fill up a short table.
        points = space.unit_points(model.typical_designs(min(size // 4, max(len(table.rows), _FEWEST_ROWS)), rng))
    else:
        points = qmc.Sobol(len(space), rng=rng).random_base2(round(np.log2(size)))
    points = space.kept_within_rules(points, rng)
    sampled = _Predictions(model, points)
    chances = sampled.chances(with_noise=True) * model.in_domain(sampled.designs)
    p = chances.prod(axis=0)
    stakes = [float(np.delete(chances, k, axis=0).prod(axis=0).mean()) for k in range(len(chances))]
    gap = max(widest_gap(case.space, part, case.data_.designs) for case, part in model.seen_by_cases(sampled.designs))
    # A band thinner than the samples' spacing is found through a wider one around it.
    caution = _CAUTION
    while sampled.doubt(caution).sum() < _LEAST_DOUBTFUL_POINTS / 4 and caution < 1e12:
        caution *= 2
    density = sampled.doubt(caution)
    mass = density.mean()
    drawn = np.searchsorted(density.cumsum() / density.sum(), (np.arange(PARTICLES) + rng.random()) / PARTICLES)
    drawn = drawn.clip(max=len(points) - 1)
    points, density = points[drawn], density[drawn]
    # A walk would leave a table's rows or the focus behind.
    for _ in range(0 if table or focus is not None else _MOVES):
        steps = 10 ** rng.uniform(-2.5, -0.7, (PARTICLES, 1)) * rng.standard_normal(points.shape)
        proposal = 1 - np.abs(1 - np.abs(points + steps) % 2)
        proposed = _Predictions(model, proposal).doubt(caution)
        accept = rng.random(PARTICLES) * density < proposed
        points[accept], density[accept] = proposal[accept], proposed[accept]
    walked, weights = _Predictions(model, points), mass / density / PARTICLES
    works = [~case.failures_.excludes(part) for case, part in model.seen_by_cases(walked.designs)]
    latent = (walked.chances() * works).prod(axis=0)
    reducible = float(weights @ np.minimum(latent, 1 - latent))
    called = p >= model.min_probability
    spread = spread or [len(case.data_) for case in model.cases.values()]
    pockets = float(np.dot(stakes, [least_error(runs) for runs in spread]))
    error = max(float(np.where(called, 1 - p, p).mean()), reducible, pockets)
    return ErrorEstimate(
        float(p.mean()), error, reducible, walked.designs, weights, gap,
        of_rows=bool(table), stakes=tuple(stakes), of_focus=focus is not None, pockets=pockets,
    )  # fmt: skip


def widest_gap(space: DesignSpace, designs: Floats, runs: Floats, least_radius: float = 0.0) -> float:
    """The largest share of these random designs that lies in a ball with no run in it. Each range is 1 long."""
    points = positions(space, designs[:_GAP_POINTS])
    clearances = squared_distances(points, positions(space, runs)).min(axis=1)
    clearances[clearances < least_radius**2] = -1
    widest = np.argsort(-clearances)[:_GAP_CENTRES]
    return float((squared_distances(points[widest], points) < clearances[widest, None]).mean(axis=1).max())


__getattr__ = old_names(__name__)
