"""Certify a registered model's threshold by fresh solver runs, and register it with that threshold."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from crashworthy.arrays import Floats, Ints, Mask
from crashworthy.classifier import Classifier
from crashworthy.display import Displayed
from crashworthy.errors import InputError, RefusedError, UnavailableError
from crashworthy.model.answers import OUT_OF_DOMAIN
from crashworthy.model.reference import CHALLENGER, CHAMPION
from crashworthy.runs import Purpose, is_licence_failure
from crashworthy.study.promotion import Promotion
from crashworthy.tables import csv_bytes
from crashworthy.uncertainty.binomial import lower_bound
from crashworthy_registry import Registry, Version
from crashworthy_registry.policy import (
    CERTIFIED_BOUND,
    FINGERPRINT,
    FOCUS_CHAMPION,
    FOCUS_CHAMPION_ERROR,
    FOCUS_ERROR,
    POLICY,
    PRIOR_BELIEF,
    STUDY_FILE,
)
from crashworthy_registry.promotion import promote
from crashworthy_trainer.audit import MAX_RUNS, check_study, used_designs
from crashworthy_trainer.audit_record import AuditRecord, counted
from crashworthy_trainer.joint_runner import AnyRunner
from crashworthy_trainer.priors import PRIOR
from crashworthy_trainer.stored_designs import ROWS, TRAINING_TABLE, cells_of
from crashworthy_training.certification import Ending, Search, least_runs, search_threshold
from crashworthy_training.data import RunData
from crashworthy_training.export.threshold import with_threshold

DEFAULT_RUNS = 300
"""At 5 % and 95 %, enough for a first threshold with two failures and for a few below it."""
_POOL, _MOST_POOLS = 20_000, 50
_OWN_THRESHOLD = "certified_from_probability"
_UNCHANGED = (
    "estimated_error", "feasible_runs", "infeasible_runs", "failed_runs", "audit_error", "holdout_error",
    FOCUS_ERROR, FOCUS_CHAMPION, FOCUS_CHAMPION_ERROR, PRIOR_BELIEF,
)  # fmt: skip
"""The metrics that a certified version takes over. The rates of the two verdicts change with the threshold."""


@dataclass(frozen=True)
class Certificate(Displayed):
    """`threshold` and `version`, the new one that applies it, are None if no threshold holds.

    `kept_share` is the share of the designs that the model called crashworthy which it still does. `false_runs` are the
    `runs` that broke a requirement or failed, at whatever probability.
    """

    model: str
    tested_version: int
    version: int | None
    threshold: float | None
    max_false: float
    confidence: float
    kept_share: float
    runs: int
    false_runs: int
    is_champion: bool
    explanation: str
    warnings: list[str]

    def __bool__(self) -> bool:
        """True only if a threshold holds."""
        return self.threshold is not None


def certify(
    registry: Registry, version: Version, runner: AnyRunner, max_false: float | None = None, budget: int | None = None
) -> Certificate:
    """Find the lowest threshold at which at most `max_false` of the "crashworthy" answers are false.

    The certified model is a new version. It takes over the aliases challenger and champion where `version` has them.

    Args:
        max_false: By default the policy's `max_false_crashworthy`, or else 0.05. The confidence is the policy's.
        budget: The most runs: by default 300, or all the fresh rows of a table.

    Raises:
        InputError: The study is not the model's, or the budget cannot suffice.
    """
    policy = Promotion.model_validate_json(version.tags.get(POLICY, "{}"))
    max_false = policy.max_false_crashworthy or 0.05 if max_false is None else max_false
    if not 0 < max_false < 1:
        raise InputError(f"max_false is a share between 0 and 1, such as 0.05, not {max_false}")
    least = least_runs(max_false, policy.confidence)
    budget = (MAX_RUNS if runner.offer.rows else DEFAULT_RUNS) if budget is None else budget
    if not least <= budget <= MAX_RUNS:
        raise InputError(
            f"a rate of {max_false:g} at {policy.confidence:.0%} confidence needs at least {least} runs, and a "
            f"certification may have {MAX_RUNS}; the budget is {budget}, so change --runs or --max-false"
        )
    classifier = registry.fetch(version)
    check_study(registry, version, runner.study, classifier)
    lowest = classifier.card.metrics.get(_OWN_THRESHOLD, classifier.card.min_probability)
    designs, probabilities = _draw(registry, version, classifier, runner, lowest)

    def is_feasible(places: Ints) -> Mask:
        data = RunData(classifier.card.requirements, designs[places], runner.solve(designs[places], Purpose.VALIDATION))
        if cause := next((text for _, text in runner.failures.values() if is_licence_failure(text)), None):
            raise UnavailableError(f"{cause}. Once there is a licence, the same command goes on")
        return data.feasible & ~data.failed

    batch = max(runner.offer.workers, 10)
    found = search_threshold(
        probabilities, is_feasible, max_false, policy.confidence, lowest=lowest, budget=budget, batch=batch
    )
    warnings = [*runner.offer.warnings, *runner.warnings]
    if version.tags.get(FINGERPRINT) != runner.offer.fingerprint:
        warnings.insert(
            0, "the solver has changed since this version was trained; the result holds for the present one"
        )
    if runner.failures:
        warnings.append(f"{len(runner.failures)} runs failed, and count as false answers")
    result = Certificate(
        version.name, version.number, None, found.threshold, max_false, policy.confidence, found.kept_share,
        len(found.results), list(found.results.values()).count(False), False,
        _explanation(found, max_false, policy.confidence, least, len(designs)), warnings,
    )  # fmt: skip
    if CERTIFIED_BOUND in classifier.card.metrics:
        warnings += _check_certificate(registry, version, classifier, probabilities, found)
    if found.threshold is None:
        return result
    if objection := _objection_of_audits(registry, version, classifier, result):
        return replace(result, threshold=None, kept_share=0.0, explanation=objection)
    space = classifier.card.space
    rows = (
        [*cells_of(space, designs[k]), probabilities[k].item(), "yes" if ok else "no"]
        for k, ok in found.results.items()
    )
    table = csv_bytes([*space.names, "(probability)", "(feasible)"], rows)
    certified = _register(registry, version, classifier, result, lowest, table)
    is_champion = CHAMPION in certified.aliases
    if CHAMPION in version.aliases and not is_champion:
        try:
            is_champion = bool(promote(registry, str(certified), why=f"certifies {version}"))
        except RefusedError as error:
            warnings.append(str(error))
    return replace(result, version=certified.number, is_champion=is_champion)


def _objection_of_audits(registry: Registry, version: Version, classifier: Classifier, result: Certificate) -> str:
    """Why the version's audits refute the threshold, if they do. A new version must not be a way round them."""
    assert result.threshold is not None
    runs = AuditRecord(registry, version, classifier).read()
    designs = np.array([run.design for run in runs]).reshape(-1, len(classifier.card.space))
    (probabilities,) = classifier.run(["probability"], designs) if runs else (np.empty(0),)
    total, _ = counted([run for run, p in zip(runs, probabilities, strict=True) if p >= result.threshold])
    false, called = total.false_crashworthy, total.false_crashworthy + total.true_crashworthy
    if lower_bound(false, called, result.confidence) <= result.max_false:
        return ""
    return (
        f"No threshold holds: these runs support {result.threshold:g}, but in the audits of {version}, {false} of "
        f"{called} designs that reach it did not pass. If the solver has changed since then, train again."
    )


