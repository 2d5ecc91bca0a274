"""A training is seen, and used, from another shell."""

import json
from pathlib import Path
from threading import Event

import pytest

from crashworthy import load_study
from crashworthy.errors import RefusedError
from crashworthy.runs import Design, Outcome, Purpose
from crashworthy_gateway.execution.claims import claimed
from crashworthy_gateway.ledger import FILE, Ledger
from crashworthy_trainer.progress import recorded
from crashworthy_trainer.training import Status
from support.processes import wait_until
from support.studies import LIMIT, SQUARE, calls, command_study

pytestmark = pytest.mark.usefixtures("home")


@pytest.mark.slow
def test_a_model_is_registered_from_the_runs_so_far_while_the_training_goes_on(start, cli):
    Path("hold").write_text("8")
    study = command_study(training={"budget": 30, "initial": 6, "holdout": 3, "batch": 1})
    assert "a model needs" in cli("models", "snapshot", study, code=1).err
    training = start("train", study)
    wait_until(lambda: len(calls("start")) == 9)

    (shown,) = cli("status", "--json").json["studies"]
    assert [shown["training"][key] for key in ("stage", "runs", "budget")] == ["learning", 8, 30]
    assert 0 < shown["training"]["estimated_error"] < 0.5
    assert [(run["run"], run["state"]) for run in shown["solvers"][0]["runs"]] == [(9, "running")]

    result = cli("models", "snapshot", study, "--json").json
    assert (result["runs"], result["new_runs"], len(calls("start"))) == (8, 0, 9)
    assert cli("check", "part@challenger", "a=0.1", "b=0.1", "--json").json["verdict"] == "crashworthy"
    assert training.process.poll() is None

    training.kill()
    (shown,) = cli("status", "part", "--json").json["studies"]
    assert (shown["training"]["stage"], shown["seconds_left"], shown["solvers"][0]["waiting"]) == ("stopped", None, 1)


def test_each_load_case_is_shown_with_the_time_left_and_then_why_it_stopped(cli, home):
    cases = {name: {"solver": {"kind": "command", "run": [name]}, "requirements": LIMIT} for name in ("front", "side")}
    Path("study.yaml").write_text(json.dumps({"name": "rail", "parameters": SQUARE, "load_cases": cases}))
    ledger = Ledger(home / FILE)
    for name, last in (("front", Outcome(seconds=7200)), ("side", Outcome(failure="negative volume"))):
        ledger.introduce(name, f"rail.{name}", "")
        runs = ledger.ask(name, [Design({"a": k / 4, "b": 0}) for k in range(3)], Purpose.TRAINING)
        ledger.record([(runs[0].id, Outcome(seconds=7200)), (runs[1].id, last)])

    def train():
        with recorded(load_study("."), lambda _: None) as report, claimed(home, 3, Event()), claimed(home, 6, Event()):
            report(Status("learning", budget=30, runs=4, estimated_error=0.125))
            shown.append(cli("status", ".").out)
            raise RefusedError("slurm rejects the job")

    shown = []
    with pytest.raises(RefusedError):
        train()
    # 26 runs of two hours, two at a time.
    assert "4 of at most 30 runs, estimated error 12.50%. At this rate the budget is spent in 1 d 2 h." in shown[0]
    rows = [line.split() for line in shown[0].splitlines()]
    assert ["rail.front", "0", "0", "1", "0", "2", "0"] in rows
    assert ["rail.side", "0", "0", "1", "0", "1", "1"] in rows
    assert "negative volume" in shown[0]
    assert "It stopped because slurm rejects the job" in cli("status").out


def test_a_folder_without_a_home_is_told_so_and_gets_none(cli, monkeypatch):
    monkeypatch.delenv("CRASHWORTHY_HOME")
    assert "set CRASHWORTHY_HOME" in cli("status", code=2).err
    assert not Path(".crashworthy").exists()
