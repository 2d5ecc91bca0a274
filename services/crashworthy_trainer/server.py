"""TrainerService over gRPC, and the server that has it beside SolverService."""

import logging
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from typing import Any

import grpc
import numpy as np
from prometheus_client import Counter

from crashworthy.arrays import Floats
from crashworthy.errors import CancelledError, CrashworthyError, InputError, NotFoundError, OverloadedError
from crashworthy.rpc.endpoint import Endpoint
from crashworthy.rpc.gateway import GatewayClient
from crashworthy.rpc.server import Server
from crashworthy.rpc.status import status_of
from crashworthy.rpc.trainer import state_of
from crashworthy.space.designs import as_matrix
from crashworthy.study import Study, parse_study
from crashworthy.v1 import trainer_pb2 as pb
from crashworthy_registry import Registry
from crashworthy_trainer.progress import recorded
from crashworthy_trainer.solver_runs import Offer, add_solver_service
from crashworthy_trainer.training import Status, train

MAX_RUNNING, MAX_WAITING, MAX_REMEMBERED = 4, 100, 1000
MAX_FOCUS = 10_000  # as many designs as a server records

TRAININGS = Counter("crashworthy_trainings", "Trainings that have ended.", ["state"])

_ENDED = (pb.TRAINING_STATE_SUCCEEDED, pb.TRAINING_STATE_FAILED, pb.TRAINING_STATE_CANCELLED)
log = logging.getLogger("crashworthy")


class TrainerService:
    """Trainings are remembered until the service restarts; started again, one goes on from the ledger."""

    def __init__(self, gateway: GatewayClient, registry: Registry) -> None:
        self._gateway, self._registry = gateway, registry
        self._changed = threading.Condition()
        self._trainings: dict[str, pb.Training] = {}
        self._cancels: dict[str, threading.Event] = {}
        self._threads = ThreadPoolExecutor(MAX_RUNNING)

    def StartTraining(
        self, request: pb.StartTrainingRequest, context: grpc.ServicerContext
    ) -> pb.StartTrainingResponse:
        study = parse_study(request.study, remote=True)
        study.require("requirements")
        asked = _focus_of(request, study)
        offered = self._gateway.solvers()
        for case in (case for case in study.cases.values() if case.solver_name not in offered):
            lacks = f"the gateway has no solver {case.solver_name!r}; it has {', '.join(offered)}"
            raise InputError(f"{case.source}: solver.name: {lacks}")
        key = uuid.uuid4().hex[:12]
        with self._changed:
            if len(self._cancels) >= MAX_RUNNING + MAX_WAITING:
                raise OverloadedError(f"{MAX_WAITING} trainings are waiting already")
            for old in [old for old in self._trainings if old not in self._cancels][:-MAX_REMEMBERED]:
                del self._trainings[old]
            training = self._trainings[key] = pb.Training(id=key, model=study.name, state=pb.TRAINING_STATE_QUEUED)
            self._cancels[key] = threading.Event()
            self._threads.submit(self._train, key, study, asked, self._cancels[key])
        return pb.StartTrainingResponse(training=training, focus_understood=True)

    def WatchTraining(
        self, request: pb.WatchTrainingRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.WatchTrainingResponse]:
        sent = None
        while context.is_active() and not (sent and sent.state in _ENDED):
            with self._changed:
                if (training := self._training(request.id)) is sent:
                    self._changed.wait(1)
                    continue
            sent = training
            yield pb.WatchTrainingResponse(training=training)

    def ListTrainings(
        self, request: pb.ListTrainingsRequest, context: grpc.ServicerContext
    ) -> pb.ListTrainingsResponse:
        with self._changed:
            return pb.ListTrainingsResponse(trainings=self._trainings.values())

    def CancelTraining(
        self, request: pb.CancelTrainingRequest, context: grpc.ServicerContext
    ) -> pb.CancelTrainingResponse:
        with self._changed:
            if request.id in self._cancels:
                self._cancels[request.id].set()
            if self._training(request.id).state == pb.TRAINING_STATE_QUEUED:
                self._update(request.id, state=pb.TRAINING_STATE_CANCELLED)
            self._changed.wait_for(lambda: self._training(request.id).state in _ENDED, timeout=5)
            return pb.CancelTrainingResponse(training=self._training(request.id))

    def cancel_all(self) -> None:
        for cancel in list(self._cancels.values()):
            cancel.set()

    def _training(self, key: str) -> pb.Training:
        if key not in self._trainings:
            raise NotFoundError(f"there is no training {key[:40]!r}")
        return self._trainings[key]

    def _update(self, key: str, **fields: Any) -> None:
        with self._changed:
            changed = pb.Training()
            changed.CopyFrom(self._trainings[key])
            changed.MergeFrom(pb.Training(**fields))
            self._trainings[key] = changed
            self._changed.notify_all()

    def _train(self, key: str, study: Study, asked: Floats | None, cancel: threading.Event) -> None:
        def show(status: Status) -> None:
            self._update(key, state=pb.TRAINING_STATE_RUNNING, **asdict(status))

        try:
            if cancel.is_set():
                raise CancelledError("the training was cancelled before it began")
            show(Status("starting"))
            with recorded(study, show) as report:
                result = train(study, self._gateway, self._registry, report, cancel, asked=asked)
            self._update(key, state=pb.TRAINING_STATE_SUCCEEDED, stage="done", result=asdict(result))
        except Exception as error:
            if not isinstance(error, CrashworthyError):
                log.exception("training crashed", extra={"training": key})
            code, message = status_of(error)
            state = pb.TRAINING_STATE_CANCELLED if cancel.is_set() else pb.TRAINING_STATE_FAILED
            self._update(key, state=state, failure=message, failure_code=code.value[0])
        with self._changed:
            del self._cancels[key]
            ending = state_of(self._trainings[key])
        TRAININGS.labels(ending).inc()
        log.info("training ended", extra={"training": key, "model": study.name, "state": ending})


def _focus_of(request: pb.StartTrainingRequest, study: Study) -> Floats | None:
    if not request.focus:
        return None
    names = study.space.names
    count, rest = divmod(len(request.focus), len(names))
    if rest or count > MAX_FOCUS:
        raise InputError(f"focus: has {len(request.focus)} values, not {len(names)} each for up to {MAX_FOCUS} designs")
    return as_matrix(np.reshape(request.focus, (count, len(names))), names)


def start_trainer(gateway: GatewayClient, registry: Registry, endpoint: Endpoint, offer: Offer | None = None) -> Server:
    """Without an `offer` that has studies and a token, callers who ask for a solver run are told that it is off."""
    service, server = TrainerService(gateway, registry), Server(endpoint)
    server.add(pb.DESCRIPTOR.services_by_name["TrainerService"], service)
    server.before_stop(service.cancel_all)
    server.on_stop(gateway.close)
    add_solver_service(server, gateway, offer or Offer())
    return server.start()
