"""Studies with load cases, choices, catalogues and rules, trained through a real gateway and registry."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import crashworthy
from crashworthy.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::crashworthy.errors.CrashworthyWarning")

STRENGTH = {"DP600": 1.0, "AA6082": 0.62, "DP800": 1.3}
MODEL = f"""
STRENGTH = {STRENGTH}
def front(t, grade, width, height):
    assert width + height <= 170.0001
    return {{"intrusion": 9000 / (STRENGTH[grade] * t**1.5 * (width + height) ** 0.9), "mass": t * (width + height)}}
def side(t, grade, height):
    assert 30 * t <= height <= 100
    return {{"force": STRENGTH[grade] * t * height**0.5}}
def slow(t):
    return {{"damage": 1 / t}}
"""
STUDY = """
name: rail
parameters:
  t: {values: [1.0, 1.2, 1.5, 2.0], unit: mm}
  grade: {choices: [DP600, AA6082, DP800]}
  width: {min: 50, max: 100, unit: mm}
  height: {min: 50, max: 100, unit: mm, distribution: {type: normal, std: 1}}
rules: [width + height <= 170, height >= 30 * t]
load_cases:
  front:
    cost: 2
    solver: {kind: python, function: "model.py:front"}
    requirements: {limits: {intrusion: {max: 75, unit: mm}}}
  side:
    parameters: [t, grade, height]
    solver: {kind: python, function: "side.py:side"}
    requirements: {limits: {force: {max: 18}}}
  slow:
    parameters: [t]
    solver: {kind: python, function: "model.py:slow"}
    requirements: {limits: {damage: {max: 5}}}
training: {budget: 44, holdout: 2}
optimization:
  objectives: {mass: {response: front.mass}}
  budget: 24
"""


def truth(designs):
    t, grade, width, height = designs.T
    strength = np.array(list(STRENGTH.values()))[grade.astype(int)]
    return (9000 / (strength * t**1.5 * (width + height) ** 0.9) <= 75) & (strength * t * height**0.5 <= 18)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rail")
    for name, text in {"model.py": MODEL, "side.py": MODEL, "study.yaml": STUDY}.items():
        (folder / name).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CRASHWORTHY_HOME", str(folder / "home"))
        return folder, crashworthy.train(folder, on_warning=print)


@pytest.fixture
def rail(trained, monkeypatch):
    folder, result = trained
    monkeypatch.setenv("CRASHWORTHY_HOME", str(folder / "home"))
    monkeypatch.chdir(folder)
    return result


def test_the_budget_is_shared_and_the_model_is_right(rail):
    assert sum(rail.runs_by_case.values()) == rail.runs <= 44
    assert rail.failed_runs == 0  # the solvers fail on a design that breaks a rule
    assert rail.runs_by_case["slow"] <= 4
    model = crashworthy.load_model(rail)
    assert model.card.requirement_names == ("front.intrusion", "side.force", "slow.damage")
    designs = model.card.space.sample(3000, np.random.default_rng(0))
    assert 0.15 < truth(designs).mean() < 0.6
    assert (model.accepts(designs) != truth(designs)).mean() < 0.04
    assert (model.check_many(designs).crashworthy == model.accepts(designs)).all()


def test_an_unknown_choice_or_a_broken_rule_is_out_of_domain_by_name(rail):
    model, design = crashworthy.load_model(rail), {"t": 1.5, "grade": "dp 600", "width": 80, "height": 80}
    assert model.check(design)
    for change, cause in (
        ({"grade": "DP1000"}, "grade"),
        ({"grade": 0}, "grade"),
        ({"width": 91}, "width + height <= 170"),
        ({"t": 2, "height": 55}, "height >= 30 * t"),
    ):
        answer = model.check(design | change)
        assert (answer.verdict, answer.governing) == ("out_of_domain", cause)
    assert model.verdicts(np.array([[1.5, 0, 80, 80], [1.5, 0.25, 80, 80], [1.5, 0, 91, 80]])).tolist() == [1, 3, 3]
    assert json.loads(model.card.to_json())["format"] == 3


def test_the_training_table_names_choices_and_load_cases(rail):
    with Path(rail.report).with_name("training.csv").open() as file:
        rows = list(csv.DictReader(file))
    side = [row for row in rows if row["(load case)"] == "side"]
    assert {row["grade"] for row in side} == set(STRENGTH)
    for row in side:
        assert row["width"] == row["front.intrusion"] == ""
        expected = STRENGTH[row["grade"]] * float(row["t"]) * float(row["height"]) ** 0.5
        assert float(row["side.force"]) == pytest.approx(expected)


def test_an_audit_runs_every_load_case_within_the_rules(rail):
    audit = crashworthy.audit(rail, 8)
    assert (audit.runs, audit.failed_runs) == (16, 0)
    assert audit.metrics["audit_error"] <= 0.25
    assert crashworthy.audit(rail, 2).metrics["audit_drawn_crashworthy"] == 10


def test_a_trial_runs_each_load_case_and_refuses_what_cannot_be_built(cli, rail):
    trial = crashworthy.try_solver("study.yaml", {"grade": "dp800", "width": 100, "t": 1})
    assert trial.design["grade"] == "DP800"
    assert 68 <= trial.design["height"] <= 70
    assert trial.responses["side.force"] == pytest.approx(1.3 * trial.design["height"] ** 0.5)
    assert "front" not in cli("solver", "try", "study.yaml", "--case", "slow").out
    assert "breaks the rule" in cli("solver", "try", "study.yaml", "width=100", "height=90", code=2).err
    assert "did you mean 'DP800'" in cli("solver", "try", "study.yaml", "grade=DP8000", code=2).err


def test_scatter_beyond_a_rule_counts_as_failure_and_is_not_run(rail):
    design = {"t": 1.5, "grade": "DP600", "width": 89, "height": 80}
    found = crashworthy.assess_reliability("study.yaml", design, model=rail, method="monte-carlo", cov=0.02).estimate
    assert found.pf == pytest.approx(0.1587, rel=0.1)  # the rule is one deviation away
    scatter = crashworthy.assess_robustness("study.yaml", design, samples=20)
    assert scatter.failed_runs == 3
    assert "break the rule 'width + height <= 170', and were not run" in scatter.warnings[-1]
    with pytest.raises(InputError, match="breaks the rule"):
        crashworthy.assess_robustness("study.yaml", design | {"width": 95})


@pytest.mark.slow
def test_the_optimiser_finds_the_lightest_design_that_can_be_built(rail):
    (best,) = crashworthy.optimize("study.yaml").front
    space = crashworthy.load_study("study.yaml").space
    others = space.sample(20_000, np.random.default_rng(0))
    lightest = (others[:, 0] * others[:, 2:].sum(axis=1))[truth(others)].min()
    assert space.contains(row := space.as_row(best.design)[None])[0]
    assert truth(row)[0]
    assert best.design["t"] * (best.design["width"] + best.design["height"]) < 1.15 * lightest


@pytest.mark.slow
def test_a_change_to_one_deck_repeats_no_run_of_the_others(rail):
    assert crashworthy.train("study.yaml").new_runs == 0
    Path("side.py").write_text(MODEL.replace("0.62", "0.63"))
    again = crashworthy.train("study.yaml")
    assert again.runs_by_case["side"] <= again.new_runs <= rail.runs_by_case["side"]
    assert again.runs_by_case["front"] >= rail.runs_by_case["front"]
