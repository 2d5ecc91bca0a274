"""Choose the load case as well as the design, by what a run teaches for its cost."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from crashworthy.arrays import Floats
from crashworthy.criteria import Criterion
from crashworthy.space import DesignSpace
from crashworthy.study.training import DEFAULT_BUDGET, Training
from crashworthy_training.joint_model import JointModel
from crashworthy_training.learning.error_estimate import FINAL_SAMPLES, SAMPLES, ErrorEstimate, estimate_error
from crashworthy_training.learning.extrapolation import Extrapolation, Stretch
from crashworthy_training.learning.focus import REST_EVERY, like_asked
from crashworthy_training.learning.focus_learner import FocusLearner
from crashworthy_training.learning.learner import Learner, Progress
from crashworthy_training.learning.load_cases import LoadCases
from crashworthy_training.learning.stopping import Reason, Stop, explain, is_settled, with_focus
from crashworthy_training.prior_model import CasePrior
from crashworthy_training.threads import one_thread


@dataclass(frozen=True, eq=False)
class Case:
    """A load case as the learner sees it. With `rows`, only they can be asked."""

    parameters: Sequence[str]
    criteria: Sequence[Criterion]
    cost: float = 1.0
    rows: Floats | None = None
    prior: CasePrior | None = None


class JointLearner:
    """The ask-and-tell loop of a `Learner`, for several load cases that share one budget.

        while not learner.stop:
            for name, design in learner.ask():
                learner.tell(name, design, solve[name](design))

    A design has the columns of its own case. `cases` has a `Learner` for each; with only one, that decides alone.
    `asked` are designs within the space that people have asked about. Most runs then go to the `focus`, which has
    designs like them. What the space has gained over the `earlier` ones, each with its label, is tested first.
    """

    def __init__(
        self,
        space: DesignSpace,
        cases: Mapping[str, Case],
        settings: Training | None = None,
        workers: int = 1,
        asked: Floats | None = None,
        earlier: Mapping[str, DesignSpace] | None = None,
    ) -> None:
        self.space = space
        self.settings = settings = settings or Training()
        self.costs = {name: case.cost for name, case in cases.items()}
        self.budget = (settings.budget or DEFAULT_BUDGET + settings.holdout) - settings.holdout
        # Each start is sized for an equal share of the budget, but any case may come to spend most of it.
        share = settings.model_copy(update={"budget": self.budget // len(cases) + settings.holdout})
        each = -(-workers // len(cases))
        self.focus = None if asked is None else like_asked(space, asked, np.random.default_rng([settings.seed, 9]))
        self.cases: dict[str, Learner] = {}
        for name, case in cases.items():
            own = space.part(case.parameters)
            focus = None if self.focus is None else self.focus[:, space.columns(own.names)]
            self.cases[name] = Learner(own, case.criteria, share, case.rows, each, space, case.prior, focus)
        for learner in self.cases.values():
            learner.budget = self.budget
        self._only = next(iter(self.cases.values())) if len(cases) == 1 else None
        self._curve: list[Progress] = []
        self._working: tuple[JointModel, ErrorEstimate] | None = None
        self._final: ErrorEstimate | None = None
        self._next_test = 0
        self._all = LoadCases(space, self.cases, self.costs)
        self._in_focus = None if self.focus is None else FocusLearner(self._all, self.focus, settings)
        self._extrapolation = Extrapolation(self._all, settings.seed, earlier or {})
        self._has_asked = False

    @property
    def runs(self) -> int:
        """Those told so far, of all load cases."""
        return self._all.runs

    @property
    def taken(self) -> int:
        """The runs that have been told or are under way."""
        return sum(learner.taken for learner in self.cases.values())

    @property
    def initial(self) -> int:
        """The runs of all starts together."""
        return sum(learner.initial for learner in self.cases.values())

    @property
    def curve(self) -> list[Progress]:
        return self._only.curve if self._only else self._curve

    def ask(self, count: int = 1) -> list[tuple[str, Floats]]:
        """Up to `count` runs, each as its load case and design."""
        asked: list[tuple[str, Floats]] = []
        with one_thread():
            if not self._has_asked and self._all.have_started:
                self._extrapolation.note(self._all.working_model())  # the earlier runs may be those of narrower ranges
            self._has_asked = True
            while len(asked) < count and self.taken < self.budget:
                if not (pick := next(((name, designs[0]) for name, designs in self._offers() if len(designs)), None)):
                    break
                asked.append(pick)
        return asked

    def tell(self, case: str, designs: ArrayLike, responses: ArrayLike, made: ArrayLike | None = None) -> None:
        """Take in results of one load case, as `Learner.tell` does."""
        self.cases[case].tell(designs, responses, made)
        self._working = self._final = None
        if self._in_focus:
            self._in_focus.forget()

    def allow_requested(self, case: str, runs: int) -> None:
        """Make room for runs of a load case that designers have chosen, and somebody else has paid for."""
        self.cases[case].requested += runs
        self.budget += runs
        for learner in self.cases.values():
            learner.budget = self.budget

    @property
    def stop(self) -> Stop | None:
        """Why nothing more should be asked; None while the loop should go on."""
        stop = self._only.stop if self._only else self._joint_stop()
        if not stop or stop.reason == "all_failed":
            return stop
        focus, can_go_on = self._in_focus, self.runs < self.budget and not self._all.are_exhausted
        if can_go_on and (self.extrapolated() or (focus and focus.needs_runs(self._feasible_share))):
            return None
        return with_focus(stop, focus.estimate) if focus else stop

    def extrapolated(self) -> list[tuple[str, Stretch]]:
        """Where the finished model says crashworthy on too few runs of a load case. Further runs go there first."""
        self._extrapolation.note(self.model)
        return self._extrapolation.stretches()

    def stop_now(self) -> Stop:
        """The stop of a loop that has nothing under way and is offered no design."""
        return self._only.stop_now() if self._only else self._explained("exhausted")

    @property
    def model(self) -> JointModel:
        """The classifier of the runs told so far."""
        return self._all.finished_model()

    @property
    def survey(self) -> ErrorEstimate:
        """That classifier's estimate of its own error."""
        if self._only:
            return self._only.survey
        self._final = self._final or self._estimated(self.model, FINAL_SAMPLES)[1]
        return self._final

    @property
    def focus_survey(self) -> ErrorEstimate | None:
        """Its estimate of its error in the focus, if there is one."""
        return self._in_focus.estimate if self._in_focus else None

    def fill_curve(self) -> None:
        """Add points to `curve` for runs that were told all at once. Load cases' runs have no one order for that."""
        if self._only:
            self._only.fill_curve()

    def _joint_stop(self) -> Stop | None:
        is_spent = self.runs >= self.budget
        for learner in self.cases.values():
            if failure := learner.all_failed(is_spent):
                return failure
        if not all(learner.has_model for learner in self.cases.values()):
            return None
        if self._all.are_exhausted:
            return self._explained("exhausted")
        return self._explained("budget") if is_spent else self._explained("converged") if self._converged() else None

    @property
    def _feasible_share(self) -> float:
        return self.curve[-1].feasible_share if self.curve else 0.0

    def _offers(self) -> Iterator[tuple[str, Floats]]:
        """Load cases, the best first, each with a design or with none. A design that is offered counts as taken."""
        for name, stretch in self._extrapolation.stretches():
            yield name, self.cases[name].ask_among(stretch.designs)
        if self._in_focus and self._all.have_started and self.taken % REST_EVERY:
            yield from self._in_focus.offers(self._feasible_share)
        yield from ((name, self.cases[name].ask(1, doubt)) for name, doubt in self._by_merit())

    def _by_merit(self) -> Sequence[tuple[str, ErrorEstimate | None]]:
        """The load cases that may be run, the best first, each with the doubt that a run of it could remove."""
        if names := list(self.cases) if self._only else self._all.not_started():
            return [(name, None) for name in names]
        model, estimate = self._working_estimate()
        return self._all.ranked(model, estimate, self._all.untested(estimate) if self._is_settled(estimate) else ())

    def _is_settled(self, estimate: ErrorEstimate) -> bool:
        _, runs = self._all.pooled()
        return self.settings.stop == "converged" and is_settled(runs, estimate, self.settings.tolerance)

    def _converged(self) -> bool:
        if self.settings.stop != "converged" or any(case.taken < case.initial for case in self.cases.values()):
            return False
        if self._final is None and self._curve:
            estimate = self._working_estimate()[1]
            if self.runs < self._next_test or not self._is_settled(estimate) or self._all.untested(estimate):
                return False
        elif self._final is None and self.runs < 2 * self.initial:
            return False
        # The last word is the finished model's, so that a resumed training comes to the same decision.
        self._next_test = int(1.1 * self.runs)
        return self._is_settled(self.survey) and not self._all.untested(self.survey)

    def _working_estimate(self) -> tuple[JointModel, ErrorEstimate]:
        if self._working is None:
            self._working = self._estimated(self._all.working_model(), SAMPLES)
        return self._working

    def _estimated(self, model: JointModel, samples: int) -> tuple[JointModel, ErrorEstimate]:
        rng = np.random.default_rng([self.settings.seed, 7, self.runs])
        with one_thread():
            estimate = estimate_error(model, samples, rng, spread=[case.spread for case in self.cases.values()])
        earlier = [point for point in self._curve if point.runs < self.runs]
        self._curve = [*earlier, Progress(self.runs, estimate.error, estimate.feasible_share)]
        return model, estimate

    def _explained(self, reason: Reason) -> Stop:
        never_met, data = self._all.pooled()
        stop = explain(reason, data, self.survey)
        return replace(stop, explanation=f"Load case {never_met}: {stop.explanation}") if never_met else stop
