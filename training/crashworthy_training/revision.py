"""What has moved between a prior and the model that was trained on it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.model.answers import CRASHWORTHY, OUT_OF_DOMAIN
from crashworthy.space import DesignSpace
from crashworthy.study.load_cases import in_case
from crashworthy_training.feasibility import FeasibilityModel
from crashworthy_training.joint_model import JointModel
from crashworthy_training.prior_model import ASKED, PriorModel
from crashworthy_training.surrogates.averaged import AveragedKriging

_SEARCHING_RUNS = 7  # and three for each parameter: the fewest with which a training on a prior may converge


@dataclass(frozen=True)
class Shift:
    """How far a response's runs bear out the prior, from 0 to 1; None if it had none, or if it `is_unused`.

    A prior is unused for a response that is exactly a polynomial, or that too few runs have reached, and
    where every design has been run.
    `change` is the 5th, 50th and 95th percentile over the designs of the new prediction less the old one. It is
    relative to the old one, unless that comes near zero.
    """

    response: str
    unit: str
    belief: float | None
    change: tuple[float, ...] = ()
    is_relative: bool = False
    is_unused: bool = False
    by_choice: Mapping[str, float] = field(default_factory=dict)
    """The median change for each choice, as in "grade DP600", of the parameters whose choices differ in it."""


@dataclass(frozen=True)
class Revision:
    """The shares are of the designs that both models cover, and None if there are none.

    `thinly_run` has the runs of each load case that leans on the prior, and has too few to have searched its space.
    """

    prior: str
    shifts: list[Shift]
    newly_unworthy: float | None
    newly_crashworthy: float | None
    thinly_run: Mapping[str, int]

    @property
    def metrics(self) -> dict[str, float]:
        beliefs = [shift.belief for shift in self.shifts if shift.belief is not None]
        figures = {"prior_least_belief": min(beliefs)} if beliefs else {}
        if self.newly_unworthy is not None and self.newly_crashworthy is not None:
            figures["prior_verdicts_changed"] = self.newly_unworthy + self.newly_crashworthy
        return figures

    def warnings(self) -> Iterator[str]:
        for shift in self.shifts:
            if shift.belief is None and not shift.is_unused:
                yield f"{self.prior} gives no prior for {shift.response}, which is learned from the runs alone"
            elif shift.belief is not None and shift.belief < 0.5:
                yield f"{self.prior} is misleading for {shift.response}: the runs do not follow it, so it is not used"
        for case, runs in self.thinly_run.items():
            yield (
                f"{in_case(case, runs)} runs can miss a change that moves only a part of the designs. "
                f"The probabilities and the estimated error trust {self.prior} there. Before you rely on a verdict, "
                "train on with a larger budget, or measure the error with `crashworthy models audit`"
            )


def revision_of(prior: PriorModel, model: JointModel) -> Revision:
    space, old_space = model.space, prior.classifier.card.space
    designs = model.typical_designs(ASKED, np.random.default_rng(0))
    inside, asked = prior.in_old_terms(space, designs)
    codes, before = prior.classifier.run(["verdict", "means"], asked)
    both = (codes != OUT_OF_DOMAIN) & (inside == designs).all(axis=1) & model.in_domain(designs)
    for column, name in ((k, name) for k, name in enumerate(space.names) if name in old_space.choices):
        both &= np.array([old_space.index_of(name, each) >= 0 for each in space.choices[name]])[
            designs[:, column].astype(int)
        ]
    designs, before, was = designs[both], before[both], codes[both] == CRASHWORTHY
    after, names, shifts = model.responses(designs)[0], [criterion.name for criterion in model.criteria], []
    fitted = [
        (s, bool(case.old and case.old[j])) for case in model.cases.values() for j, s in enumerate(case.surrogates_)
    ]
    for k, (criterion, (surrogate, has_prior)) in enumerate(zip(model.criteria, fitted, strict=True)):
        belief = surrogate.belief_ if isinstance(surrogate, AveragedKriging) else None
        is_unused = belief is None and has_prior
        reached = after[:, names.index(criterion.depth_name)] > criterion.start if criterion.start else slice(None)
        if criterion.name not in prior.matches or not len(old := before[reached, prior.matches[criterion.name]]):
            shifts.append(Shift(criterion.name, criterion.unit, belief, is_unused=is_unused))
            continue
        is_relative = bool(old.min() > 0 or old.max() < 0)
        change = (after[reached, k] - old) / (old if is_relative else 1)
        percentiles = tuple(np.quantile(change, [0.05, 0.5, 0.95]).tolist())
        by_choice = _by_choice(space, designs[reached], change)
        shifts.append(Shift(criterion.name, criterion.unit, belief, percentiles, is_relative, is_unused, by_choice))
    now = model.predict(designs) == CRASHWORTHY
    lost, gained = (float(side.mean()) if len(designs) else None for side in (was & ~now, now & ~was))
    thinly_run = {name: len(case.data_) for name, case in model.cases.items() if _leans_on_prior(case)}
    return Revision(prior.classifier.card.label, shifts, lost, gained, thinly_run)


def _by_choice(space: DesignSpace, designs: Floats, change: Floats) -> dict[str, float]:
    """Only for a parameter whose choices account for at least half of the spread."""
    found: dict[str, float] = {}
    for column in space.unordered:
        name, chosen = space.names[column], designs[:, column].astype(int)
        medians = {f"{name} {space.choices[name][k]}": float(np.median(change[chosen == k])) for k in np.unique(chosen)}
        if np.ptp(list(medians.values())) > np.ptp(np.quantile(change, [0.05, 0.95])) / 2:
            found |= medians
    return found


def _leans_on_prior(case: FeasibilityModel) -> bool:
    beliefs = [surrogate.belief_ or 0 for surrogate in case.surrogates_ if isinstance(surrogate, AveragedKriging)]
    return max(beliefs, default=0) >= 0.5 and len(case.data_) < _SEARCHING_RUNS + 3 * len(case.space)
