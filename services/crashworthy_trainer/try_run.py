"""One run of a study's solver, to see that the study is set up right."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from crashworthy.display import Displayed
from crashworthy.environment import home
from crashworthy.errors import InputError, RunError
from crashworthy.files import write_atomically
from crashworthy.rpc.gateway import GatewayClient
from crashworthy.runs import Design, Purpose
from crashworthy.study import Study
from crashworthy.study.load_cases import in_case, qualified
from crashworthy.study.scoring import crush_curve, responses
from crashworthy_trainer.joint_runner import runner_of
from crashworthy_training.reports.curves import curves_over_corridor
from crashworthy_training.reports.page import png

_TRIES = 2000  # random designs, of which the one nearest to the middle stands in for it


@dataclass(frozen=True)
class Trial(Displayed):
    """One solver run, with its responses and margins. It is true only if the run meets every requirement.

    A response of None is a section that was not reached. Of several load cases, it has the runs of all in one:
    `run` and `picture` are the first of them, and `runs_by_case` has each run's number.
    """

    run: int
    design: Mapping[str, Any]
    seconds: float
    reused: bool
    outputs: list[str]
    responses: dict[str, float | None]
    margins: dict[str, float]
    feasible: bool
    picture: str | None
    warnings: tuple[str, ...]
    changes: tuple[object, ...] = ()
    """The lines of the deck that the design changed."""
    runs_by_case: dict[str, int] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.feasible


def first_design(study: Study, gateway: GatewayClient, given: Mapping[str, Any]) -> Design:
    """The middle of the space or a table's first row, with the given values in place.

    If that breaks a rule, the values that were not given move as little as they must.
    """
    space, rows = study.space, runner_of(study, gateway).offer.rows
    base = dict(rows[0].values) if rows else space.as_dict(space.snap((space.lower + space.upper) / 2))
    middle = space.as_row(base | dict(given))
    others = space.sample(_TRIES, np.random.default_rng(0)) if not (rows or space.allows(middle)) else middle[None]
    others = np.where([name in given for name in space.names], middle, others)
    distances = np.linalg.norm(space.to_unit(others) - space.to_unit(middle), axis=1)
    best = others[np.where(space.allows(others), distances, np.inf).argmin()]
    space.check_buildable(space.as_dict(best) | dict(given))
    return Design(space.as_dict(best))


def try_design(study: Study, gateway: GatewayClient, design: Design) -> Trial:
    """The run is kept, and a training will use it. Load cases are run in turn, up to the first that fails."""
    if not study.load_cases:
        return _try_case(study, gateway, design)
    trials = {}
    for name, case in study.cases.items():
        try:
            trials[name] = _try_case(case, gateway, design.part(case.parameters))
        except InputError as error:
            raise InputError(f"load case {name}: {error}") from error
    each = trials.items()
    return replace(
        next(iter(trials.values())),
        design={**design.values, **{key: value for _, trial in each for key, value in trial.design.items()}},
        seconds=sum(trial.seconds for _, trial in each),
        reused=all(trial.reused for _, trial in each),
        outputs=[qualified(name, text) for name, trial in each for text in trial.outputs],
        responses={qualified(name, key): value for name, trial in each for key, value in trial.responses.items()},
        margins={qualified(name, key): value for name, trial in each for key, value in trial.margins.items()},
        feasible=all(trials.values()),
        picture=next((trial.picture for _, trial in each if trial.picture), None),
        warnings=tuple(in_case(name, text) for name, trial in each for text in trial.warnings),
        runs_by_case={name: trial.run for name, trial in each},
    )


def _try_case(study: Study, gateway: GatewayClient, design: Design) -> Trial:
    offer, criteria = gateway.describe(study.solver_name), study.requirements.criteria()
    ((_, run),) = gateway.run(offer, [design], Purpose.TRAINING)
    outcome = run.outcome
    try:
        values = dict(zip(criteria, responses(study.requirements, outcome), strict=True))
    except RunError as error:
        again = "; `crashworthy runs retry` makes it again" if run.reused and outcome.failure else ""
        raise InputError(f"run {run.id} failed: {error}{again}") from error
    margins = {criterion.name: float(criterion.margin(value)) for criterion, value in values.items()}
    feasible, picture = min(margins.values(), default=0) >= 0, None
    if corridor := study.requirements.corridor:
        picture = home() / "reports" / f"{study.name}-run-{run.id}.png"
        write_atomically(picture, png(curves_over_corridor(corridor, [(crush_curve(corridor, outcome), feasible)])))
    outputs = [f"{name} = {value:.6g}" for name, value in sorted(outcome.scalars.items())]
    outputs += [f"{name} ({len(curve)} values)" for name, curve in sorted(outcome.curves.items())]
    warnings = offer.warnings + outcome.warnings
    if not study.space.contains(study.space.as_row(design.values)[None])[0]:
        warnings += ("the design lies outside the parameters' ranges, so no training will use it",)
    named = {criterion.name: None if np.isnan(value) else float(value) for criterion, value in values.items()}
    return Trial(
        run.id, run.design.values, outcome.seconds, run.reused, outputs, named, margins, feasible,
        str(picture) if picture else None, warnings,
    )  # fmt: skip
