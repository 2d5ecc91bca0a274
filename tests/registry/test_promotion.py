import getpass
import io
import shutil
from pathlib import Path

import pandas as pd
import pytest

from crashworthy.criteria import Criterion
from crashworthy.model.info import ModelInfo, ParameterRange
from crashworthy.study.promotion import Promotion
from crashworthy_registry import Registry
from crashworthy_registry.policy import Evidence, objections
from support.mlflow_server import stored_graph
from support.studies import MODEL, SQUARE, python_study

pytestmark = pytest.mark.usefixtures("home")


def champion(name="crashbox"):
    return Registry().aliases()[name].get("champion")


def test_promotion_is_recorded_and_rolled_back(trained, cli):
    change = cli("models", "promote", "crashbox", "--why=more runs", "--json").json
    assert (change["version"], change["previous"], champion()) == (2, 1, 2)
    tags = Registry().resolve("crashbox").tags
    assert (tags["promoted_by"], tags["promoted_because"]) == (getpass.getuser(), "more runs")
    cli("models", "rollback", "crashbox")
    assert champion() == 1
    assert "no earlier champion" in cli("models", "rollback", "crashbox", code=1).err
    shown = cli("models", "show", "crashbox", "--json").json
    assert [(entry["action"], entry["version"]) for entry in shown["history"]] == [
        ("promote", 1),
        ("promote", 2),
        ("rollback", 1),
    ]
    assert [entry["aliases"] for entry in cli("models", "list", "--json").json["models"]] == [
        ["champion"],
        ["challenger"],
    ]
    assert 0 < cli("models", "compare", "crashbox", "--json").json["disagreement"] < 0.02


def test_a_move_in_mlflow_itself_can_be_rolled_back(trained, cli):
    Registry().client.set_registered_model_alias("crashbox", "champion", "2")
    cli("models", "rollback", "crashbox")
    assert champion() == 1


def test_a_worse_model_is_refused_unless_forced(trained, cli):
    cli("init", "crashbox")
    cli("train", "study.yaml", "--budget=20")
    assert "worse than the champion" in cli("models", "promote", "crashbox", code=1).err
    assert champion() == 1
    assert cli("models", "promote", "crashbox", "--force", "--json").json["overruled"]
    assert champion() == 3


def test_one_class_and_other_units_are_refused(cli):
    cli("train", python_study(requirements={"limits": {"y": {"max": 9}}}), "--budget=12")
    assert "only one class" in cli("models", "promote", "part", code=1).err
    assert "has no champion yet" in cli("check", "part", "a=0", "b=0", code=2).err
    cli("train", python_study(), "--budget=12")
    cli("models", "promote", "part")
    cli("train", python_study(parameters=SQUARE | {"a": SQUARE["a"] | {"unit": "m"}}), "--budget=12")
    assert "it takes a [m], b," in cli("models", "promote", "part", code=1).err


def test_an_audit_gives_the_bounds_that_a_policy_asks_for(cli):
    cli("train", python_study(promotion={"max_false_crashworthy": 0.05}), "--budget=25")
    assert "has not been measured" in cli("models", "promote", "part", code=1).err
    cli("models", "audit", "part", "--runs=30")
    assert "only known to be below 9.5%" in cli("models", "promote", "part", code=1).err
    metrics = cli("models", "audit", "part", "--runs=29", "--json").json["metrics"]
    assert metrics["audit_true_crashworthy"] == 59
    assert metrics["audit_false_crashworthy_bound"] == pytest.approx(1 - 0.05 ** (1 / 59))
    cli("models", "promote", "part")
    purposes = [run["purpose"] for run in cli("runs", "list", "--json").json["runs"]]
    assert (purposes.count("training"), purposes.count("validation")) == (25, 118)


def test_an_audit_exposes_a_model_that_is_wrong(cli):
    cli("train", python_study(), "--budget=25")
    cli("models", "audit", "part", "--runs=10")
    Path("model.py").write_text(MODEL.replace("a * a", "0.4 + a * a"))
    audit = cli("models", "audit", "part", "--runs=20", "--json").json
    assert "solver has changed" in audit["warnings"][0]
    assert audit["metrics"]["audit_true_crashworthy"] + audit["metrics"]["audit_false_crashworthy"] == 20
    assert "measured false-crashworthy rate" in cli("models", "promote", "part", code=1).err


