"""Choose the load case as well as the design, by what a run teaches for its cost."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from crashworthy.arrays import Floats, Mask
from crashworthy.criteria import Criterion, limit_state
from crashworthy.model.info import least_error
from crashworthy.space import DesignSpace
from crashworthy.study.training import DEFAULT_BUDGET, Training
from crashworthy_training.data import RunData
from crashworthy_training.joint_model import JointModel
from crashworthy_training.learning.error_estimate import FINAL_SAMPLES, SAMPLES, ErrorEstimate, estimate_error
from crashworthy_training.learning.extrapolation import Stretch, untested_stretches
from crashworthy_training.learning.focus import REST_EVERY, like_asked
from crashworthy_training.learning.learner import Learner, Progress
from crashworthy_training.learning.stopping import Reason, Stop, explain, is_focus_settled, is_settled, with_focus
from crashworthy_training.prior_model import CasePrior
from crashworthy_training.threads import one_thread

_DECISIVE = 0.01
"""A load case decides if it alone rejects this share of the designs that the others pass. A judgement."""
_LEAST_STAKE = 0.01  # stands for the share that the other cases pass while it seems to be none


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
    designs like them.
    """

    def __init__(
        self,
        space: DesignSpace,
        cases: Mapping[str, Case],
        settings: Training | None = None,
        workers: int = 1,
        asked: Floats | None = None,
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
        self._in_focus: tuple[JointModel, ErrorEstimate] | None = None
        self._final_in_focus: ErrorEstimate | None = None
        self._verdicts: tuple[Floats, Mask] | None = None
        self._has_asked = False

    @property
    def runs(self) -> int:
        """Those told so far, of all load cases."""
        return sum(len(learner.data) for learner in self.cases.values())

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
            if not self._has_asked and self._has_started:
                self._note_verdicts(self._working_model())  # the earlier runs may be those of narrower ranges
            self._has_asked = True
            while len(asked) < count and self.taken < self.budget:
                if not (pick := next(((name, designs[0]) for name, designs in self._offers() if len(designs)), None)):
                    break
                asked.append(pick)
        return asked

    def tell(self, case: str, designs: ArrayLike, responses: ArrayLike, made: ArrayLike | None = None) -> None:
        """Take in results of one load case, as `Learner.tell` does."""
        self.cases[case].tell(designs, responses, made)
        self._working = self._final = self._in_focus = self._final_in_focus = None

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
        can_go_on = self.runs < self.budget and not all(learner.is_exhausted for learner in self.cases.values())
        if can_go_on and (self.extrapolated() or self._needs_runs_in_focus()):
            return None
        return stop if self.focus is None else with_focus(stop, self.focus_survey)

    def extrapolated(self) -> list[tuple[str, Stretch]]:
        """Where the finished model says crashworthy beyond all runs of a load case. Further runs go there first."""
        self._note_verdicts(self.model)
        return self._stretches()

    def stop_now(self) -> Stop:
        """The stop of a loop that has nothing under way and is offered no design."""
        return self._only.stop_now() if self._only else self._explained("exhausted")

    @property
    def model(self) -> JointModel:
        """The classifier of the runs told so far."""
        return JointModel(self.space, {name: learner.model for name, learner in self.cases.items()})

    @property
    def survey(self) -> ErrorEstimate:
        """That classifier's estimate of its own error."""
        if self._only:
            return self._only.survey
        self._final = self._final or self._estimated(self.model, FINAL_SAMPLES)[1]
        return self._final

    @property
    def focus_survey(self) -> ErrorEstimate:
        """Its estimate of its error in the focus."""
        self._final_in_focus = self._final_in_focus or self._estimated_in_focus(self.model)
        return self._final_in_focus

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
        if all(learner.is_exhausted for learner in self.cases.values()):
            return self._explained("exhausted")
        return self._explained("budget") if is_spent else self._explained("converged") if self._converged() else None

    @property
    def _has_started(self) -> bool:
        return all(case.has_model and case.taken >= case.initial for case in self.cases.values())

    def _offers(self) -> Iterator[tuple[str, Floats]]:
        """Load cases, the best first, each with a design or with none. A design that is offered counts as taken."""
        yield from ((name, self.cases[name].ask_among(stretch.designs)) for name, stretch in self._stretches())
        if self.focus is not None and self._has_started and self.taken % REST_EVERY:
            yield from self._offers_in_focus()
        yield from ((name, self.cases[name].ask(1, doubt)) for name, doubt in self._by_merit())

    def _note_verdicts(self, model: JointModel) -> None:
        designs = self.space.sample(SAMPLES, np.random.default_rng([self.settings.seed, 11]))
        self._verdicts = designs, model.probability(designs) >= model.min_probability

    def _stretches(self) -> list[tuple[str, Stretch]]:
        """By the verdicts that were noted last, the largest first."""
        if self._verdicts is None:
            return []
        (designs, called), found = self._verdicts, []
        for name, case in ((name, case) for name, case in self.cases.items() if case.makes_runs):
            own = designs[:, self.space.columns(case.space.names)]
            found += [(name, stretch) for stretch in untested_stretches(case.space, own, called, case.taken_designs)]
        return sorted(found, key=lambda pair: -pair[1].share)

    def _needs_runs_in_focus(self) -> bool:
        has_gap = any(case.gap_in_focus is not None for case in self.cases.values())
        return self.focus is not None and (has_gap or not self._is_focus_settled(self.focus_survey))

    def _offers_in_focus(self) -> Iterator[tuple[str, Floats]]:
        if self._in_focus is None:
            model = self._working_model()
            self._in_focus = model, self._estimated_in_focus(model)
        model, estimate = self._in_focus
        # The finished model has the last word, so its doubt must be heard too.
        if is_known := self._is_focus_settled(self._final_in_focus or estimate):
            gaps = ((name, case.gap_in_focus) for name, case in self.cases.items())
            yield from ((name, self.cases[name].ask_among(gap)) for name, gap in gaps if gap is not None)
        if not is_known or self.settings.stop != "converged":
            yield from ((name, self.cases[name].ask(1, doubt)) for name, doubt in self._ranked(model, estimate, []))

    def _is_focus_settled(self, estimate: ErrorEstimate) -> bool:
        return is_focus_settled(estimate, self.curve[-1].feasible_share if self.curve else 0, self.settings.tolerance)

    def _estimated_in_focus(self, model: JointModel) -> ErrorEstimate:
        with one_thread():
            rng = np.random.default_rng([self.settings.seed, 10, self.runs])
            return estimate_error(model, FINAL_SAMPLES, rng, self.focus)

    def _by_merit(self) -> Sequence[tuple[str, ErrorEstimate | None]]:
        """The load cases that may be run, the best first, each with the doubt that a run of it could remove."""
        if self._only:
            return [(name, None) for name in self.cases]
        ready = {name: learner for name, learner in self.cases.items() if not learner.is_exhausted}
        if starting := [name for name, learner in ready.items() if learner.taken < learner.initial]:
            return [(name, None) for name in sorted(starting, key=lambda name: ready[name].taken)]
        if blind := [name for name, learner in self.cases.items() if not learner.has_model]:
            # Until every case has a model, there is no telling where the others' runs would be of use.
            return [(name, None) for name in sorted(blind, key=lambda name: self.cases[name].taken)]
        model, estimate = self._working_estimate()
        return self._ranked(model, estimate, self._untested(estimate) if self._is_settled(estimate) else [])

    def _ranked(
        self, model: JointModel, estimate: ErrorEstimate, untested: list[str]
    ) -> list[tuple[str, ErrorEstimate]]:
        """The `untested` load cases come first, and then those that remove the most of this doubt for their cost."""
        if self._only:
            return [(name, estimate) for name in self.cases]
        ready = {name: learner for name, learner in self.cases.items() if not learner.is_exhausted}
        stakes = dict(zip(self.cases, self._stakes(model, estimate), strict=True))
        merits = {}
        for name, stake in zip(self.cases, estimate.stakes, strict=True):
            if name in ready:
                # Besides the doubt that the model knows of, a run makes a pocket that all have missed less likely.
                pocket = least_error(ready[name].taken) - least_error(ready[name].taken + 1)
                gain = ready[name].best_gain(stakes[name]) + max(stake, _LEAST_STAKE) * pocket
                merits[name] = (name in untested, gain / self.costs[name])
        return [(name, stakes[name]) for name in sorted(merits, key=merits.__getitem__, reverse=True)]

    def _stakes(self, model: JointModel, estimate: ErrorEstimate) -> list[ErrorEstimate]:
        """Each case's view of the doubt.

        The doubt is the integral of P (1 - P), where P is the product of the cases' chances. A run of one case
        leaves the mean of P as it is and raises that of P², by the square of the others' chances times what it
        would for this case alone.
        """
        parts = list(model.seen_by_cases(estimate.particles))
        chances = np.array([case.judge_.probability(*case.judge_.moments(part)) for case, part in parts])
        chances *= np.array([case.failures_.chance_of_success(part) for case, part in parts])
        others = [np.delete(chances, k, axis=0).prod(axis=0) for k in range(len(parts))]
        return [
            replace(estimate, particles=part, weights=estimate.weights * chance**2)
            for (_, part), chance in zip(parts, others, strict=True)
        ]

    def _untested(self, estimate: ErrorEstimate) -> list[str]:
        """The cases with too few runs to be believed. One that decides needs as many as it would alone."""
        untested = []
        for (name, learner), stake in zip(self.cases.items(), estimate.stakes, strict=True):
            decides = stake - estimate.feasible_share >= _DECISIVE * stake
            least = learner.least_runs if decides else learner.crowded + 2 * learner.initial
            if learner.taken < least and not learner.is_exhausted:
                untested.append(name)
        return untested

    def _is_settled(self, estimate: ErrorEstimate) -> bool:
        return self.settings.stop == "converged" and is_settled(self._pooled()[1], estimate, self.settings.tolerance)

    def _converged(self) -> bool:
        if self.settings.stop != "converged" or any(case.taken < case.initial for case in self.cases.values()):
            return False
        if self._final is None and self._curve:
            estimate = self._working_estimate()[1]
            if self.runs < self._next_test or not self._is_settled(estimate) or self._untested(estimate):
                return False
        elif self._final is None and self.runs < 2 * self.initial:
            return False
        # The last word is the finished model's, so that a resumed training comes to the same decision.
        self._next_test = int(1.1 * self.runs)
        return self._is_settled(self.survey) and not self._untested(self.survey)

    def _working_estimate(self) -> tuple[JointModel, ErrorEstimate]:
        if self._working is None:
            self._working = self._estimated(self._working_model(), SAMPLES)
        return self._working

    def _working_model(self) -> JointModel:
        with one_thread():
            return JointModel(self.space, {name: learner.working_model() for name, learner in self.cases.items()})

    def _estimated(self, model: JointModel, samples: int) -> tuple[JointModel, ErrorEstimate]:
        with one_thread():
            estimate = estimate_error(model, samples, np.random.default_rng([self.settings.seed, 7, self.runs]))
        earlier = [point for point in self._curve if point.runs < self.runs]
        self._curve = [*earlier, Progress(self.runs, estimate.error, estimate.feasible_share)]
        return model, estimate

    def _pooled(self) -> tuple[str, RunData]:
        """All runs by their least margin; or, if a case has never been met, its name and its own runs."""
        for name, learner in self.cases.items():
            if not learner.data.feasible.any():
                return name, learner.data
        runs = [learner.data for learner in self.cases.values()]
        least = np.concatenate([np.where(d.failed, np.nan, limit_state(d.criteria, d.responses)) for d in runs])
        return "", RunData([Criterion("margin", min=0.0)], np.empty((len(least), 0)), least[:, None])

    def _explained(self, reason: Reason) -> Stop:
        never_met, data = self._pooled()
        stop = explain(reason, data, self.survey)
        return replace(stop, explanation=f"Load case {never_met}: {stop.explanation}") if never_met else stop
