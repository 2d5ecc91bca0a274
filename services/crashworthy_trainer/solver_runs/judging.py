"""From the gateway's outcomes to what a caller is told.

A solver's own messages name paths and quote logs of the server, so none of them is passed on.
"""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from crashworthy.arrays import Floats
from crashworthy.errors import RunError
from crashworthy.model.answers import Verdict
from crashworthy.model.solver_runs import SolverRun, SolverRunState
from crashworthy.runs import FILES_ARE_IN, Availability, Design, Lookup, Run
from crashworthy.study import Study
from crashworthy.study.load_cases import in_case, qualified
from crashworthy.study.scoring import responses
from crashworthy_trainer.solver_runs.store import Request

_NOTICEABLE = 1e-4  # of a parameter's range; a judgement: far below what can be made, and above what six digits lose
# The gateway's own sentences that hold nothing but an output's name and numbers.
_HARMLESS_CAUSE = re.compile(
    r"the run is not valid: [\w ]+ is [\w.+-]+, and `validity` (allows at most|asks for at least) [\w.+-]+"
    r"|the time limit of [\d.e+]+ s was reached"
)
_BY_PRECEDENCE = (
    SolverRunState.OUTDATED,
    SolverRunState.PENDING,
    SolverRunState.FAILED,
    SolverRunState.INTERRUPTED,
    SolverRunState.SUCCEEDED,
)
"""A design has the first state that any of its load cases has."""


@dataclass(frozen=True)
class _Case:
    """How far one load case has got. `relative` has the margins over the sizes of their limits."""

    state: SolverRunState
    failure: str = ""
    responses: Mapping[str, float] = field(default_factory=dict)
    margins: Mapping[str, float] = field(default_factory=dict)
    relative: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, Floats] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def judged(request: Request, study: Study, found: Mapping[str, Lookup], awaited: Collection[str]) -> SolverRun:
    """The request's run by what the gateway has `found` for each load case. Those that are `awaited` will be run."""
    cases = {
        name: _case(
            case,
            found[name],
            has_changed=request.solvers.get(name) != found[name].fingerprint,
            is_awaited=name in awaited,
        )
        for name, case in study.cases.items()
    }
    rounded = [in_case(name, text) for name in cases for text in _about_rounding(study, request.design, found[name])]
    state = min((case.state for case in cases.values()), key=_BY_PRECEDENCE.index)
    each = cases.items()
    run = SolverRun(
        request.id,
        request.study,
        state,
        {**request.design.values, **{key: v for lookup in found.values() for key, v in lookup.design.values.items()}},
        margins={qualified(name, key): value for name, case in each for key, value in case.margins.items()},
        responses={qualified(name, key): value for name, case in each for key, value in case.responses.items()},
        curves={qualified(name, key): values for name, case in each for key, values in case.curves.items()},
        failure="; ".join(in_case(name, case.failure) for name, case in each if case.failure),
        warnings=(*rounded, *(in_case(name, text) for name, case in each for text in case.warnings)),
        ledger_runs=tuple(dict.fromkeys(run.id for lookup in found.values() for run in lookup.runs if run.id)),
    )
    if state != SolverRunState.SUCCEEDED:
        return run
    relative = {qualified(name, key): value for name, case in each for key, value in case.relative.items()}
    verdict = Verdict.CRASHWORTHY if all(margin >= 0 for margin in run.margins.values()) else Verdict.UNWORTHY
    return replace(run, verdict=verdict, governing=min(relative, key=relative.__getitem__))


def _about_rounding(study: Study, asked: Design, found: Lookup) -> Iterator[str]:
    """A warning for each number that a narrow field of the deck has changed noticeably."""
    space = study.space
    ranges = dict(zip(space.names, space.upper - space.lower, strict=True))
    for name, held in found.design.values.items():
        if name not in space.choices and abs(held - asked.values[name]) > _NOTICEABLE * ranges[name]:
            yield f"the deck holds {name} = {held:.10g}, so the result is for that, not for {asked.values[name]:.10g}"


def _case(study: Study, found: Lookup, *, has_changed: bool, is_awaited: bool) -> _Case:
    if found.runs:
        scored = [_scored(study, run) for run in found.runs]
        worst = min(scored, key=lambda case: min(case.relative.values(), default=-math.inf))
        notes = list(worst.warnings)
        if len(scored) > 1:
            notes.append(f"the table has {len(scored)} rows of this design, and this is the worst")
        if has_changed:
            notes.append("the solver has changed since the design was asked for, and this is its result as it is now")
        return replace(worst, warnings=tuple(notes))
    if is_awaited or found.availability == Availability.UNDER_WAY:
        return _Case(SolverRunState.PENDING)
    if has_changed:
        return _Case(SolverRunState.OUTDATED, "the solver has changed since the design was asked for; ask again")
    return _Case(SolverRunState.INTERRUPTED, "the run could not be made, and the trainer's log says why; ask again")


def _scored(study: Study, run: Run) -> _Case:
    ask = f"the operator can see it with `crashworthy runs show {run.id}`" if run.id else "ask the operator"
    try:
        values = dict(zip(study.criteria, responses(study.requirements, run.outcome).tolist(), strict=True))
    except RunError as error:
        if not run.outcome.failure:  # the requirements cannot be applied to it, which the ledger does not record
            return _Case(SolverRunState.FAILED, str(error).partition(";")[0])
        cause = run.outcome.failure.partition(FILES_ARE_IN)[0]
        vague = f"the solver gave no usable result; for the cause, {ask}"
        return _Case(SolverRunState.FAILED, cause if _HARMLESS_CAUSE.fullmatch(cause) else vague)
    margins = {criterion: float(criterion.margin(value)) for criterion, value in values.items()}
    return _Case(
        SolverRunState.SUCCEEDED,
        responses={criterion.name: value for criterion, value in values.items() if not math.isnan(value)},
        margins={criterion.name: margin for criterion, margin in margins.items()},
        relative={criterion.name: margin / criterion.scale for criterion, margin in margins.items()},
        curves=run.outcome.curves,
        warnings=(f"not all of the run could be checked; for the warning, {ask}",) if run.outcome.warnings else (),
    )