def test_a_tables_audit_uses_only_rows_not_trained_on(cli):
    cli("init", "table")
    cli("train", "study.yaml", "--budget=30")
    assert cli("models", "audit", "old-runs", "--json").json["runs"] == 50
    registry = Registry()
    version = registry.resolve("old-runs/1")
    tables = [pd.read_csv(io.BytesIO(registry.file(version, name))) for name in ("training.csv", "audits/00000.csv")]
    assert not pd.concat(tables).duplicated(["t1", "t2", "m"]).any()
    assert "no design is left" in cli("models", "audit", "old-runs", code=1).err


def test_a_damaged_model_is_not_promoted_even_by_force(trained, cli):
    file = stored_graph("crashbox/2")
    file.write_bytes(file.read_bytes()[:-9] + b"123456789")
    assert "is not the file that was registered" in cli("models", "promote", "crashbox", "--force", code=1).err


def test_a_small_clean_audit_does_not_hide_a_bad_holdout():
    metrics = {"feasible_runs": 9, "infeasible_runs": 9, "audit_error": 0.0, "holdout_error": 0.4}
    (objection,) = objections(Promotion(), Evidence(None, metrics), None)
    assert "error of 40.0%" in objection


def test_reordered_requirements_are_refused_and_hide_no_regression():
    parameters, limits = (ParameterRange("a", 0, 1),), (Criterion("y", max=1), Criterion("z", max=2))
    runs = {"feasible_runs": 9, "infeasible_runs": 9}
    old = Evidence(ModelInfo("part", parameters, limits), runs | {"estimated_error": 0.01})
    new = Evidence(ModelInfo("part", parameters, limits[::-1]), runs | {"estimated_error": 0.1})
    found = "; ".join(objections(Promotion(), new, old))
    assert "z in column 1, and the champion's in column 2" in found
    assert "worse than the champion" in found


@pytest.mark.slow
def test_a_bad_audit_cannot_be_shed(cli):
    def audit(model, runs):
        found = cli("models", "audit", model, f"--runs={runs}", "--json").json
        wrong = found["metrics"]["audit_false_crashworthy"]
        return wrong, wrong + found["metrics"]["audit_true_crashworthy"]

    cli("train", python_study(), "--budget=15")
    Registry().client.copy_model_version("models:/part/1", "twin")
    stiffer = MODEL.replace("a * a", "0.4 + a * a")
    Path("model.py").write_text(stiffer)
    assert audit("part", 10)[1] == 10
    Path("model.py").write_text(stiffer + "# only a comment\n")
    assert audit("part", 2)[1] == 12
    wrong, runs = audit("twin/1", 2)
    assert (wrong > 5, runs) == (True, 14)

    Path("model.py").write_text(MODEL)
    assert cli("train", "study.yaml", "--budget=15", "--json").json["version"] == 2
    assert "measured false-crashworthy rate" in cli("models", "promote", "part/2", code=1).err
    assert audit("part/2", 50) == (wrong, 14)
    for model in ("part/1", "part/2", "twin/1"):
        assert "measured false-crashworthy rate" in cli("models", "promote", model, code=1).err


def test_an_audit_with_another_free_travel_is_refused(trained, cli):
    cli("init", "crashbox")
    Path("study.yaml").write_text(Path("study.yaml").read_text().replace("corridor:", "corridor:\n    free_travel: 9"))
    assert "was trained with 0" in cli("models", "audit", "crashbox", "--study=study.yaml", code=2).err


def test_an_audit_table_without_the_solvers_column_still_counts(cli):
    cli("train", python_study(), "--budget=12")
    table = b"a,b,(verdict),(result)\n0.1,0.2,crashworthy,infeasible\n0.2,0.2,crashworthy,failed\n"
    Registry().add_to_run(Registry().resolve("part/1").run_id, {}, {"audits/00000.csv": table})
    metrics = cli("models", "audit", "part", "--runs=2", "--json").json["metrics"]
    assert (metrics["audit_false_crashworthy"], metrics["audit_true_crashworthy"]) == (1, 2)


def test_a_copy_of_a_home_keeps_its_audits_to_itself(trained, monkeypatch, tmp_path):
    shutil.copytree(trained, tmp_path / "copy")
    for home in (trained, tmp_path / "copy"):
        monkeypatch.setenv("CRASHWORTHY_HOME", str(home))
        registry = Registry()
        version = registry.resolve("crashbox/2")
        assert registry.files(version, "audits") == {}
        registry.add_to_run(version.run_id, {}, {f"audits/{home.name}.csv": b""})
        assert [file.name for file in home.rglob("audits/*")] == [f"{home.name}.csv"]
