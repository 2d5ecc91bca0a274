"""The client that asks a trainer for real solver runs, and its messages' conversion both ways."""

import os
import time
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from crashworthy.criteria import Criterion
from crashworthy.model.answers import VERDICTS
from crashworthy.model.info import ParameterRange
from crashworthy.model.solver_runs import OfferedStudy, Quota, SolverRun, SolverRunState
from crashworthy.rpc.connection import Connection
from crashworthy.rpc.designs import design_fields
from crashworthy.rpc.endpoint import SOLVER_TOKEN, TRAINER_PORT
from crashworthy.v1 import solver_pb2 as pb
from crashworthy.v1.solver_pb2_grpc import SolverServiceStub

_STATE = "SOLVER_RUN_STATE_"
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 5.0  # seconds between looks: a formula is done at once, a crash run in hours


class SolverClient(Connection):
    """Asks a trainer service for real solver runs of the studies that it offers.

    Args:
        address: The trainer's host:port.
        token: By default CRASHWORTHY_SOLVER_TOKEN. The platform's token is not accepted for these calls.
        options: TLS, `timeout` and `patience`, as for a `Client`.

    Every call raises `AccessError` for a wrong token, and `RefusedError` if the trainer offers no runs.
    """

    def __init__(self, address: str = f"localhost:{TRAINER_PORT}", *, token: str | None = None, **options: Any) -> None:
        super().__init__(address, token=os.environ.get(SOLVER_TOKEN, "") if token is None else token, **options)

    @cached_property
    def _stub(self) -> SolverServiceStub:
        return SolverServiceStub(self.channel)

    def studies(self) -> dict[str, OfferedStudy]:
        """The studies that may be asked, by name."""
        found = self.call(self._stub.ListOfferedStudies, pb.ListOfferedStudiesRequest())
        return {study.name: _study_from(study) for study in found.studies}

    def quota(self) -> Quota:
        """How many runs may be started now, and if none, when the next one may."""
        found = self.call(self._stub.GetQuota, pb.GetQuotaRequest()).quota
        wait = found.seconds_to_next if found.HasField("seconds_to_next") else None
        return Quota(found.runs, found.hours, found.left, wait)

    def ask(self, study: str, design: Mapping[str, Any]) -> SolverRun:
        """Have a design run, and return at once. One that was run before, or is under way, costs no quota.

        Args:
            study: The name of an offered study.
            design: A value for each parameter in the study's units, and a name for each choice.

        Raises:
            InputError: The study does not allow the design.
            NotFoundError: No such study is offered, or its solver is a table that has no such row.
            OverloadedError: The quota is used up. The message says when the design can be asked for.
        """
        request = pb.AskSolverRequest(study=study, curves=True, **design_fields(design))
        return _run_from(self.call(self._stub.AskSolver, request).run)

    def result(self, id: str, *, wait: float = 0) -> SolverRun:
        """A run as it stands, also after the trainer has restarted.

        Args:
            id: That of the run which `ask` returned.
            wait: The most seconds to wait for its end. After them, it is returned as `pending`.

        Raises:
            NotFoundError: The trainer knows no such id.
        """
        deadline, pause = time.monotonic() + wait, _FIRST_PAUSE
        while True:
            run = _run_from(self.call(self._stub.GetSolverRun, pb.GetSolverRunRequest(id=id, curves=True)).run)
            if run.state != SolverRunState.PENDING or not (left := deadline - time.monotonic()) > 0:
                return run
            time.sleep(min(pause, left))
            pause = min(1.5 * pause, _LONGEST_PAUSE)


def study_message(study: OfferedStudy) -> pb.OfferedStudy:
    return pb.OfferedStudy(**asdict(study))


def _study_from(message: pb.OfferedStudy) -> OfferedStudy:
    parameters = tuple(
        ParameterRange(p.name, p.min, p.max, p.unit, p.step, tuple(p.values), tuple(p.choices))
        for p in message.parameters
    )
    criteria = tuple(Criterion(**{field.name: v for field, v in r.ListFields()}) for r in message.requirements)
    return OfferedStudy(message.name, parameters, criteria, tuple(message.rules), tuple(message.load_cases))


def run_message(run: SolverRun, *, curves: bool) -> pb.SolverRun:
    fields: dict[str, Any] = vars(run) | {
        "state": _STATE + run.state.name,
        "design": {name: value for name, value in run.design.items() if not isinstance(value, str)},
        "choices": {name: value for name, value in run.design.items() if isinstance(value, str)},
        "verdict": None if run.verdict is None else f"VERDICT_{run.verdict.name}",
        "curves": {name: pb.SolverCurve(values=values.tolist()) for name, values in run.curves.items() if curves},
    }
    return pb.SolverRun(**fields)


def _run_from(message: pb.SolverRun) -> SolverRun:
    return SolverRun(
        message.id,
        message.study,
        SolverRunState[pb.SolverRunState.Name(message.state).removeprefix(_STATE)],
        dict(sorted([*message.design.items(), *message.choices.items()])),
        VERDICTS.get(message.verdict),
        message.governing,
        dict(sorted(message.margins.items())),
        dict(sorted(message.responses.items())),
        {name: np.array(message.curves[name].values) for name in sorted(message.curves)},
        message.failure,
        tuple(message.warnings),
        tuple(message.ledger_runs),
    )
