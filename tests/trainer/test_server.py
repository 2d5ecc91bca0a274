import json
import math
from pathlib import Path

import numpy as np
import pytest

from crashworthy import InputError, NotFoundError, load_study
from crashworthy.errors import AccessError, CancelledError
from crashworthy.rpc.endpoint import Endpoint
from crashworthy.rpc.gateway import GatewayClient
from crashworthy.rpc.trainer import TrainerClient, state_of
from crashworthy.v1.trainer_pb2 import StartTrainingRequest
from crashworthy_gateway.server import gateway_for
from crashworthy_registry import Registry
from crashworthy_trainer.server import start_trainer
from support.processes import wait_until
from support.studies import LIMIT, SQUARE, calls, command_study


@pytest.fixture
def trainer(home):
    with gateway_for(load_study(command_study())) as gateway:
        server = start_trainer(gateway, Registry(), Endpoint())
        with TrainerClient(server.address) as client:
            yield client
        server.stop(0)


@pytest.mark.parametrize(
    "keys",
    [
        {"solver": {"kind": "python", "function": "os:getpid"}},
        {"solver": {"kind": "command", "run": ["true"]}},
        {"solver": {"kind": "table", "file": "runs.csv"}},
        {"solver": {"kind": "umbridge", "url": "http://127.0.0.1:1", "outputs": ["y"]}},
        {"solver": {"kind": "gateway", "name": "part", "address": "127.0.0.1:1"}},
        {"execution": {"scheduler": "127.0.0.1:1"}},
    ],
)
def test_a_study_from_the_wire_names_nothing_but_a_solver(keys, trainer):
    study = {"name": "part", "parameters": SQUARE, "solver": {"kind": "gateway", "name": "part"}, "requirements": LIMIT}
    with pytest.raises(InputError, match="may not name code, a command, a file or an address"):
        trainer.call(trainer._stub.StartTraining, StartTrainingRequest(study=json.dumps(study | keys)))


@pytest.mark.parametrize(("focus", "message"), [([0.5] * 3, "has 3 values"), ([0.5, math.nan], "not a finite")])
def test_a_focus_from_the_wire_must_be_whole_designs(focus, message, trainer):
    request = StartTrainingRequest(study=load_study("study.yaml").by_name().to_yaml(), focus=focus)
    with pytest.raises(InputError, match=message):
        trainer.call(trainer._stub.StartTraining, request)


def test_a_training_is_watched_and_cancelled(trainer):
    Path("hold").write_text("3")
    training = trainer.start(load_study("study.yaml")).id
    assert next(state for state in trainer.watch(training) if state.runs == 3).budget == 270
    assert state_of(trainer.cancel(training)) == "cancelled"
    with pytest.raises(CancelledError):
        list(trainer.watch(training))
    with pytest.raises(NotFoundError):
        trainer.cancel("nothing")
    Path("hold").unlink()
    wait_until(lambda: len(calls("end")) == 4)


def test_the_commands_watch_and_list_a_training(trainer, cli):
    study, asked = load_study("study.yaml").changed("training", budget=8, initial=6), np.array([[0.1, 0.1], [0.1, 0.2]])
    training = trainer.start(study, asked).id
    result = cli("trainings", "watch", training, f"--trainer={trainer.address}", "--json").json
    assert result["metrics"]["focus_feasible_share"] > 0.9 > result["metrics"]["feasible_share"]
    assert (result["model"], result["version"], result["runs"]) == ("part", 1, len(calls("end")))
    assert "part/1 is the challenger: 8 runs" in cli("trainings", "watch", training, f"--trainer={trainer.address}").out
    (listed,) = cli("trainings", "list", f"--trainer={trainer.address}", "--json").json["trainings"]
    assert (listed["id"], listed["runs"], listed["failure"]) == (training, 8, "")


def test_the_private_gateway_takes_no_other_caller(home):
    with gateway_for(load_study(command_study())) as own, GatewayClient(own.address) as stranger:
        assert own.solvers() == ["part"]
        with pytest.raises(AccessError):
            stranger.solvers()
