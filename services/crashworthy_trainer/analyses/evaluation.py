"""What an analysis runs on: a vectorized function, a solver behind a gateway, or a registered model."""

from collections import Counter
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass, replace

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.classifier import Classifier
from crashworthy.errors import InputError, listing
from crashworthy.model.answers import OUT_OF_DOMAIN
from crashworthy.model.suitability import check_parameters, check_responses
from crashworthy.rpc.gateway import GatewayClient
from crashworthy.study import Study
from crashworthy.study.function import load_function, taken_by
from crashworthy.study.solvers import PythonSpec
from crashworthy_trainer.joint_runner import runner_of


@dataclass
class Evaluation:
    """Called with (points, parameters) values, it gives the responses in `names`: NaN throughout a failed run."""

    function: Callable[[Floats], Floats]
    names: list[str]
    cheap: bool
    workers: int = 1
    failure_cause: Callable[[], str] = lambda: "a response is not a number"
    runs: int = 0
    warnings: Callable[[], list[str]] = list
    """What is in doubt about the solver and its runs so far."""

    def __call__(self, values: Floats) -> Floats:
        self.runs += len(values)
        return self.function(values)


def is_vectorized(study: Study) -> bool:
    spec = study.solver
    return isinstance(spec, PythonSpec) and spec.vectorized and not (study.requirements.corridor or spec.uses_curves)


def of_function(study: Study, names: list[str]) -> Evaluation:
    assert isinstance(study.solver, PythonSpec)
    spec = study.solver
    function, source = load_function(spec, study.folder), f"{study.source}: {spec.function}"
    choices = {name: parameter.choices for name, parameter in study.parameters.items() if parameter.choices}

    def evaluate(values: Floats) -> Floats:
        arguments = dict(zip(study.parameters, np.array(values.T, order="C"), strict=True))
        settings: dict[str, Floats] = {}
        for name, own in choices.items():
            chosen, rows = arguments[name].astype(int), list(own.values())
            settings |= {key: np.array([row[key] for row in rows])[chosen] for key in rows[0]}
            arguments[name] = np.array(list(own))[chosen]
        arguments |= {key: settings[key] for key in taken_by(function, list(settings))}
        try:
            with np.errstate(all="ignore"), chdir(study.folder):
                results = dict(function(**arguments))
            results |= spec.of_arrays(settings | arguments | results)
            is_valid = np.broadcast_to(spec.is_valid(settings | arguments | results), len(values))
            found = np.array(
                [np.broadcast_to(results[name], len(values)) for name in names if name in results], dtype=float
            ).T
        except Exception as error:
            raise InputError(f"{source} fails when called with arrays: {type(error).__name__}: {error}") from error
        if missing := [repr(name) for name in names if name not in results]:
            raise InputError(f"{source} gives no {listing(missing)}; it gives {listing(results)}")
        found[~(is_valid & np.isfinite(found).all(axis=1))] = np.nan
        return found

    return _within_rules(study, Evaluation(evaluate, names, cheap=True))


def of_gateway(
    study: Study, names: list[str], gateway: GatewayClient, on_run: Callable[[int], None] = lambda _: None
) -> Evaluation:
    runner = runner_of(study, gateway, names)
    for table in (case.study for case in runner.cases.values() if case.offer.rows):
        raise InputError(
            f"{table.source}: a table cannot make new runs; train a model on it, and analyse that with --model"
        )
    runner.on_run = lambda: on_run(len(runner.seen))

    def cause() -> str:
        return next((f"run {run}: {text}" for run, (_, text) in sorted(runner.failures.items())), "")

    def warnings() -> list[str]:
        return [*runner.offer.warnings, *runner.warnings]

    return _within_rules(study, Evaluation(runner.solve, names, False, runner.offer.workers, cause, warnings=warnings))


def of_model(study: Study, names: list[str], classifier: Classifier) -> Evaluation:
    """The model's means, with a warning of their doubt. Whatever lies out of its domain counts as a failed run."""
    card = classifier.card
    check_parameters(study.units, card.units, study.source, "the model")
    check_responses(study.criteria, names, card, study.source)
    order = [list(study.parameters).index(name) for name in card.space.names]
    sections = [(k, requirement) for k, requirement in enumerate(card.requirements) if requirement.start]
    indices: dict[int, list[float]] = {}
    for name in card.space.names:
        if bool(own := study.parameters[name].choices) != (name in card.space.choices):
            raise InputError(f"{study.source}: parameters.{name}: is a choice in only one of the study and the model")
        indices |= {card.space.names.index(name): [card.space.index_of(name, each) for each in own]} if own else {}
    columns = [card.requirement_names.index(name) for name in names]
    deviation_sums, counts = np.zeros((2, len(names)))

    def evaluate(values: Floats) -> Floats:
        designs = values[:, order]
        for column, in_model in indices.items():
            designs[:, column] = np.take(in_model, designs[:, column].astype(int))
        codes, means, deviations = classifier.run(["verdict", "means", "deviations"], designs)
        for k, section in sections:
            means[means[:, card.requirement_names.index(section.depth_name)] <= section.reached_beyond, k] = np.nan
        means[codes == OUT_OF_DOMAIN] = np.nan
        predicted = ~np.isnan(means[:, columns])
        deviation_sums[:] += deviations[:, columns].sum(axis=0, where=predicted)
        counts[:] += predicted.sum(axis=0)
        return means[:, columns]

    def warnings() -> list[str]:
        each = zip(names, deviation_sums, counts, strict=True)
        doubts = [f"{total / count:.2g} for {name}" for name, total, count in each if count]
        exact = "the model's predictions are taken as exact, so none of the figures has their own standard deviation"
        return [f"{exact}, which is about {listing(doubts)}"] if doubts else []

    return _within_rules(
        study,
        Evaluation(evaluate, names, True, 1, lambda: "the values lie out of the model's domain", warnings=warnings),
    )


def _within_rules(study: Study, solve: Evaluation) -> Evaluation:
    """Values that scatter beyond a rule are not run. A part that cannot be built counts as one that has failed."""
    if not study.rules:
        return solve
    space, broken = study.space, Counter[str]()

    def evaluate(values: Floats) -> Floats:
        results, slacks = np.full((len(values), len(solve.names)), np.nan), space.slacks(values)
        broken.update(dict(zip(study.rules, (slacks < 0).sum(axis=0).tolist(), strict=True)))
        if (allowed := (slacks >= 0).all(axis=1)).any():
            results[allowed] = solve.function(values[allowed])
        return results

    def cause() -> str:
        ((rule, count),) = broken.most_common(1) or [("", 0)]
        return f"{count} break the rule {rule!r}, and were not run" if count else solve.failure_cause()

    return replace(solve, function=evaluate, failure_cause=cause)
