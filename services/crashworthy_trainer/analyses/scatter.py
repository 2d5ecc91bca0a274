"""Robustness and reliability of one design of a study, reported and logged."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.criteria import Criterion, margins
from crashworthy.display import Displayed
from crashworthy.errors import InputError, RefusedError
from crashworthy.reliability import Estimate, Goal, LimitState
from crashworthy.reliability.choice import METHODS, SURROGATE, method_named
from crashworthy.reliability.form import design_points
from crashworthy.study import Study
from crashworthy.study.load_cases import qualified
from crashworthy.tables import csv_bytes
from crashworthy.uncertainty.inputs import RandomInputs, normal_hypercube
from crashworthy_registry import Registry
from crashworthy_trainer.analyses.evaluation import Evaluation
from crashworthy_trainer.publishing import publish
from crashworthy_training.data import RunData
from crashworthy_training.reports.scatter import reliability_report, robustness_report
from crashworthy_training.scatter.reliability import DEFAULT_BUDGET, by_surrogate
from crashworthy_training.scatter.robustness import Scatter, scatter_of, warnings_about

if TYPE_CHECKING:
    import pandas as pd

CHEAP_SAMPLES, EXPENSIVE_SAMPLES, MAX_SAMPLES = 5000, 100, 1_000_000
"""The defaults give a standard deviation to 1 % and to 7 %."""
EXPENSIVE_SAMPLER_RUNS = 20_000
_MOST_FAILED = 0.01
"""From this share of failed runs no light is green: one of 100, but not a model's rare sample out of its range."""


@dataclass(frozen=True)
class Robustness(Displayed):
    """How each response scatters, in its own unit, over the `runs` that did not fail."""

    responses: dict[str, Scatter]
    runs: int
    failed_runs: int
    warnings: list[str]
    report: Path

    def to_frame(self) -> "pd.DataFrame":
        """A row for each response; nested figures have names such as `failure.sigma_level`."""
        import pandas as pd

        return pd.json_normalize([asdict(scatter) for scatter in self.responses.values()]).set_axis(
            list(self.responses)
        )


@dataclass(frozen=True)
class Reliability(Displayed):
    """`estimate` has the failure probability `pf` and the reliability index `beta`, and `statement` says them."""

    estimate: Estimate
    statement: str
    report: Path


def scattering_inputs(study: Study, at: Mapping[str, Any] | None = None) -> RandomInputs:
    inputs = RandomInputs.of(study, at)
    if study.rules:
        study.space.check_buildable(study.space.as_dict(inputs.means))
    if not inputs.dimension:
        raise InputError(f"{study.source}: parameters: none has a `distribution`, so nothing scatters")
    return inputs


def robustness(
    study: Study, inputs: RandomInputs, solve: Evaluation, samples: int | None = None, seed: int = 0
) -> Robustness:
    samples = samples or (CHEAP_SAMPLES if solve.cheap else EXPENSIVE_SAMPLES)
    if not 10 <= samples <= MAX_SAMPLES:
        raise InputError(f"the samples must number from 10 to {MAX_SAMPLES:,}")
    points = normal_hypercube(samples, inputs.dimension, np.random.default_rng(seed))
    values = inputs.from_normal(points)
    responses = solve(values)
    succeeded = ~np.isnan(responses).all(axis=1)
    failed = int((~succeeded).sum())
    if failed > samples - 5:
        raise InputError(f"{study.source}: {failed} of {samples} runs failed: {solve.failure_cause()}")
    limits = {name: (_criterion(study, name), _safety(study, name)) for name in solve.names}
    columns, found, warnings = {}, {}, []
    for name, column in zip(solve.names, responses.T, strict=True):
        limit, counted = limits[name][0], np.isfinite(column)
        if counted.sum() < succeeded.sum():
            warnings.append(f"{name} is reached in only {counted.sum()} runs")
            if limit and limit.unreached_margin < 0:
                warnings[-1] += "; the others fail its lower bound, and count with a force of 0"
                counted = succeeded
        if counted.sum() >= 5:
            columns[name] = np.nan_to_num(column[counted])
            found[name] = scatter_of(columns[name], points[counted], tuple(inputs.marginals), *limits[name])
    warnings += [*solve.warnings(), *warnings_about(found)]
    if failed:
        warnings.append(
            f"{failed} runs failed and are in none of these figures; they are not to be taken as safe: "
            f"{solve.failure_cause()}"
        )
    if failed >= _MOST_FAILED * samples:
        found |= {name: replace(s, light="amber") for name, s in found.items() if s.light == "green"}
    metrics = {
        f"{name}_{key}": value
        for name, s in found.items()
        for key, value in asdict(s).items()
        if key in ("mean", "std", "explained")
    }
    kept = zip(values[:CHEAP_SAMPLES], responses.tolist(), strict=False)
    choices = {k: list(p.choices) for k, p in enumerate(study.parameters.values()) if p.choices}
    rows = (
        [*(choices[k][int(v)] if k in choices else v for k, v in enumerate(row.tolist())), *own] for row, own in kept
    )
    files = {"samples.csv": csv_bytes([*inputs.names, *solve.names], rows)}
    report = robustness_report(study.name, found, columns, limits, samples, warnings)
    published = publish(
        Registry(),
        study.name,
        "robustness",
        report,
        {"samples": samples, "seed": seed},
        metrics,
        files | _source(study),
    )
    return Robustness(found, samples, failed, warnings, published.report)


