"""The learners of a study's load cases: their joint model, and which of them is worth the next run."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from crashworthy.criteria import Criterion, limit_state
from crashworthy.model.info import least_error
from crashworthy.space import DesignSpace
from crashworthy_training.data import RunData
from crashworthy_training.joint_model import JointModel
from crashworthy_training.learning.error_estimate import ErrorEstimate
from crashworthy_training.learning.learner import Learner
from crashworthy_training.threads import one_thread

_DECISIVE = 0.01
"""A load case decides if it alone rejects this share of the designs that the others pass. A judgement."""
_LEAST_STAKE = 0.01  # stands for the share that the other cases pass while it seems to be none

Ranking = list[tuple[str, ErrorEstimate]]
"""Load cases, the best first, each with the doubt that a run of it could remove."""


@dataclass(frozen=True, eq=False)
class LoadCases:
    """A learner for each load case of a `space`, and what one run of each costs."""

    space: DesignSpace
    learners: Mapping[str, Learner]
    costs: Mapping[str, float]

    @property
    def runs(self) -> int:
        return sum(len(learner.data) for learner in self.learners.values())

    @property
    def have_started(self) -> bool:
        return all(learner.has_model and learner.taken >= learner.initial for learner in self.learners.values())

    @property
    def are_exhausted(self) -> bool:
        return all(learner.is_exhausted for learner in self.learners.values())

    def finished_model(self) -> JointModel:
        return JointModel(self.space, {name: learner.model for name, learner in self.learners.items()})

    def working_model(self) -> JointModel:
        with one_thread():
            return JointModel(self.space, {name: learner.working_model() for name, learner in self.learners.items()})

    def not_started(self) -> list[str]:
        """Those that must run whatever the doubt, the one with the fewest runs first."""
        starting = [name for name, case in self.learners.items() if case.taken < case.initial and not case.is_exhausted]
        # Until every case has a model, there is no telling where the others' runs would be of use.
        blind = [name for name, case in self.learners.items() if not case.has_model]
        return sorted(starting or blind, key=lambda name: self.learners[name].taken)

    def ranked(self, model: JointModel, estimate: ErrorEstimate, first: Collection[str] = ()) -> Ranking:
        """After those that must come `first`, the cases that remove the most of this doubt for their cost."""
        if len(self.learners) == 1:
            return [(name, estimate) for name in self.learners]
        doubts = dict(zip(self.learners, _doubt_by_case(model, estimate), strict=True))
        merits = {}
        for (name, learner), stake in zip(self.learners.items(), estimate.stakes, strict=True):
            if not learner.is_exhausted:
                # Besides the doubt that the model knows of, a run makes a pocket that all have missed less likely.
                pocket = least_error(learner.taken) - least_error(learner.taken + 1)
                gain = learner.best_gain(doubts[name]) + max(stake, _LEAST_STAKE) * pocket
                merits[name] = (name in first, gain / self.costs[name])
        return [(name, doubts[name]) for name in sorted(merits, key=merits.__getitem__, reverse=True)]

    def untested(self, estimate: ErrorEstimate) -> list[str]:
        """The cases with too few runs to be believed.

        One that decides needs as many as it would alone, and so do all while no run has broken a requirement.
        """
        untested, all_pass = [], all((case.data.feasible | case.data.failed).all() for case in self.learners.values())
        for (name, learner), stake in zip(self.learners.items(), estimate.stakes, strict=True):
            decides = all_pass or stake - estimate.feasible_share >= _DECISIVE * stake
            least = learner.least_runs if decides else learner.crowded + 2 * learner.initial
            if learner.taken < least and not learner.is_exhausted:
                untested.append(name)
        return untested

    def pooled(self) -> tuple[str, RunData]:
        """All runs by their least margin; or, if a case has never been met, its name and its own runs."""
        for name, learner in self.learners.items():
            if not learner.data.feasible.any():
                return name, learner.data
        runs = [learner.data for learner in self.learners.values()]
        least = np.concatenate([np.where(d.failed, np.nan, limit_state(d.criteria, d.responses)) for d in runs])
        return "", RunData([Criterion("margin", min=0.0)], np.empty((len(least), 0)), least[:, None])


def _doubt_by_case(model: JointModel, estimate: ErrorEstimate) -> list[ErrorEstimate]:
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
