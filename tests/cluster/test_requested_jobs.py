"""A run that a CAD tool has asked for, as a job of a real Slurm."""

import math
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from crashworthy import SolverClient, load_study
from crashworthy.rpc.endpoint import Endpoint
from crashworthy.rpc.gateway import GatewayClient
from crashworthy_gateway.server import start_gateway
from crashworthy_trainer.server import start_trainer
from crashworthy_trainer.solver_runs import Offer
from support.processes import wait_until
from support.studies import calls, command_study


@contextmanager
def served(study):
    endpoint = Endpoint(port=0, token="platform")
    with ExitStack() as stack:
        gateway = start_gateway([study], endpoint)
        stack.callback(gateway.stop, 0)
        trainer = start_trainer(GatewayClient(gateway.address, token="platform"), None, endpoint, Offer([study], "cad"))
        stack.callback(trainer.stop, 0)
        yield stack.enter_context(closing(SolverClient(trainer.address, token="cad")))


@pytest.mark.usefixtures("home", "slurm")
def test_a_requested_job_outlasts_both_services_and_is_made_and_counted_once():
    Path("hold").write_text("0")
    study = load_study(command_study(execution={"submit": "slurm", "poll": 0.2}))
    with served(study) as solver:
        asked = solver.ask("part", {"a": 0.5, "b": 0.25})
        wait_until(lambda: calls("start"))
    Path("hold").unlink()
    with served(study) as solver:
        run = solver.result(asked.id, wait=60)
        assert (run.verdict, solver.quota().left) == ("crashworthy", 9)
    assert run.responses["y"] == pytest.approx(0.25 + math.sin(0.25))
    assert len(calls("start")) == 1
