"""Ask for designs, tell their responses, and get a classifier."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crashworthy.arrays import Floats
from crashworthy.criteria import Criterion
from crashworthy.errors import RefusedError
from crashworthy.model.info import least_error
from crashworthy.space import DesignSpace
from crashworthy.study.training import DEFAULT_BUDGET, Training
from crashworthy_training import census
from crashworthy_training.data import RunData
from crashworthy_training.feasibility import Effort, FeasibilityModel
from crashworthy_training.learning.acquisition import beside_surprise, by_deviation_number, by_lookahead
from crashworthy_training.learning.candidate_pool import CandidatePool
from crashworthy_training.learning.error_estimate import FINAL_SAMPLES, SAMPLES, ErrorEstimate, estimate_error
from crashworthy_training.learning.focus import Focus
from crashworthy_training.learning.start import FULL_START, LEAST_SUCCESSES, shortest_start, start_designs
from crashworthy_training.learning.stopping import Reason, Stop, explain, is_settled
from crashworthy_training.learning.uncertainty_reduction import UncertaintyReduction
from crashworthy_training.prior_model import CasePrior
from crashworthy_training.surrogates.kriging import DEVIATION_RUNS
from crashworthy_training.threads import one_thread

_GROWTH: dict[Effort, float] = {"choose": 1.5, "tune": 1.12, "update": 1.003}
"""By how much the runs must have grown since the last fit of each depth."""
_HOPELESS_RUNS = 12  # a solver that works one time in three fails so many in a row less than once in 100
_TRIED = 48  # designs by which a load case's best gain is judged; it varies little among doubtful ones
_BORNE_OUT = 0.95  # the belief in a prior from which it stands in for the start and for most of the ten runs after
_INSIDE_EVERY = 8  # a judgement: with a prior, so many picks have one in the widest gap of the crashworthy region
_NEGLIGIBLE = 0.1  # of the error that unseen pockets stand for


@dataclass(frozen=True)
class Progress:
    """One point of the learning curve."""

    runs: int
    error: float
    feasible_share: float


class Learner:
    """The loop, for any way of running a solver.

        while not learner.stop:
            designs = learner.ask()
            learner.tell(designs, solve(designs))

    Responses have a column for each criterion: NaN in a section never reached, and throughout a failed run.
    Several designs may be out at once. Runs made earlier can be told first. With `rows`, only they are asked.
    Unless the settings give the size of the start, it is at least large enough for `workers` runs at once.
    For a load case, `whole` is the study's space, whose rules may also speak of parameters that the case lacks.
    With a `prior` for every response, the start is a few runs on the old boundary. A `focus` has designs like
    those that people ask about.
    """

    def __init__(
        self,
        space: DesignSpace,
        criteria: Sequence[Criterion],
        settings: Training | None = None,
        rows: Floats | None = None,
        workers: int = 1,
        whole: DesignSpace | None = None,
        prior: CasePrior | None = None,
        focus: Floats | None = None,
    ) -> None:
        self.space = space
        self.settings = settings = settings or Training()
        self.focus = None if focus is None else Focus(space, focus, self._rng(6))
        self.budget = (settings.budget or DEFAULT_BUDGET + settings.holdout) - settings.holdout
        self.data = RunData(criteria, np.empty((0, len(space))), np.empty((0, len(criteria))))
        self.curve: list[Progress] = []
        self.requested = 0
        """The runs that designers have chosen. They may all lie in one corner."""
        self._blank = FeasibilityModel(
            space,
            criteria,
            settings.method,
            settings.surrogate,
            settings.min_probability,
            rows,
            old=prior.responses if prior else (),
            focus=focus,
        )
        self._pool = CandidatePool(space, rows, whole)
        boundary = prior.boundary if prior and all(prior.responses) else None
        wanted = settings.initial or max(shortest_start(self._blank, boundary), workers)
        # A small budget must leave runs to learn with.
        self.initial = min(wanted, max(LEAST_SUCCESSES, self.budget * 2 // 3))
        if (listed := self._pool.remaining()) is not None:
            self.initial = min(self.initial, max(len(listed), 1))
        self._start = start_designs(self._blank, self.initial, boundary, self._rng(0))
        self._pending: list[Floats] = []
        self._model: FeasibilityModel | None = None
        self._estimate: ErrorEstimate | None = None
        self._fitted_at: dict[Effort, int] = dict.fromkeys(_GROWTH, 0)
        self._estimated_at = 0
        self._final: tuple[FeasibilityModel, ErrorEstimate] | None = None
        self._next_test = 0

    def ask(self, count: int = 1, doubt: ErrorEstimate | None = None) -> Floats:
        """Up to `count` designs; fewer if the budget, the rows or the results in hand allow no more.

        They are chosen to remove the `doubt`, which by default is that of this learner's own model.
        """
        designs: list[Floats] = []
        with one_thread():
            while len(designs) < count and self._pool.taken < self.budget and self._is_worth_asking():
                design = self._pick(doubt)
                if design is None:
                    break
                self.expect(design)
                designs.append(design)
        return np.array(designs).reshape(-1, len(self.space))

    @property
    def makes_runs(self) -> bool:
        """Whether it can still run a design of its choice. A table has only what it has."""
        return self._blank.rows is None and not self._pool.exhausted

    @property
    def taken_designs(self) -> Floats:
        """Those that have been told or are under way."""
        return np.vstack([self.data.designs, *self._pending])

    def ask_among(self, designs: Floats) -> Floats:
        """The one of these designs that lies furthest from all runs; none if all are taken."""
        chance, rng = self.working_model().failures_.chance_of_success, self._rng(5, self.taken)
        design = self._pool.farthest(lambda free: chance(free) + 1e-3, rng, designs)
        if design is None:
            return designs[:0]
        self.expect(design)
        return design[None]

    def expect(self, design: Floats) -> None:
        """Count a design as under way, though it was not asked for here."""
        self._pool.take(design)
        self._pending.append(design)

    def tell(self, designs: ArrayLike, responses: ArrayLike, made: ArrayLike | None = None) -> None:
        """Take in results. `made` are the designs as the solver got them, if it rounded them."""
        asked = np.asarray(designs, dtype=float).reshape(-1, len(self.space))
        if not len(asked) and not np.size(responses):
            return
        run = asked if made is None else np.asarray(made, dtype=float).reshape(asked.shape)
        self.data = self.data.extended(run, np.asarray(responses, dtype=float).reshape(len(asked), -1))
        for design in asked:
            waiting = [k for k, other in enumerate(self._pending) if np.array_equal(design, other)]
            if waiting:
                del self._pending[waiting[0]]
            else:
                self._pool.take(design)
        self._final = None

    @property
    def taken(self) -> int:
        """The runs that have been told or are under way."""
        return self._pool.taken

    @property
    def has_model(self) -> bool:
        return self._successes >= LEAST_SUCCESSES or self._is_census

    @property
    def is_exhausted(self) -> bool:
        """Whether every design on offer has been run."""
        return self._pool.exhausted and not self._pending

    def all_failed(self, is_spent: bool) -> Stop | None:
        """The stop of a learner that has too few results for a model, and no hope of more."""
        hopeless = not self._successes and len(self.data) >= _HOPELESS_RUNS
        if self.has_model or not (hopeless or is_spent or self.is_exhausted):
            return None
        return Stop("all_failed", f"{len(self.data) - self._successes} of {len(self.data)} runs failed")

    def best_gain(self, doubt: ErrorEstimate) -> float:
        """About how much of this doubt the best next run would remove."""
        model, rng = self.working_model(), self._rng(4, self.taken)
        ahead = UncertaintyReduction(model, doubt.particles, doubt.weights, 1.0)
        order = np.argsort(-np.log(ahead.doubt() + 1e-300) - rng.gumbel(size=len(doubt.particles)))
        if not len(candidates := self._pool.near(doubt.particles[order], _TRIED)):
            return 0.0
        gains = ahead.gains(candidates, self._unlearned(model)) * model.failures_.chance_of_success(candidates)
        return float(gains.max())

    @property
    def stop(self) -> Stop | None:
        """Why nothing more should be asked; None while the loop should go on."""
        spent = len(self.data) >= self.budget
        if not self.has_model:
            return self.all_failed(spent)
        reason: Reason | None = "exhausted" if self.is_exhausted else "budget" if spent else None
        if reason is None and self._has_converged():
            reason = "converged"
        return explain(reason, self.data, self.survey) if reason else None

    def stop_now(self) -> Stop:
        """The stop of a loop that has nothing under way and is offered no design."""
        return explain("exhausted", self.data, self.survey)

    @property
    def model(self) -> FeasibilityModel:
        """The classifier of the runs told so far, fitted from scratch."""
        return self._finished()[0]

    @property
    def survey(self) -> ErrorEstimate:
        """That classifier's estimate of its own error."""
        return self._finished()[1]

    def fill_curve(self) -> None:
        """Add points to `curve` for runs that were told all at once."""
        model, first = self.model, self.curve[0].runs
        counts = np.unique(np.geomspace(self.initial, min(first, DEVIATION_RUNS), 6).astype(int))
        earlier = []
        for runs in counts[counts < 0.8 * first].tolist():
            data = RunData(self.data.criteria, self.data.designs[:runs], self.data.responses[:runs])
            if (~data.failed).sum() >= self.initial // 2 + 2:
                with one_thread():
                    estimate = estimate_error(
                        model.refreshed(data, "choose" if runs < 60 else "update"), SAMPLES, self._rng(2, runs)
                    )
                earlier.append(Progress(runs, estimate.error, estimate.feasible_share))
        self.curve = earlier + self.curve

    @property
    def _successes(self) -> int:
        return int((~self.data.failed).sum())

    @property
    def _is_census(self) -> bool:
        """Whether the space has only a few designs, and all have been run."""
        return self._blank.rows is None and self.is_exhausted and self._successes in census.RUNS

    def _rng(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, *keys])

    def _is_worth_asking(self) -> bool:
        """False once so many runs are out or failed, with none back in good order, that it is better to wait."""
        return bool(self._successes) or not self._pending or len(self.data) < _HOPELESS_RUNS

    def _pick(self, doubt: ErrorEstimate | None) -> Floats | None:
        taken, rng = self._pool.taken, self._rng(1, self._pool.taken)
        if taken < self.initial and len(start := self._pool.near(self._start[taken][None], 1)):
            return start[0]
        if taken < self.initial or self._successes < min(self.initial // 2 + 2, 2 * len(self.space) + 2):
            return self._pool.farthest(lambda designs: np.ones(len(designs)), rng)
        model, estimate = (self.working_model(), doubt) if doubt else self._working()
        pending = self._unlearned(model)
        rests_on_prior = any(belief >= 0.5 for belief in self._beliefs)
        if rests_on_prior and taken < self.least_runs and (taken - self.initial) % _INSIDE_EVERY == 1:
            # Runs on the old boundary say nothing of a change deep inside it, where a false answer is the worst.
            return self._pool.farthest(lambda designs: model.probability(designs) + 1e-3, rng)
        if self.settings.method == "paper":
            design = by_deviation_number(model, self._pool, pending, rng)
        else:
            design = beside_surprise(model, self._pool, pending, rng) if self._pool.remaining() is None else None
            if design is None and not self._is_boundary_known(estimate):
                design = by_lookahead(model, estimate, self._pool, pending, rng)
        if design is None:
            return self._pool.farthest(lambda d: model.failures_.chance_of_success(d) ** 4, rng)
        return design

    def _unlearned(self, model: FeasibilityModel) -> Floats:
        """The designs that are taken, and whose results the model has not been fitted to."""
        return np.vstack([self.data.designs[len(model.data_) :], *self._pending])

    def _is_boundary_known(self, estimate: ErrorEstimate) -> bool:
        """Whether a run is better spent in the widest gap, where it may find what the model does not expect."""
        if not self.data.has_both_classes:
            return False
        if self.settings.stop == "converged" and len(self.data) < self.least_runs:
            return is_settled(self.data, estimate, self.settings.tolerance)
        return estimate.reducible_error < _NEGLIGIBLE * least_error(len(self.data)) and len(self.data) % 2 == 0

    @property
    def _beliefs(self) -> list[float]:
        """For each response, how far the runs bear out its prior; 0 without one."""
        return [getattr(surrogate, "belief_", None) or 0.0 for surrogate in getattr(self._model, "surrogates_", [])]

    @property
    def spread(self) -> int:
        """The runs that rule out pockets. Requested ones do not, unless every design has been run."""
        return len(self.data) - (0 if self.is_exhausted else self.requested)

    @property
    def crowded(self) -> int:
        """The runs that put the model to no test, as they were requested or lie together in the focus."""
        return max(self.requested, self.focus.crowding(self.data.designs) if self.focus else 0)

    @property
    def least_runs(self) -> int:
        """A model of few runs can be sure and wrong, so it is put to the test before it counts as converged."""
        if min(self._beliefs, default=0.0) >= _BORNE_OUT:
            return self.crowded + self.initial + 3 + 3 * len(self.space)
        start = self.initial if self.settings.initial else max(self.initial, FULL_START)
        return self.crowded + start + 10 + 3 * len(self.space)

    def working_model(self) -> FeasibilityModel:
        """The model that picks runs, refitted as deeply as the growth of the data calls for."""
        if self._is_census:
            return self.model
        runs = len(self.data)
        due = [effort for effort, growth in _GROWTH.items() if runs >= growth * self._fitted_at[effort]]
        if due or self._model is None:
            self._model = (self._model or self._blank).refreshed(self.data, due[0])
            self._fitted_at |= dict.fromkeys(list(_GROWTH)[list(_GROWTH).index(due[0]) :], runs)
        return self._model

    def _working(self) -> tuple[FeasibilityModel, ErrorEstimate]:
        model, runs = self.working_model(), len(self.data)
        if self._estimate is None or runs >= 1.04 * self._estimated_at:
            self._estimate = estimate_error(model, SAMPLES, self._rng(2, runs), spread=[self.spread])
            self._estimated_at = runs
            self._record(self._estimate)
        return model, self._estimate

    def _has_converged(self) -> bool:
        runs, tolerance = len(self.data), self.settings.tolerance
        if self.settings.stop != "converged" or runs < self.least_runs:
            return False
        if self._final is None and self._model is not None:
            with one_thread():
                if runs < self._next_test or not is_settled(self.data, self._working()[1], tolerance):
                    return False
        # The last word is the finished model's, so that a resumed training comes to the same decision.
        self._next_test = int(1.1 * runs)
        return is_settled(self.data, self.survey, tolerance)

    def _finished(self) -> tuple[FeasibilityModel, ErrorEstimate]:
        if not self.has_model:
            raise RefusedError(f"a model needs at least {LEAST_SUCCESSES} runs that succeeded")
        if self._final is None:
            with one_thread():
                kind = census.CensusModel if self._is_census else FeasibilityModel
                model = kind(**self._blank.get_params()).fit(self.data.designs, self.data.responses)
                self._final = model, estimate_error(model, FINAL_SAMPLES, self._rng(3), spread=[self.spread])
            self._record(self._final[1])
        return self._final

    def _record(self, estimate: ErrorEstimate) -> None:
        earlier = [point for point in self.curve if point.runs < len(self.data)]
        self.curve = [*earlier, Progress(len(self.data), estimate.error, estimate.feasible_share)]