def _check_certificate(
    registry: Registry, version: Version, classifier: Classifier, probabilities: Floats, found: Search
) -> list[str]:
    """Record it where the runs refute the certificate that the version already has, so that promotion sees it."""
    card = classifier.card
    passed = [ok for k, ok in found.results.items() if probabilities[k] >= card.min_probability]
    false = passed.count(False)
    if lower_bound(false, len(passed), card.metrics["certified_confidence"]) <= card.metrics[CERTIFIED_BOUND]:
        return []
    registry.add_to_run(version.run_id, {"certified_false_crashworthy_rate": false / len(passed)}, {})
    return [
        f"the certificate of {version} no longer holds, as {false} of its {len(passed)} "
        '"crashworthy" answers were false; replace it if it is the champion'
    ]


def _draw(
    registry: Registry, version: Version, classifier: Classifier, runner: AnyRunner, lowest: float
) -> tuple[Floats, Floats]:
    """Random designs that the model calls crashworthy at its own threshold, and their probabilities.

    The sequence follows from the training's runs, so that asking again cannot draw a luckier one.
    """
    seed = hashlib.sha256(registry.file(version, TRAINING_TABLE)).digest()
    space, rng = classifier.card.space, np.random.default_rng(list(seed))
    if runner.offer.rows:
        # Neither a row that the model has learned nor one that it passed over is like other designs.
        known = set.union(*used_designs(registry, version, classifier, runner))
        unused = sorted(set(map(tuple, runner.rows(runner.offer.rows).tolist())) - known)
        pools = iter([rng.permutation(np.array(unused).reshape(-1, len(space)))])
    else:
        pools = (space.sample(_POOL, rng) for _ in range(_MOST_POOLS))
    designs, probabilities = np.empty((0, len(space))), np.empty(0)
    for pool in pools:
        codes, own = classifier.run(["verdict", "probability"], pool)
        called = (codes != OUT_OF_DOMAIN) & (own >= lowest)
        designs, probabilities = np.vstack([designs, pool[called]]), np.append(probabilities, own[called])
        if len(designs) >= MAX_RUNS:
            break
    return designs, probabilities


