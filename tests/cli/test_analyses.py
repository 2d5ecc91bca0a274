import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from crashworthy_registry import Registry
from support.studies import MODEL, python_study

NORMAL = {"min": 0, "max": 1, "distribution": {"type": "normal", "std": 0.05}}


def logged(name):
    registry = Registry()
    run = registry.client.search_runs([registry.client.get_experiment_by_name(name).experiment_id])[0]
    return run.data.metrics, {file.path for file in registry.client.list_artifacts(run.info.run_id)}


@pytest.mark.slow
def test_from_a_vehicle_to_ranges_that_the_solver_confirms(cli):
    cli("init", "front-end")
    found = cli("corridors", "vehicle.yaml", "--json").json
    assert len(found["components"]) == 7
    assert found["components"]["radiator"][0] == {"to": 42, "min": 8, "max": 14}
    assert Path(found["plot"]).exists()
    assert cli("train", "study.yaml", "--budget=50", "--json").json["metrics"]["estimated_error"] < 0.01
    result = cli("box", "front-crashbox@challenger", "--fix", "m=60", "--verify=40", "--json").json
    assert result["box"]["m"] == [60, 60]
    assert min(np.ptp(result["box"][name]) for name in ("t1", "t2")) > 0.2
    assert result["verified"]["passed"] == 40
    assert "box.json" in logged("front-crashbox")[1]


def test_robustness_of_the_beam_has_the_moments_of_a_product(cli):
    cli("init", "beam")
    result = cli("robustness", "study.yaml", "--json").json
    deflection, ratio = result["responses"].values()
    assert (deflection["mean"], deflection["std"], ratio["cov"]) == pytest.approx((2.662, 0.910, 0.333), rel=0.01)
    assert deflection["failure"]["sigma_level"] == pytest.approx((10 - 2.662) / 0.910, rel=0.01)
    assert sorted(deflection["sensitivities"], key=deflection["sensitivities"].get)[-2:] == ["E", "load"]
    assert (deflection["light"], ratio["light"], deflection["explained"] > 0.99) == ("amber", "green", True)
    assert "extrapolation" in result["warnings"][0]


def test_robustness_prints_the_fitted_probability_where_no_run_failed(cli):
    parameters = {name: {"distribution": {"type": "normal", "mean": 0, "std": 1}} for name in "ab"}
    model = 'def simulate(a, b):\n    return {"y": 3 * a + 4 * b}'
    study = python_study(model, parameters=parameters, requirements={"limits": {"y": {"max": 22}}})
    counted, fitted = cli("robustness", study, "--samples=500").out.splitlines()[1].split()[5:7]
    assert float(counted) == 0
    assert 2e-6 < float(fitted) < 1.5e-5  # 4.4 standard deviations leave 5.4e-6


def test_reliability_of_the_beam_cheap_and_expensive(cli):
    cli("init", "beam")
    result = cli("reliability", "study.yaml", "--json").json
    assert abs(result["pf"] - 1.377e-6) < 3 * result["cov"] * result["pf"]
    assert [point["beta"] for point in result["design_points"]] == pytest.approx([4.6671, 5.9493], abs=1e-4)
    assert logged("beam") == (
        pytest.approx({key: result[key] for key in ("pf", "beta", "cov", "runs")}),
        {"pictures", "report.html", "study.yaml"},
    )
    assert "did you mean 'form'" in cli("reliability", "study.yaml", "--method=from", code=2).err
    Path("study.yaml").write_text(Path("study.yaml").read_text().replace(", vectorized: true", ""))
    result = cli("reliability", "study.yaml", "--json").json
    assert (result["method"], result["pf"]) == ("surrogate", pytest.approx(1.377e-6, rel=0.1))
    assert len(cli("runs", "list", "--json").json["runs"]) == result["runs"] <= 150


