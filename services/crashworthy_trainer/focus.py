"""The designs that people ask about, in a training: which of them count, and how the champion fares on them."""

from collections.abc import Iterator

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.classifier import Classifier
from crashworthy.classifier.comparison import answers_to
from crashworthy.errors import InputError, NotFoundError, StorageError, counted, listing
from crashworthy.model.answers import OUT_OF_DOMAIN, Answers
from crashworthy.model.info import least_error
from crashworthy.model.suitability import check_parameters
from crashworthy.study import Study
from crashworthy_registry import Registry
from crashworthy_registry.policy import (
    CHAMPION_ERROR,
    FINGERPRINT,
    FOCUS_CHAMPION,
    FOCUS_CHAMPION_ERROR,
    FOCUS_ERROR,
    Evidence,
)
from crashworthy_trainer.loop import Loop

_MUCH = 0.1  # a judgement: from this share of the focus on, it matters that there is no verdict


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


def focus_metrics(study: Study, loop: Loop, new: Classifier, registry: Registry, fingerprint: str) -> dict[str, float]:
    """The new model's error in the focus; and the champion's there and everywhere, if it answers the same question.

    A model of few runs can be sure and wrong, so their own estimates would favour the one that knows less. In the
    focus, both are therefore judged by the one with more runs of the present solver, which has this `fingerprint`.
    """
    estimate, focus = loop.joint.focus_survey, loop.joint.focus
    assert focus is not None
    assert estimate is not None
    metrics = {FOCUS_ERROR: estimate.error, "focus_feasible_share": estimate.feasible_share}
    try:
        version = registry.resolve(study.name)
        champion = registry.fetch(version)
        check_parameters(study.units, champion.card.units, study.source, champion.card.label)
    except (NotFoundError, StorageError, InputError):
        return metrics
    info = champion.card
    if set(info.requirements) != set(new.card.requirements) or info.space.choices.keys() != study.space.choices.keys():
        return metrics
    old, now = answers_to(champion, focus, new.card.space), new.check_many(focus)
    if info.runs > new.card.runs and version.tags.get(FINGERPRINT) == fingerprint:
        champions = max(_error_of(old, judge=old), least_error(info.runs))
        metrics[FOCUS_ERROR] = max(estimate.error, _error_of(now, judge=old))
    else:
        champions = max(_error_of(old, judge=now), least_error(info.runs), estimate.error)
    return metrics | {
        FOCUS_CHAMPION: float(info.version),
        FOCUS_CHAMPION_ERROR: champions,
        CHAMPION_ERROR: Evidence(info, {}).claimed_error,
    }


def _error_of(answers: Answers, judge: Answers) -> float:
    """The share that is wrong by the judge's probabilities. To have no verdict where the judge has one is wrong too."""
    is_judged = judge.codes != OUT_OF_DOMAIN
    passes = np.where(is_judged, judge.probabilities, 0.0)
    errors = np.where(answers.crashworthy, 1 - passes, passes)
    errors[is_judged & (answers.codes == OUT_OF_DOMAIN)] = 1
    return float(errors.mean())
