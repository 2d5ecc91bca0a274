"""What every kind of solver must do. Each computes y = a² + sin b, and fails at a = 0.5."""

import math
import sys
from pathlib import Path

import pytest

from crashworthy import InputError, NotFoundError, load_study
from crashworthy.errors import RefusedError
from crashworthy.runs import Design, Purpose
from crashworthy_gateway.server import gateway_for
from support import umbridge_model
from support.processes import free_port, is_listening, wait_until
from support.studies import MODEL, SCRIPT, command_study, python_study, run_designs, write_study

GRID = [{"a": a / 4, "b": b / 4} for a in range(5) for b in range(5)]
FAILING = MODEL.replace("math.sin(b)", "math.sin(b) + 0 / float(a - 0.5)")


def truth(design):
    return design["a"] ** 2 + math.sin(design["b"])


@pytest.fixture(params=["python", "vectorized", "table", "command", "umbridge", "gateway"])
def study(request, home, start):
    match request.param:
        case "python":
            return python_study(FAILING)
        case "vectorized":
            model = (
                "import numpy as np\ndef simulate(a, b):\n    return {'y': a * a + np.sin(b) + 0 / (a.item() - 0.5)}"
            )
            return python_study(model, {"vectorized": True})
        case "table":
            files = {f"curves/{k}.json": f'{{"y": {truth(d)}}}' for k, d in enumerate(GRID, 1) if d["a"] != 0.5}
            files["runs.csv"] = "a,b\n" + "".join(f"{d['a']},{d['b']}\n" for d in GRID)
            return write_study(
                {"kind": "table", "file": "runs.csv", "outputs": {"y": {"file": "curves/{row}.json"}}}, files
            )
        case "command":
            return command_study(SCRIPT.replace('note("start")', '0 / (design["a"] - 0.5)'))
        case "umbridge":
            port = free_port()
            start(umbridge_model.__file__, port, program=sys.executable)
            wait_until(lambda: is_listening(port))
            return write_study({"kind": "umbridge", "url": f"http://127.0.0.1:{port}", "outputs": ["y"]})
    Path("remote").mkdir()
    remote = start("gateway", python_study(FAILING, folder="remote"), "--port=0", "--json")
    return write_study({"kind": "gateway", "address": remote.address, "name": "part"})


def test_runs_are_right_are_kept_and_fail_with_a_cause(study):
    designs = [GRID[3], GRID[12], GRID[21], GRID[3]]
    first, again = run_designs(study, *designs), run_designs(study, *designs)
    for runs in (first, again):
        assert [runs[k].outcome.scalars["y"] for k in (0, 2)] == pytest.approx([truth(GRID[3]), truth(GRID[21])])
        assert runs[1].outcome.failure
        assert not runs[1].outcome.scalars
        assert runs[0].id == runs[3].id
    assert [run.reused for run in first + again] == [False] * 4 + [True] * 4


def test_bad_requests_are_refused_by_name(study):
    with gateway_for(load_study(study)) as gateway:
        offer = gateway.describe("part")
        with pytest.raises(NotFoundError, match="did you mean 'part'"):
            gateway.describe("prat")
        with pytest.raises(InputError, match="missing parameter 'b'"):
            list(gateway.run(offer, [Design({"a": 0})], Purpose.TRAINING))
        with pytest.raises(InputError, match="'a' is nan"):
            list(gateway.run(offer, [Design({"a": math.nan, "b": 0})], Purpose.TRAINING))
        with pytest.raises(RefusedError, match="changed"):
            list(gateway.run(type(offer)(**vars(offer) | {"fingerprint": "old"}), [Design(GRID[0])], Purpose.TRAINING))


def test_a_classifier_can_be_trained(study, cli):
    assert cli("train", study, "--budget=14", "--json").json["runs"] == 14
    assert cli("check", "part@challenger", "a=0.1", "b=0.1", "--json").json["verdict"] == "crashworthy"
    assert cli("check", "part@challenger", "a=0.95", "b=0.8", "--json").json["verdict"] == "unworthy"