def test_an_analysis_on_a_model_says_how_much_doubt_it_leaves_out(cli):
    noisy = "import random\ndef simulate(a, b):\n    return {'y': a + b + random.Random(str((a, b))).gauss(0, 0.05)}"
    cli("train", study := python_study(noisy, parameters={"a": NORMAL, "b": NORMAL}), "--budget=25")
    for analysis in ("robustness", "reliability"):
        warnings = cli(analysis, study, "a=0.25", "b=0.25", "--model=part@challenger", "--json").json["warnings"]
        (doubt,) = re.findall(r"taken as exact.* about (\S+) for y", "\n".join(warnings))
        assert 0.025 < float(doubt) < 0.1


@pytest.mark.slow
def test_analyses_on_a_model_and_with_a_solver_that_fails(cli):
    study = python_study(parameters={"a": NORMAL, "b": NORMAL})
    cli("train", study, "--budget=25")
    on_solver, on_model = (
        cli("reliability", study, "a=0.4", "b=0.35", *more, "--json").json for more in ([], ["--model=part@challenger"])
    )
    assert on_model["pf"] == pytest.approx(on_solver["pf"], rel=0.2)
    study = python_study(
        MODEL.replace("    return", "    assert a < 0.25\n    return"), parameters={"a": NORMAL, "b": NORMAL}
    )
    result = cli("reliability", study, "a=0.2", "b=0.1", "--budget=60", "--json").json
    assert result["failed_runs"] > 0
    assert 0.1 < result["pf"] < 0.3
    assert cli("robustness", study, "a=0.2", "b=0.1", "--json").json["failed_runs"] == 16


@pytest.mark.parametrize("budget", [[], ["--budget=80"]])
def test_confidence_is_cautious_where_the_simulation_is_hopeful(budget, cli):
    cli("init", "side-impact-tests")
    assert (
        "give the tests of x8, x9, x10, x11 with --inputs"
        in cli("confidence", "study.yaml", "--tests=tests.csv", code=2).err
    )
    result = cli("confidence", "study.yaml", "--tests=tests.csv", "--inputs=inputs.csv", *budget, "--json").json
    for name, truth in {"lower_rib": 0.632, "pubic_force": 0.69, "door_velocity": 0.674}.items():
        assert 0.05 < result["reliability"][name] < truth < result["simulation"][name]


def test_confidence_follows_the_tests_and_names_what_it_assumes(cli):
    parameters = {name: {"distribution": {"type": "normal", "mean": 0, "std": 1}} for name in "ab"}
    model = 'def simulate(a, b):\n    return {"y": 0.6 * a + 0.8 * b}'
    study = python_study(model, {"vectorized": True}, parameters=parameters, requirements={"limits": {"y": {"max": 0}}})

    def assessed(count, mean):
        pd.DataFrame({"y": norm.ppf((np.arange(count) + 0.5) / count, mean)}).to_csv("tests.csv", index=False)
        return cli("confidence", study, "--tests=tests.csv", "--json").json

    for truth in (0.3, 0.8):
        assert truth - 0.12 < assessed(100, -norm.ppf(truth))["reliability"]["y"] < truth
    far = assessed(5, -10)
    assert far["reliability"]["y"] > 0.9
    assert far["simulation"]["y"] == pytest.approx(0.5, abs=0.01)
    (warning,) = far["warnings"]
    assert f"(5 of 5 tests passed) supports {0.1 ** (1 / 5):.1%}" in warning  # the success-run rule
    assert "no other failure mode" in Path(far["report"]).read_text()


@pytest.mark.slow
def test_the_simple_example_beats_the_paper(cli):
    cli("init", "lolhr-simple")
    result = cli("optimize", "study.yaml", "--verify=3", "--json").json
    assert result["runs"] == 64
    assert 3.06 < result["hypervolume"]["64"] < 3.21
    checked = [member for member in result["front"] if member["verified"]]
    assert [member["verified"]["holds"] for member in checked] == [True] * 3
    assert checked[0]["verified"]["objectives"] == pytest.approx(checked[0]["objectives"], abs=0.01)
    folder = Path(result["report"]).parent
    assert (
        len(pd.read_csv(folder / "front.csv"))
        == len(json.loads((folder / "front.json").read_text()))
        == len(result["front"])
    )
    assert {"front.csv", "pictures"} < logged("lolhr-simple")[1]


