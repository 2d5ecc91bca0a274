"""The designs that people ask about, in a training: which of them count, and how the champion fares on them."""

from collections.abc import Iterator

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.classifier import Classifier
from crashworthy.classifier.comparison import translated
from crashworthy.errors import InputError, NotFoundError, StorageError, counted, listing
from crashworthy.model.answers import OUT_OF_DOMAIN
from crashworthy.model.info import least_error
from crashworthy.model.suitability import check_parameters
from crashworthy.study import Study
from crashworthy_registry import Registry
from crashworthy_registry.policy import CHAMPION_ERROR, FOCUS_CHAMPION, FOCUS_CHAMPION_ERROR, FOCUS_ERROR
from crashworthy_trainer.loop import Loop

_SURE = 0.9  # of the verdicts that are given this probability, nine in ten hold
_MUCH = 0.1  # a judgement


def within_study(study: Study, asked: Floats) -> tuple[Floats, list[str]]:
    """The asked designs that the study allows, and a warning if there are others."""
    space = study.space
    inside = space.contains(asked)
    inside[inside] = space.allows(space.snap(asked[inside]))
    outside = f"outside the study's ranges, choices or rules; see `crashworthy models drift {study.name}`"
    if not inside.any():
        raise InputError(f"{study.source}: there is nothing to focus on, as all designs that were asked lie {outside}")
    left_out = f"the focus leaves out {(~inside).sum()} of {counted(len(asked), 'design')}, which lie {outside}"
    return asked[inside], [] if inside.all() else [left_out]


def about_budget(loop: Loop) -> Iterator[str]:
    """A warning if the runs are decided before the focus has a say."""
    plans = loop.plan.cases.values()
    if sum(len(plan.finished) + len(plan.pending) for plan in plans) < loop.joint.budget:
        return
    if all(plan.on_offer for plan in plans):
        yield "every row of the table is used anyway, so the focus changes nothing in the model"
    else:
        yield "the earlier runs use up the budget, so none is made for the focus; give a larger --budget"


def about_domain(loop: Loop, new: Classifier) -> Iterator[str]:
    """A warning if the new model has no verdict for much of the focus, where a small error would mean nothing."""
    answers = new.check_many(loop.joint.focus)
    if (outside := answers.codes == OUT_OF_DOMAIN).mean() >= _MUCH:
        causes = listing(sorted(set(np.asarray(answers.governing)[outside])))
        yield f"{outside.mean():.0%} of the focus is out_of_domain, governed by {causes}"


def focus_metrics(study: Study, loop: Loop, new: Classifier, registry: Registry) -> dict[str, float]:
    """The new model's error in the focus; and the champion's there and everywhere, if it answers the same question."""
    estimate, focus = loop.joint.focus_survey, loop.joint.focus
    assert focus is not None
    metrics = {FOCUS_ERROR: estimate.error, "focus_feasible_share": estimate.feasible_share}
    try:
        champion = registry.fetch(registry.resolve(study.name))
        check_parameters(study.units, champion.card.units, study.source, champion.card.label)
    except (NotFoundError, StorageError, InputError):
        return metrics
    info = champion.card
    if set(info.requirements) != set(new.card.requirements) or info.space.choices.keys() != study.space.choices.keys():
        return metrics
    everywhere = loop.joint.model.typical_designs(len(focus), np.random.default_rng(0))
    return metrics | {
        FOCUS_CHAMPION: float(info.version),
        FOCUS_CHAMPION_ERROR: _error_of(champion, new, focus),
        CHAMPION_ERROR: _error_of(champion, new, everywhere),
    }


def _error_of(champion: Classifier, new: Classifier, designs: Floats) -> float:
    """By its own estimate. It is also wrong where the new model is sure of that, or answers what it cannot."""
    old, now = champion.check_many(translated(designs, new.card.space, champion.card.space)), new.check_many(designs)
    by_old, by_new = (np.where(old.crashworthy, 1 - a.probabilities, a.probabilities) for a in (old, now))
    errors = np.where(by_new >= _SURE, by_new, by_old)
    errors[(old.codes == OUT_OF_DOMAIN) & (now.codes != OUT_OF_DOMAIN)] = 1
    return max(float(errors.mean()), least_error(champion.card.runs))
