"""A whole training: learn, validate, export, report and register."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.classifier import Classifier
from crashworthy.display import Displayed
from crashworthy.errors import counted
from crashworthy.model.info import LoadCaseInfo, ModelInfo, ranges
from crashworthy.rpc.gateway import GatewayClient
from crashworthy.study import Study
from crashworthy.study.load_cases import in_case, qualified
from crashworthy.study.scoring import crush_curve
from crashworthy.study.solvers import GatewaySpec
from crashworthy.tables import csv_bytes
from crashworthy_registry import Registry
from crashworthy_registry.policy import EXTRAPOLATED, FINGERPRINT, POLICY, STUDY_FILE
from crashworthy_trainer.diagnostics import about_coverage, about_runs
from crashworthy_trainer.earlier_spaces import earlier_spaces
from crashworthy_trainer.failed_rows import learn_failed_rows
from crashworthy_trainer.focus import about_budget, about_domain, focus_metrics, within_study
from crashworthy_trainer.joint_runner import AnyRunner, runner_of
from crashworthy_trainer.loop import Loop
from crashworthy_trainer.priors import Priors
from crashworthy_trainer.publishing import publish
from crashworthy_trainer.stored_designs import PASSED_OVER, cells_of
from crashworthy_trainer.stored_designs import TRAINING_TABLE as TRAINING_TABLE
from crashworthy_trainer.validating import checks_of, metrics_of
from crashworthy_training.export import export
from crashworthy_training.export.parts import curves_part
from crashworthy_training.learning import Stop
from crashworthy_training.reports.page import Report
from crashworthy_training.reports.revision import what_moved
from crashworthy_training.reports.training import Check, study_report
from crashworthy_training.revision import revision_of
from crashworthy_training.surrogates.kriging import thinned
from crashworthy_training.threads import one_thread

_MOST_CURVES = 150


@dataclass(frozen=True)
class Status:
    stage: str
    budget: int = 0
    runs: int = 0
    failed_runs: int = 0
    estimated_error: float | None = None


@dataclass(frozen=True)
class TrainingResult(Displayed):
    """What `train` made.

    Attributes:
        model: The name under which it is registered.
        version: Its number there.
        runs: All solver runs that it rests on, failed ones included.
        new_runs: Those that the ledger did not have before.
        failed_runs: Those that gave no result.
        stop_reason: Such as `converged` or `budget`.
        explanation: That reason in words.
        metrics: Such as `estimated_error`, the share of all designs that it expects to misclassify.
        report: The path of an HTML page.
        mlflow_run: The id of the run in MLflow.
        warnings: All that is in doubt.
        runs_by_case: The runs of each load case; empty for a study without any.
    """

    model: str
    version: int
    runs: int
    new_runs: int
    failed_runs: int
    stop_reason: str
    explanation: str
    metrics: dict[str, float]
    report: str
    mlflow_run: str
    warnings: list[str]
    runs_by_case: dict[str, int] = field(default_factory=dict)


def train(
    study: Study,
    gateway: GatewayClient,
    registry: Registry | None = None,
    on_status: Callable[[Status], None] = lambda _: None,
    cancel: threading.Event | None = None,
    on_warning: Callable[[str], None] = lambda _: None,
    asked: Floats | None = None,
) -> TrainingResult:
    """Train the study's classifier and register it as the challenger. Run again, it goes on where it stopped.

    With designs that people have `asked` about, most runs are spent on those. Only the runs are stored.
    """
    study.require("requirements")
    asked, left_out = (None, []) if asked is None else within_study(study, asked)
    runner = runner_of(study, gateway)
    runner.on_warning = on_warning
    registry = registry or Registry()
    registry.check(study.name)  # a registry that cannot take the model should show now, not after hours of solving
    priors = Priors(study, runner, registry) if study.training.prior else None
    earlier = earlier_spaces(study.name, registry)
    loop = Loop(study, runner, cancel or threading.Event(), priors.cases if priors else None, asked, earlier)
    learner = loop.joint
    budget = learner.budget + len(loop.held_out) * len(runner.cases)
    for warning in (*(priors.warnings if priors else ()), *left_out, *(() if asked is None else about_budget(loop))):
        loop.warnings.append(warning)
        on_warning(warning)

    def report(stage: str = "learning") -> None:
        error = learner.curve[-1].error if learner.curve else None
        on_status(Status(stage, budget + loop.requested, len(runner.seen), len(runner.failures), error))

    stop = loop.run(report)
    if stop.reason == "all_failed":
        without = [case for name, case in runner.cases.items() if not learner.cases[name].has_model]
        raise max(without, key=lambda case: len(case.failures)).all_failed()
    report("validating")
    learner.fill_curve()
    for name, case in runner.cases.items():
        model = learner.cases[name].model
        is_every_design = learner.cases[name].is_exhausted and not case.offer.rows
        found = [
            *about_runs(model.data_, case.failures, is_every_design=is_every_design),
            *about_coverage(model.coverage_),
        ]
        loop.warnings += [in_case(name, warning) for warning in found]
        learn_failed_rows(model, case)
    checks = checks_of(loop, runner)
    loop.warnings += runner.warnings
    metrics = metrics_of(study, learner, checks)
    if loop.requested:
        on_top = f"That includes {counted(loop.requested, 'requested run')}, on top of the budget."
        stop = replace(stop, explanation=f"{stop.explanation} {on_top}")
    with one_thread():
        revision = revision_of(priors.model, learner.model) if priors else None
    if revision:
        metrics |= revision.metrics
        loop.warnings += revision.warnings()
    card = _info(study, runner, metrics)
    classifier = export(learner.model, card, curves_part(study, learner.model, loop.runs_of))
    if asked is not None:
        # These stay out of the model's file, so that the same runs give the same model with or without a focus.
        metrics = metrics | focus_metrics(study, loop, classifier, registry, runner.offer.fingerprint)
        loop.warnings += about_domain(loop, classifier)
    report("registering")
    files = {"study.yaml": study.to_yaml().encode(), TRAINING_TABLE: _table(study, loop)}
    if any(plan.on_offer for plan in loop.plan.cases.values()):
        files[PASSED_OVER] = csv_bytes(study.space.names, _passed_over(loop, runner))
    steps = [(p.runs, {"estimated_error": p.error, "feasible_share": p.feasible_share}) for p in learner.curve]
    parameters = study.training.model_dump() | {"budget": budget, "stop_reason": stop.reason}
    page = _report(loop, runner, stop, classifier, checks)
    if revision:
        page = replace(page, sections=[what_moved(revision), *page.sections])
    by_case = {case.name: case.runs for case in card.load_cases}
    logged = metrics | {f"runs_{name}": float(runs) for name, runs in by_case.items()}
    if shares := [stretch.share for _, stretch in learner.extrapolated() if stretch.is_new]:
        logged[EXTRAPOLATED] = max(shares)
    published = publish(registry, study.name, "training", page, parameters, logged, files, steps)
    tags = {POLICY: study.promotion.model_dump_json(), FINGERPRINT: runner.offer.fingerprint}
    tags |= {f"{FINGERPRINT}.{name}": case.offer.fingerprint for name, case in runner.cases.items() if name}
    tags |= priors.tags if priors else {}
    is_remote = any(isinstance(case.solver, GatewaySpec) and not case.solver.address for case in study.cases.values())
    if Path(study.source).is_file() and not is_remote:
        tags[STUDY_FILE] = str(study.folder / Path(study.source).name)
    version = registry.register(published.run, classifier, tags)
    return TrainingResult(
        study.name, version.number, len(runner.seen), runner.new_runs, len(runner.failures), stop.reason,
        stop.explanation, metrics, str(published.report), published.run, loop.warnings, by_case,
    )  # fmt: skip


def _info(study: Study, runner: AnyRunner, metrics: dict[str, float]) -> ModelInfo:
    cases = tuple(
        LoadCaseInfo(
            name,
            tuple(case.study.parameters),
            tuple(qualified(name, c.name) for c in case.study.criteria),
            len(case.seen),
        )
        for name, case in runner.cases.items()
        if name
    )
    parameters, settings = ranges(study.space, list(study.units.values())), study.training
    return ModelInfo(
        study.name, parameters, study.criteria, settings.min_probability, settings.method, len(runner.seen), metrics,
        load_cases=cases,
    )  # fmt: skip


def _table(study: Study, loop: Loop) -> bytes:
    """A row for each run. Parameters and responses that its load case does not have are blank."""
    space, names, rows = study.space, [criterion.name for criterion in study.criteria], []
    for case, learner in loop.joint.cases.items():
        data = learner.data
        results = np.where(data.failed, "failed", np.where(data.feasible, "feasible", "infeasible"))
        for design, values, run, result in zip(data.designs, data.responses, loop.runs_of[case], results, strict=True):
            own = {qualified(case, c.name): value for c, value in zip(data.criteria, values.tolist(), strict=True)}
            rows.append(
                [*cells_of(learner.space, design, space), *map(own.get, names), run.id, result, *[case] * bool(case)]
            )
    return csv_bytes([*space.names, *names, "(run)", "(result)", *["(load case)"] * bool(study.load_cases)], rows)


def _passed_over(loop: Loop, runner: AnyRunner) -> Iterator[list[object]]:
    for name, learner in loop.joint.cases.items():
        offered = runner.cases[name].rows(loop.plan.cases[name].on_offer)
        left = set(map(tuple, offered.tolist())) - set(map(tuple, learner.data.designs.tolist()))
        yield from (cells_of(learner.space, np.array(row), loop.joint.space) for row in sorted(left))


def _report(loop: Loop, runner: AnyRunner, stop: Stop, classifier: Classifier, checks: list[Check]) -> Report:
    crushes = {}
    for name, case in runner.cases.items():
        if corridor := case.study.requirements.corridor:
            data, runs = loop.joint.cases[name].data, loop.runs_of[name]
            shown = [k for k in thinned(len(data), _MOST_CURVES) if not data.failed[k]]
            crushes[name] = corridor, [(crush_curve(corridor, runs[k].outcome), bool(data.feasible[k])) for k in shown]
    failures = [
        (run, in_case(name, design), cause)
        for name, case in runner.cases.items()
        for run, (design, cause) in sorted(case.failures.items())
    ]
    return study_report(loop.joint, stop, classifier, checks, crushes, failures, loop.warnings)