@pytest.mark.slow
def test_an_optimisation_through_the_gateway_resumes(cli):
    cli("init", "crashbox-robust")
    Path("study.yaml").write_text(Path("study.yaml").read_text().replace("budget: 64", "initial: 20\n  batch: 10"))
    cli("optimize", "study.yaml", "--budget=20")
    result = cli("optimize", "study.yaml", "--budget=30", "--json").json
    assert len(cli("runs", "list", "--json").json["runs"]) == result["runs"] == 30
    assert all(member["pf"] <= 1e-3 for member in result["front"])


@pytest.mark.slow
def test_a_front_found_on_a_model_is_verified_on_the_solver(cli):
    blocks = {"optimization": {"objectives": {"y": {"goal": "min"}}}}
    cli("train", python_study(**blocks), "--budget=20")
    study = python_study(MODEL.replace("a * a", "0.25 + a * a"), **blocks)
    (member,) = cli("optimize", study, "--model=part@challenger", "--verify=1", "--json").json["front"]
    assert member["objectives"]["y"] == pytest.approx(0, abs=0.01)
    assert member["verified"]["objectives"]["y"] == pytest.approx(0.25, abs=0.01)
    study = python_study(parameters={"a": NORMAL | {"unit": "m"}, "b": NORMAL})
    cli("train", study, "--budget=20")
    study = python_study(parameters={"a": NORMAL | {"unit": "mm"}, "b": NORMAL})
    assert "is in mm, and the model takes m" in cli("robustness", study, "--model=part@challenger", code=2).err


def test_a_section_that_must_be_reached_fails_where_it_is_not(cli):
    model = "def simulate(a, b):\n    return {'deformation': [0, 20 * a], 'force': [30, 30]}"
    corridor = {"sections": [{"to": 10, "max": 50}, {"to": 20, "min": 5, "max": 50}]}
    study = python_study(model, parameters={"a": NORMAL, "b": NORMAL}, requirements={"corridor": corridor})
    second = list(cli("robustness", study, "--samples=20", "--json").json["responses"].values())[1]
    assert (second["light"], second["failure"]["counted"]) == ("red", 0.5)


LEVELS = {"distribution": {"type": "discrete", "values": [0, 0.5, 1], "probabilities": [0.9, 0.09, 0.01]}}


@pytest.mark.parametrize(("limit", "pf"), [(0.25, 0.01), (0.2, 0.1), (1, 0)])
def test_discrete_inputs_are_run_in_every_combination(limit, pf, cli):
    parameters = {"a": LEVELS, "b": {"min": -1, "max": 1}}
    study = python_study(parameters=parameters, requirements={"limits": {"y": {"max": limit}}})
    result = cli("reliability", study, "--json").json
    assert (result["pf"], result["runs"]) == (pytest.approx(pf), 3)


def test_a_discrete_input_among_continuous_ones(cli):
    study = python_study(parameters={"a": LEVELS, "b": {"distribution": {"type": "normal", "mean": 0, "std": 0.2}}})
    pf = np.dot([0.9, 0.09, 0.01], norm.sf(np.arcsin(0.6 - np.array([0, 0.25, 1])) / 0.2))
    assert cli("reliability", study, "--budget=50", "--json").json["pf"] == pytest.approx(pf, rel=0.06)


@pytest.mark.slow
def test_a_stepped_optimum_may_lie_on_its_limit(cli):
    study = python_study(
        "def simulate(a, b):\n    return {'y': a + b, 'area': a * b}",
        parameters={"a": {"min": 0, "max": 5, "step": 0.5}, "b": {"min": 0, "max": 5, "integer": True}},
        requirements={"limits": {"y": {"max": 5.5}}},
        optimization={"objectives": {"area": {"goal": "max"}}, "budget": 24},
    )
    assert cli("optimize", study, "--json").json["front"][0]["design"] == {"a": 2.5, "b": 3}
