"""The gateway's client, and its messages' conversion both ways."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crashworthy.errors import RefusedError, UnavailableError
from crashworthy.renamed import old_names
from crashworthy.rpc.connection import Connection
from crashworthy.runs import Availability, Design, Lookup, Outcome, Purpose, Run, is_licence_failure
from crashworthy.v1 import gateway_pb2 as pb
from crashworthy.v1.gateway_pb2_grpc import GatewayServiceStub

MAX_DESIGNS = 20_000
"""In one request."""
RECONNECT_SECONDS = 1800.0

PURPOSES = {
    Purpose.TRAINING: pb.PURPOSE_TRAINING,
    Purpose.VALIDATION: pb.PURPOSE_VALIDATION,
    Purpose.ANALYSIS: pb.PURPOSE_ANALYSIS,
    Purpose.REQUESTED: pb.PURPOSE_REQUESTED,
}


@dataclass(frozen=True)
class SolverInfo:
    """A solver as a gateway has it now. `rows` are all that a table can answer."""

    name: str
    fingerprint: str
    parameters: dict[str, str]
    workers: int
    rows: tuple[Design, ...]
    warnings: tuple[str, ...]
    failed_rows: tuple[Design, ...] = ()


@dataclass(frozen=True)
class StoredRun:
    id: int
    design: Design
    purpose: Purpose
    finished: bool


class GatewayClient(Connection):
    @cached_property
    def _stub(self) -> GatewayServiceStub:
        return GatewayServiceStub(self.channel)

    def solvers(self) -> list[str]:
        return list(self.call(self._stub.ListSolvers, pb.ListSolversRequest()).solvers)

    def describe(self, solver: str) -> SolverInfo:
        found = self.call(self._stub.DescribeSolver, pb.DescribeSolverRequest(solver=solver))
        rows, failed = (tuple(map(design_from, designs)) for designs in (found.rows, found.failed_rows))
        return SolverInfo(
            solver, found.fingerprint, dict(found.parameters), found.workers, rows, tuple(found.warnings), failed
        )

    def stored(self, solver: str) -> list[StoredRun]:
        return [
            StoredRun(run.run_id, design_from(run.design), purpose_from(run.purpose), run.finished)
            for run in self.stream(self._stub.ListRuns, pb.ListRunsRequest(solver=solver))
        ]

    def find(self, solver: str, design: Design) -> Lookup:
        """What the solver has for a design. No run is started."""
        found = self.call(self._stub.FindRun, pb.FindRunRequest(solver=solver, design=design_message(design)))
        availability = Availability[pb.Availability.Name(found.availability).removeprefix("AVAILABILITY_")]
        runs = tuple(map(run_from, found.runs))
        return Lookup(availability, found.fingerprint, design_from(found.design), dict(found.parameters), runs)

    def run(self, offer: SolverInfo, designs: Sequence[Design], purpose: Purpose) -> Iterator[tuple[int, Run]]:
        """Each design's place and run, as they finish. A lost connection is waited out."""
        waiting = dict(enumerate(designs))
        last_contact = time.monotonic()
        while waiting:
            places = list(waiting)[:MAX_DESIGNS]
            request = pb.RunRequest(
                solver=offer.name,
                designs=[design_message(waiting[place]) for place in places],
                purpose=PURPOSES[purpose],
                fingerprint=offer.fingerprint,
            )
            began = time.monotonic()
            try:
                for response in self.stream(self._stub.Run, request):
                    del waiting[places[response.index]]
                    yield places[response.index], run_from(response)
            except RefusedError as error:
                # The gateway cannot send UNAVAILABLE for a missing licence, since this loop would wait that out.
                raise UnavailableError(str(error)) if is_licence_failure(str(error)) else error from None
            except UnavailableError:
                now = time.monotonic()
                last_contact = now if now - began > 30 else last_contact
                if now - last_contact > RECONNECT_SECONDS or self._closed:
                    raise
                time.sleep(0.5)

    _closed = False

    def close(self) -> None:
        self._closed = True
        super().close()


def design_message(design: Design) -> pb.Design:
    choices = {name: value for name, value in design.values.items() if isinstance(value, str)}
    values = {name: value for name, value in design.values.items() if name not in choices}
    return pb.Design(values=values, repeat=design.repeat, choices=choices)


def design_from(message: pb.Design) -> Design:
    return Design(dict(sorted({**message.values, **message.choices}.items())), message.repeat)


def purpose_from(number: int) -> Purpose:
    return next((purpose for purpose, code in PURPOSES.items() if code == number), Purpose.TRAINING)


def run_message(index: int, run: Run) -> pb.RunResponse:
    outcome = run.outcome
    return pb.RunResponse(
        index=index,
        run_id=run.id,
        design=design_message(run.design),
        scalars=outcome.scalars,
        curves={name: pb.Curve(values=values.tolist()) for name, values in outcome.curves.items()},
        failure=outcome.failure,
        seconds=outcome.seconds,
        reused=run.reused,
        warnings=outcome.warnings,
    )


def lookup_message(lookup: Lookup) -> pb.FindRunResponse:
    return pb.FindRunResponse(
        availability=pb.Availability.Value(f"AVAILABILITY_{lookup.availability.name}"),
        fingerprint=lookup.fingerprint,
        design=design_message(lookup.design),
        runs=[run_message(0, run) for run in lookup.runs],
        parameters=lookup.parameters,
    )


def run_from(message: pb.RunResponse) -> Run:
    curves = {name: np.array(curve.values, dtype=float) for name, curve in message.curves.items()}
    outcome = Outcome(dict(message.scalars), curves, message.failure, message.seconds, tuple(message.warnings))
    return Run(message.run_id, design_from(message.design), outcome, message.reused)


__getattr__ = old_names(__name__)
