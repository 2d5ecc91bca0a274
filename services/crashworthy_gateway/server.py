"""GatewayService over gRPC."""

import queue
import secrets
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from functools import partial

import grpc

from crashworthy.environment import home
from crashworthy.errors import InputError, NotFoundError, OverloadedError, UnavailableError, suggest
from crashworthy.rpc.endpoint import Endpoint
from crashworthy.rpc.gateway import (
    MAX_DESIGNS,
    PURPOSES,
    GatewayClient,
    design_from,
    design_message,
    lookup_message,
    purpose_from,
    run_message,
)
from crashworthy.rpc.server import Server
from crashworthy.runs import Run
from crashworthy.study import Study
from crashworthy.study.execution import MAX_WORKERS
from crashworthy.study.solvers import GatewaySpec
from crashworthy.v1 import gateway_pb2 as pb
from crashworthy_gateway.batch.left_behind import tell_of_jobs
from crashworthy_gateway.execution.job import end_orphans
from crashworthy_gateway.ledger import FILE, Ledger, State
from crashworthy_gateway.run_queue import RunQueue
from crashworthy_gateway.site import Site

MAX_STREAMS = 2 * MAX_WORKERS
_HEALTH_SECONDS = 1.0


class GatewayService:
    def __init__(self, stations: dict[str, RunQueue], ledger: Ledger) -> None:
        self._run_queues = stations
        self._ledger = ledger

    def ListSolvers(self, request: pb.ListSolversRequest, context: grpc.ServicerContext) -> pb.ListSolversResponse:
        return pb.ListSolversResponse(solvers=self._run_queues)

    def DescribeSolver(
        self, request: pb.DescribeSolverRequest, context: grpc.ServicerContext
    ) -> pb.DescribeSolverResponse:
        run_queue = self._run_queue(request.solver)
        solver = run_queue.solver
        return pb.DescribeSolverResponse(
            fingerprint=solver.fingerprint,
            parameters=run_queue.study.units,
            workers=run_queue.study.workers,
            rows=map(design_message, solver.rows),
            failed_rows=map(design_message, solver.failed_rows),
            warnings=run_queue.warnings(),
        )

    def Run(self, request: pb.RunRequest, context: grpc.ServicerContext) -> Iterator[pb.RunResponse]:
        if len(request.designs) > MAX_DESIGNS:
            raise OverloadedError(f"a request may have {MAX_DESIGNS} designs, not {len(request.designs)}")
        designs = [design_from(message) for message in request.designs]
        tickets = self._run_queue(request.solver).submit(designs, purpose_from(request.purpose), request.fingerprint)
        done: queue.SimpleQueue[int | None] = queue.SimpleQueue()

        def report(index: int, _: Future[None]) -> None:
            done.put(index)

        for index, (_, future) in enumerate(tickets):
            if future:
                future.add_done_callback(partial(report, index))
            else:
                done.put(index)
        # When the caller goes, the call ends and the runs do not.
        if not context.add_callback(lambda: done.put(None)):
            return
        for _ in tickets:
            if (place := done.get()) is None:
                return
            entry, future = tickets[place]
            try:
                if future:
                    future.result()
            except CancelledError:
                raise UnavailableError("the gateway is shutting down") from None
            yield run_message(
                place, Run(entry.id, entry.design, self._ledger.outcome(entry.id), entry.state != State.PENDING)
            )

    def ListRuns(self, request: pb.ListRunsRequest, context: grpc.ServicerContext) -> Iterator[pb.ListRunsResponse]:
        for entry in self._run_queue(request.solver).stored():
            yield pb.ListRunsResponse(
                run_id=entry.id,
                design=design_message(entry.design),
                purpose=PURPOSES[entry.purpose],
                finished=entry.state != State.PENDING,
            )

    def FindRun(self, request: pb.FindRunRequest, context: grpc.ServicerContext) -> pb.FindRunResponse:
        return lookup_message(self._run_queue(request.solver).find(design_from(request.design)))

    def _run_queue(self, name: str) -> RunQueue:
        if name not in self._run_queues:
            raise NotFoundError(f"the gateway has no solver {name[:100]!r}; {suggest(name, self._run_queues)}")
        return self._run_queues[name]


def start_gateway(studies: Sequence[Study], endpoint: Endpoint) -> Server:
    """Offer each study's solver under the study's name, and a load case's as in `rail.front`."""
    with ExitStack() as stack:
        ledger = Ledger(home() / FILE)
        stack.callback(ledger.close)
        end_orphans(home())
        run_queues: dict[str, RunQueue] = {}
        for study in studies:
            site = Site(study)
            stack.callback(tell_of_jobs, ledger, study)
            for case in study.cases.values():
                if case.name in run_queues:
                    raise InputError(f"{case.source} and {run_queues[case.name].study.source} have the same name")
                run_queue = run_queues[case.name] = RunQueue(case, ledger, site)
                stack.callback(run_queue.close)
                run_queue.reopen_if_never_successful()
        server = Server(endpoint, MAX_STREAMS)
        server.add(pb.DESCRIPTOR.services_by_name["GatewayService"], GatewayService(run_queues, ledger))
        for run_queue in run_queues.values():
            run_queue.resume()
        stopped = threading.Event()
        server.before_stop(stopped.set)
        server.start().on_stop(stack.pop_all().close)
    threading.Thread(target=_keep_health, args=(server, list(run_queues.values()), stopped), daemon=True).start()
    return server


def _keep_health(server: Server, run_queues: Sequence[RunQueue], stopped: threading.Event) -> None:
    """The gateway is not ready while a scheduler is out of reach."""
    while not stopped.wait(_HEALTH_SECONDS):
        answers = [run_queue.is_ready() for run_queue in run_queues]  # each is asked, since asking reconnects
        server.set_ready(all(answers))


def _named_address(study: Study) -> str | None:
    """That of the gateway which has the study's solvers; None if they are to be run from here."""
    addresses = set()
    for case in study.cases.values():
        if isinstance(case.solver, GatewaySpec) and not case.solver.address:
            raise InputError(f"{case.source}: solver.address: is missing")
        addresses.add(case.solver.address if isinstance(case.solver, GatewaySpec) else None)
    if len(addresses) > 1:
        raise InputError(
            f"{study.source}: load_cases: their solvers must all be behind one gateway, or none; "
            "start `crashworthy gateway` with every one of them"
        )
    return addresses.pop()


@contextmanager
def gateway_for(study: Study, address: str | None = None) -> Iterator[GatewayClient]:
    """A client of the gateway that is named, or else of a private one that only this client can call."""
    if address := address or _named_address(study):
        with GatewayClient(address, timeout=600) as client:
            yield client
        return
    token = secrets.token_urlsafe(32)
    server = start_gateway([study], Endpoint(token=token))
    try:
        with GatewayClient(server.address, token=token, tls_ca="", timeout=None) as client:
            yield client
    finally:
        server.stop(grace=0)