def estimate_reliability(
    study: Study,
    inputs: RandomInputs,
    solve: Evaluation,
    method: str = "auto",
    cov: float = 0.05,
    budget: int | None = None,
    seed: int = 0,
) -> Estimate:
    """`solve` gives the responses of the study's criteria first. An expensive one defaults to the surrogate."""
    criteria, rng, method = study.criteria, np.random.default_rng(seed), method_named(method)

    def own(values: Floats) -> Floats:
        return solve(values)[:, : len(criteria)]

    def margins_of(values: Floats) -> Floats:
        data = RunData(criteria, values, own(values))
        return np.where(data.failed[:, None], np.nan, margins(criteria, data.responses))

    if method == SURROGATE or (method == "auto" and not solve.cheap):
        found = by_surrogate(own, criteria, inputs, rng, cov, budget or DEFAULT_BUDGET, solve.workers)
    else:
        goal = Goal(cov, budget or (Goal.max_runs if solve.cheap else EXPENSIVE_SAMPLER_RUNS))
        most = goal.max_runs if budget or not solve.cheap else np.inf
        g = LimitState(margins_of, inputs, [criterion.name for criterion in criteria], most)
        found = METHODS[method](g, rng, goal)
        if found.cov and found.cov > cov:
            found = replace(found, warnings=(*found.warnings, f"the budget ran out at a CoV of {found.cov:.1%}"))
        if method == "auto" and not found.failed_runs and not budget:
            with suppress(RefusedError):
                found = replace(found, design_points=design_points(g, rng), runs=g.runs)
    if found.failed_runs:
        taken = "where they gather, they count" if found.method == SURROGATE else "they count"
        found = replace(
            found,
            warnings=(
                *found.warnings,
                f"{found.failed_runs} runs failed, and {taken} as failures: {solve.failure_cause()}",
            ),
        )
    return replace(found, warnings=(*found.warnings, *solve.warnings()))


def reliability(
    study: Study,
    inputs: RandomInputs,
    solve: Evaluation,
    method: str = "auto",
    cov: float = 0.05,
    budget: int | None = None,
    seed: int = 0,
) -> Reliability:
    found = estimate_reliability(study, inputs, solve, method, cov, budget, seed)
    error = f" (95 % interval {found.low:.3g} to {found.high:.3g})" if found.cov is not None else ""
    statement = f"The failure probability is {_worded(found)}{error}, by {found.method} with {found.runs:,} runs."
    if found.check:
        statement += f" A check by {found.check.method} gives {_worded(found.check)}."
    figures = {"pf": found.pf, "beta": found.beta, "cov": found.cov, "runs": found.runs}
    metrics = {key: float(value) for key, value in figures.items() if value is not None and np.isfinite(value)}
    report = reliability_report(study.name, found, statement)
    published = publish(
        Registry(), study.name, "reliability", report, {"method": found.method, "seed": seed}, metrics, _source(study)
    )
    return Reliability(found, statement, published.report)


def _worded(estimate: Estimate) -> str:
    return f"below {estimate.pf:.3g}" if estimate.is_bound else f"{estimate.pf:.4g}"


def _source(study: Study) -> dict[str, bytes]:
    return {"study.yaml": study.to_yaml().encode()}


def _criterion(study: Study, name: str) -> Criterion | None:
    return next((criterion for criterion in study.criteria if criterion.name == name), None)


def _safety(study: Study, name: str) -> Criterion | None:
    limits = {
        qualified(key, own): limit
        for key, case in study.cases.items()
        for own, limit in case.requirements.limits.items()
    }
    limit = limits.get(name)
    return Criterion(name, limit.safety.min, limit.safety.max) if limit and limit.safety else None
