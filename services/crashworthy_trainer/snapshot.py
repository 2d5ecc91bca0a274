"""Register a model from the runs that have finished, while a training goes on."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import cast

from crashworthy.errors import RefusedError, counted
from crashworthy.rpc.gateway import GatewayClient, SolverInfo, StoredRun
from crashworthy.runs import Design, Purpose, Run
from crashworthy.study import Study
from crashworthy.study.training import MAX_RUNS, MIN_RUNS
from crashworthy_trainer.training import TrainingResult, train


class _FinishedRuns:
    """A gateway as it is at this moment, less its runs under way. It makes no run."""

    def __init__(self, gateway: GatewayClient, study: Study) -> None:
        self._gateway = gateway
        self.describe = gateway.describe
        solvers = [case for case in study.cases.values() if not gateway.describe(case.solver_name).rows]
        self.runs = {case.solver_name: _usable(gateway, case) for case in solvers}
        """Of each solver but the tables, whose rows cost nothing."""

    def stored(self, solver: str) -> list[StoredRun]:
        return self.runs[solver] if solver in self.runs else self._gateway.stored(solver)

    def run(self, offer: SolverInfo, designs: Sequence[Design], purpose: Purpose) -> Iterator[tuple[int, Run]]:
        if not offer.rows and not {design.key for design in designs} <= {r.design.key for r in self.runs[offer.name]}:
            raise RefusedError(f"the runs of {offer.name} so far are too few for a model; try again after more")
        return self._gateway.run(offer, designs, purpose)


def snapshot(study: Study, gateway: GatewayClient, on_warning: Callable[[str], None]) -> TrainingResult:
    """The model becomes the challenger, as that of any training does."""
    finished = _FinishedRuns(gateway, study)
    designs = {case.solver_name: math.prod(case.space.levels.tolist()) for case in study.cases.values()}
    own = {name: sum(run.purpose == Purpose.TRAINING for run in runs) for name, runs in finished.runs.items()}
    for name, runs in finished.runs.items():
        requested = len(runs) - own[name]
        if own[name] < (least := int(min(MIN_RUNS, designs[name] - requested))):
            besides = "; requested runs do not count, as they may all lie in one corner" if requested else ""
            raise RefusedError(f"{name} has {counted(own[name], 'finished run')}, and a model needs {least}{besides}")
    budget = min(sum(own.values()), MAX_RUNS) or study.training.budget
    settings = study.training.model_copy(update={"budget": budget, "holdout": 0, "initial": None})
    study = study.model_copy(update={"training": settings})
    result = train(study, cast(GatewayClient, finished), on_warning=on_warning)
    explanation = "It rests on the runs that have finished so far, and no run was made for it."
    return replace(result, stop_reason="snapshot", explanation=explanation)


def _usable(gateway: GatewayClient, case: Study) -> list[StoredRun]:
    space = case.space
    return [
        run
        for run in gateway.stored(case.solver_name)
        if run.finished
        and run.purpose in (Purpose.TRAINING, Purpose.REQUESTED)
        and run.design.values.keys() == case.parameters.keys()
        and space.contains(space.as_row(run.design.values)[None])[0]
    ]
