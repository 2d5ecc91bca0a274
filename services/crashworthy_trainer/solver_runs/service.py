"""SolverService over gRPC."""

import logging
from dataclasses import asdict, replace
from typing import NoReturn

import grpc

from crashworthy.environment import home
from crashworthy.errors import InputError, RefusedError
from crashworthy.rpc.designs import design_of
from crashworthy.rpc.endpoint import SOLVER_TOKEN, TOKEN, Token
from crashworthy.rpc.gateway import GatewayClient
from crashworthy.rpc.server import Server, Slots
from crashworthy.rpc.solver import run_message, study_message
from crashworthy.v1 import solver_pb2 as pb
from crashworthy_trainer.solver_runs.offer import Offer, described
from crashworthy_trainer.solver_runs.requests import Requests
from crashworthy_trainer.solver_runs.store import FILE, RequestStore

MAX_CALLS = 64
"""That need the gateway at a time, so that a slow gateway leaves the trainer threads for its other calls."""

_SERVICE = pb.DESCRIPTOR.services_by_name["SolverService"]
log = logging.getLogger("crashworthy")


class SolverService:
    def __init__(self, offer: Offer, requests: Requests) -> None:
        self._studies = [study_message(described(study)) for study in offer.studies]
        self._requests = requests
        self._calls = Slots(MAX_CALLS, "calls for solver runs")

    def ListOfferedStudies(
        self, request: pb.ListOfferedStudiesRequest, context: grpc.ServicerContext
    ) -> pb.ListOfferedStudiesResponse:
        return pb.ListOfferedStudiesResponse(studies=self._studies)

    def GetQuota(self, request: pb.GetQuotaRequest, context: grpc.ServicerContext) -> pb.GetQuotaResponse:
        return pb.GetQuotaResponse(quota=pb.Quota(**asdict(self._requests.quota())))

    def AskSolver(self, request: pb.AskSolverRequest, context: grpc.ServicerContext) -> pb.AskSolverResponse:
        with self._calls.taken():
            run = self._requests.ask(request.study, design_of(request))
        return pb.AskSolverResponse(run=run_message(run, curves=request.curves))

    def GetSolverRun(self, request: pb.GetSolverRunRequest, context: grpc.ServicerContext) -> pb.GetSolverRunResponse:
        with self._calls.taken():
            run = self._requests.result(request.id)
        return pb.GetSolverRunResponse(run=run_message(run, curves=request.curves))


class _TurnedOff:
    """Tells every caller so, as none of them could have the right token."""

    without_token = tuple(_SERVICE.methods_by_name)

    def __init__(self, lacks: str) -> None:
        self.message = f"this trainer offers no solver runs; its operator must start it with {lacks}"

    def refuse(self, request: object, context: grpc.ServicerContext) -> NoReturn:
        raise RefusedError(self.message)

    ListOfferedStudies = GetQuota = AskSolver = GetSolverRun = refuse


def add_solver_service(trainer: Server, gateway: GatewayClient, offer: Offer) -> None:
    """Serve the offer on the trainer's server, which has not started yet, or beside it on the offer's own port."""
    server = trainer
    if offer.port is not None:
        server = Server(replace(trainer.endpoint, port=offer.port, metrics_port=None, health_port=None))
    if offer.token and offer.studies:
        token = _own_token(offer.token, trainer.endpoint.token)
        requests = Requests(offer, gateway, RequestStore(home() / FILE, offer.quota, offer.hours))
        server.add(_SERVICE, SolverService(offer, requests), token)
        trainer.before_stop(requests.stop)
        requests.resume()
    else:
        server.add(_SERVICE, off := _TurnedOff(offer.lacks))
        if offer.token or offer.studies:
            log.warning(off.message)
    if server is not trainer:
        trainer.on_stop(server.start().stop)


def _own_token(secret: str, platform: str | None) -> Token:
    if not platform:
        raise InputError(
            f"with {SOLVER_TOKEN} set, the trainer needs the platform's token too ({TOKEN}); "
            "without one, those who may ask for runs could also start trainings"
        )
    if secret == platform:
        raise InputError(f"{SOLVER_TOKEN} must differ from the platform's token, or it would open everything")
    return Token(secret, SOLVER_TOKEN)
