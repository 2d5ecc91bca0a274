import csv
import re
from pathlib import Path

import mlflow.pyfunc
import onnx
import pandas as pd
import pytest

from crashworthy.errors import RefusedError
from crashworthy_registry import Registry
from crashworthy_training.export.parity import check_parity
from support.learning import box, exported, learn
from support.studies import MODEL, python_study

pytestmark = pytest.mark.usefixtures("home")


def test_a_training_is_an_mlflow_run_and_its_model_loads_as_pyfunc(trained):
    registry = Registry()
    version = registry.resolve("crashbox@challenger")
    assert {
        "loo_error",
        "loo_false_crashworthy_rate",
        "loo_false_unworthy_rate",
        "loo_true_unworthy",
    } < registry.metrics(version).keys()
    first = registry.resolve("crashbox/1")
    assert len({point.step for point in registry.client.get_metric_history(first.run_id, "estimated_error")}) > 5
    files = {file.path for file in registry.client.list_artifacts(version.run_id)}
    assert files == {"pictures", "report.html", "study.yaml", "training.csv"}
    assert not list(trained.rglob("*.pkl"))
    graph = onnx.load_from_string(registry.graph(version))
    onnx.checker.check_model(graph, full_check=True)
    assert onnx.TensorProto.FLOAT not in {tensor.data_type for tensor in graph.graph.initializer}
    mlflow.set_tracking_uri(registry.uri)
    try:
        model = mlflow.pyfunc.load_model("models:/crashbox@champion")
    finally:
        mlflow.set_tracking_uri(None)
    frame = pd.DataFrame({"m": [30, 60], "t1": [1.5, 3.5], "t2": [2, 3]})
    assert model.predict(frame).verdict.tolist() == ["crashworthy", "unworthy"]


def test_a_graph_that_is_not_the_model_is_refused():
    one, other = (learn(box((0, 1), (0, 1)), lambda x, k=k: x[:, 0] ** 2 + x[:, 1] - k, budget=10) for k in (0.8, 0.81))
    with pytest.raises(RefusedError, match="differs from the model's"):
        check_parity(one.model, exported(other))


def test_a_larger_budget_continues_and_a_changed_corridor_needs_no_run(cli):
    cli("init", "crashbox")
    assert cli("train", "study.yaml", "--budget=24", "--json").json["new_runs"] == 24
    before = cli("train", "study.yaml", "--budget=30", "--json").json
    assert (before["runs"], before["new_runs"], before["version"], before["stop_reason"]) == (30, 6, 2, "budget")
    Path("study.yaml").write_text(
        Path("study.yaml").read_text().replace("28, min: 0, max: 65.93", "20, max: 95").replace("66.02", "95")
    )
    after = cli("train", "study.yaml", "--budget=30", "--json").json
    assert after["new_runs"] == 0
    assert after["metrics"]["feasible_share"] > 2 * before["metrics"]["feasible_share"]


def test_the_same_seed_gives_the_same_model_whatever_the_workers(cli, home):
    study, results = python_study(training={"budget": 16, "initial": 8, "batch": 1}), []
    for workers in (1, 3):
        results.append(cli("train", study, f"--workers={workers}", "--seed=7", "--json").json)
        (home / "ledger.sqlite").unlink()
    assert results[0]["metrics"] == results[1]["metrics"]


@pytest.mark.parametrize("method", ["responses", "paper"])
@pytest.mark.slow
def test_held_out_runs_count_in_the_budget_and_are_never_trained_on(method, cli):
    study = python_study(training={"budget": 50, "holdout": 30, "batch": 3, "method": method})
    result = cli("train", study, "--json").json
    metrics = result["metrics"]
    assert result["runs"] == 50
    assert metrics["feasible_runs"] + metrics["infeasible_runs"] == 20
    assert metrics["holdout_true_crashworthy"] + metrics["holdout_true_unworthy"] >= 29
    assert cli("train", study, "--json").json["new_runs"] == 0


def test_when_all_runs_fail_it_stops_early_with_the_first_cause(cli):
    study = python_study(MODEL.replace("    return", "    raise RuntimeError('bad mesh')\n    return"))
    assert re.search(
        r"all 12 runs failed.*Run 1: model.py, line 4: RuntimeError: bad mesh", cli("train", study, code=2).err
    )


def test_an_exact_fit_of_36_runs_still_allows_for_an_unseen_pocket(cli):
    study = python_study(MODEL.replace("a * a + math.sin(b)", "a + b"))
    assert "Error: 0.14% by the model's own estimate; 0.00% by leave-one-out" in cli("train", study).out
    assert "0.14%" in cli("models", "list").out


def test_a_misnamed_response_costs_one_run(cli):
    message = cli("train", python_study(requirements={"limits": {"peak": {"max": 1}}}), code=2).err
    assert "the study needs a number 'peak'; the solver gives the numbers: y" in message
    assert len(cli("runs", "list", "--json").json["runs"]) == 1


def test_the_served_model_and_the_report_know_where_the_solver_fails(cli):
    model = MODEL.replace("    return", "    assert b < 0.8, '<script>alert(1)</script>'\n    return")
    name = "$\\y$<b>"
    study = python_study(
        model.replace('"y"', repr(name)), requirements={"limits": {name: {"max": 1.2}}}, training={"budget": 40}
    )
    result = cli("train", study, "--json").json
    answer = cli("check", "part@challenger", "a=0.1", "b=0.95", "--json").json
    assert (answer["verdict"], answer["governing"], answer["probability"]) == ("out_of_domain", "solver_failure", 0)
    page = Path(result["report"]).read_text()
    assert result["failed_runs"] > 0
    assert page.count("&lt;script&gt;alert(1)") == result["failed_runs"] + 1  # each run, and the warning
    assert not re.search(r"<script|\$<b>|(src|href)=\"(?!data:)", page)


def test_three_services_as_three_processes(cli, start):
    study = python_study(training={"budget": 14})
    gateway = start("gateway", study, "--port=0", "--json")
    server = start("serve", "--port=0", "--json")
    trainer = start("trainer", f"--gateway={gateway.address}", "--port=0", "--json")
    assert cli("train", study, f"--trainer={trainer.address}", "--json").json["runs"] == 14
    assert (
        cli("trainings", "list", f"--trainer={trainer.address}", "--json").json["trainings"][0]["state"] == "succeeded"
    )
    cli("models", "promote", "part")
    assert (
        cli("check", "part", "a=0.1", "b=0.2", f"--server={server.address}", "--json").json["verdict"] == "crashworthy"
    )
    Path("in.csv").write_text("Note;B;A\n=1+1;0,2;0,1\nx;0,9;0,9\ny;2;0\n")
    cli("check", "part", "--file=in.csv", "--out=out.csv", f"--server={server.address}")
    assert list(csv.reader(Path("out.csv").read_text().splitlines())) == [
        ["Note", "B", "A", "verdict", "probability", "governing"],
        ["'=1+1", "0.2", "0.1", "crashworthy", "1", "y"],
        ["x", "0.9", "0.9", "unworthy", "0", "y"],
        ["y", "2", "0", "out_of_domain", "0", "b"],
    ]