def _explanation(found: Search, max_false: float, confidence: float, least: int, designs: int) -> str:
    claim = f'at most {100 * max_false:g}% of the "crashworthy" answers are false, at {confidence:.0%} confidence'
    cause = {
        Ending.LOWEST: "That is the model's own threshold.",
        Ending.FAILURES: "Too many runs failed at the next one." if found.threshold else "Too many runs failed.",
        Ending.BUDGET: "The budget ran out; with more --runs, the same command goes on.",
        Ending.DESIGNS: (
            f"Only {designs} fresh designs are called crashworthy, and a threshold needs {least} or more. Of a table, "
            "only rows count that were added later or kept from the learner at random, as by `training.holdout`."
        ),
    }[found.ending]
    if found.threshold is None:
        return f"No threshold holds: it could not be shown for any that {claim}. {cause}"
    return (
        f"From a probability of {found.threshold:g} up, {claim}. "
        f"That keeps {found.kept_share:.1%} of the crashworthy region. {cause}"
    )


def _register(
    registry: Registry, version: Version, classifier: Classifier, result: Certificate, lowest: float, table: bytes
) -> Version:
    assert result.threshold is not None
    figures = {
        CERTIFIED_BOUND: result.max_false,
        "certified_confidence": result.confidence,
        "certified_threshold": result.threshold,
        "certified_kept_share": result.kept_share,
        _OWN_THRESHOLD: lowest,
    }
    kept = {name: value for name, value in classifier.card.metrics.items() if name in _UNCHANGED}
    card = replace(classifier.card, min_probability=result.threshold, metrics=kept | figures, version=0)
    certified = Classifier(with_threshold(classifier.graph, card))
    if same := next((other for other in registry.identical(certified.checksum) if other.name == version.name), None):
        return registry.resolve(str(same))
    metrics = {name: value for name, value in registry.metrics(version).items() if name in _UNCHANGED} | figures
    files = {name: registry.file(version, name) for name in ("study.yaml", TRAINING_TABLE)}
    files |= registry.files(version, ROWS)
    parameters = {"certifies": version, "runs": result.runs}
    run = registry.log_run(version.name, "certification", parameters, metrics, files | {"certification.csv": table})
    challenger = registry.aliases()[version.name].get(CHALLENGER)
    tags = {key: tag for key, tag in version.tags.items() if key.startswith((POLICY, FINGERPRINT, STUDY_FILE, PRIOR))}
    return registry.register(run, certified, tags, is_challenger=challenger in (None, version.number))
