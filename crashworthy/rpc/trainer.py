"""The trainer's client."""

from collections.abc import Iterator
from functools import cached_property

from crashworthy.arrays import Floats
from crashworthy.errors import RefusedError
from crashworthy.rpc.connection import Connection
from crashworthy.rpc.status import error_of
from crashworthy.study import Study
from crashworthy.v1 import trainer_pb2 as pb
from crashworthy.v1.trainer_pb2_grpc import TrainerServiceStub


class TrainerClient(Connection):
    @cached_property
    def _stub(self) -> TrainerServiceStub:
        return TrainerServiceStub(self.channel)

    def start(self, study: Study, asked: Floats | None = None) -> pb.Training:
        """Only the name of the study's solver is sent; the trainer's gateway must offer it.

        Most runs are spent near the designs `asked`, which have the study's columns.
        """
        self.trainings()  # waits for the server, since a start that is repeated would train twice
        focus = [] if asked is None else asked.ravel().tolist()
        request = pb.StartTrainingRequest(study=study.by_name().to_yaml(), focus=focus)
        response = self.call(self._stub.StartTraining, request, retry=False)
        if focus and not response.focus_understood:
            self.cancel(response.training.id)
            raise RefusedError("the trainer is of an older release and cannot focus; upgrade it")
        return response.training

    def watch(self, training: str) -> Iterator[pb.Training]:
        """Its state and every change, until it has succeeded. If it does not, the cause is raised."""
        for response in self.stream(self._stub.WatchTraining, pb.WatchTrainingRequest(id=training)):
            state = response.training
            if state.state in (pb.TRAINING_STATE_FAILED, pb.TRAINING_STATE_CANCELLED):
                raise error_of(state.failure_code or 1, state.failure or "the training was cancelled")
            yield state

    def trainings(self) -> list[pb.Training]:
        return list(self.call(self._stub.ListTrainings, pb.ListTrainingsRequest()).trainings)

    def cancel(self, training: str) -> pb.Training:
        return self.call(self._stub.CancelTraining, pb.CancelTrainingRequest(id=training)).training


def state_of(training: pb.Training) -> str:
    return pb.TrainingState.Name(training.state).removeprefix("TRAINING_STATE_").lower()
