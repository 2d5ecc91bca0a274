"""Public LS-DYNA and Abaqus results as the solver."""

import numpy as np
import pandas as pd
import pytest

from support.outside import shared
from support.studies import write_study

CAR = {"tbumper": (2, 4), "trailb": (1, 3), "trailf": (3, 7), "tgrill": (0.5, 1.5), "thood": (0.5, 1.5)}
CAR |= dict.fromkeys(("ybumper", "yrailf", "yrailb", "ybody"), (300, 500))


def ranged(bounds):
    return {name: {"min": low, "max": high} for name, (low, high) in bounds.items()}


def four_ways(cli, frame, bounds, limits):
    """Each quarter of the rows, judged by a model of the other three."""
    solver, judged = {"kind": "table", "file": "train.csv"}, []
    study = write_study(solver, parameters=ranged(bounds), requirements={"limits": limits})
    for fold in range(4):
        held = np.arange(len(frame)) % 4 == fold
        frame[~held].to_csv("train.csv", index=False)
        frame[held].to_csv("test.csv", index=False)
        assert cli("train", study, "--json").json["runs"] == (~held).sum()
        cli("check", "part@challenger", "--file=test.csv", "--out=out.csv")
        judged.append(pd.read_csv("out.csv"))
    return pd.concat(judged)


def assert_good(judged, feasible, most, record_property):
    error, kept = (((judged.verdict == "crashworthy") != feasible).mean(), feasible[judged.probability >= 0.9].mean())
    record_property("error, and feasible at 0.9", f"{error:.4f} {kept:.4f}")
    assert error <= most
    assert kept >= 0.9


@pytest.mark.slow
def test_a_car_against_a_pole(cli, record_property):
    frame = pd.read_csv(shared("tables/lsdyna_car_pole/car_pole_9param.csv"))
    judged = four_ways(cli, frame, CAR, {"fmax": {"max": 850000}, "dmax": {"min": -650}})
    assert_good(judged, (judged.fmax <= 850000) & (judged.dmax >= -650), 0.16, record_property)


@pytest.mark.slow
def test_an_abaqus_crashbox(cli, record_property):
    frame = pd.read_csv(shared("tables/abaqus_crashbox/crashbox.csv")).drop_duplicates(["Thickness", "Velocity"])
    limits = {"Peak_Impact_Force_KN": {"max": 45}, "Deformation_CB_mm": {"max": 170}}
    judged = four_ways(cli, frame, {"Thickness": (1, 2), "Velocity": (5000, 10000)}, limits)
    assert_good(judged, (judged.Peak_Impact_Force_KN <= 45) & (judged.Deformation_CB_mm <= 170), 0.025, record_property)


@pytest.mark.slow
def test_rows_are_picked_from_a_workbook_with_repeats(cli):
    solver = {"kind": "table", "file": shared("tables/abaqus_crashbox/MODELS_DATABASE_complete_TV.xlsx")}
    parameters = ranged({"thickness": (1, 2), "velocity": (5000, 10000)})
    study = write_study(solver, parameters=parameters, requirements={"limits": {"deformation_cb_mm": {"max": 170}}})
    assert cli("train", study, "--budget=30", "--json").json["runs"] == 30
    assert cli("train", study, "--json").json["runs"] == 500


@pytest.mark.slow
def test_an_extrusions_curve_files_against_a_corridor(cli):
    folder = shared("tables/abaqus_extrusion")
    frame = pd.read_csv(folder / "training_data_crushing.csv")
    bounds = {name: (frame[name].min(), frame[name].max()) for name in frame.columns[2:]}
    file = str(folder / "curves/CRUSHING_{row}_data.csv")
    outputs = {
        "force": {"file": file, "channel": "FKN"},
        "deformation": {"file": file, "channel": "DMM"},
        "peak": {"of": "force", "take": "max"},
    }
    solver = {"kind": "table", "file": folder / "training_data_crushing.csv", "outputs": outputs}
    corridor = {"sections": [{"to": 40, "max": frame.mean_force.median()}], "max_deformation": 1000}
    result = cli(
        "train", write_study(solver, parameters=ranged(bounds), requirements={"corridor": corridor}), "--json"
    ).json
    assert (result["runs"], result["failed_runs"]) == (100, 0)
    assert result["metrics"]["loo_error"] < 0.15
    scalars = cli("runs", "show", "37", "--json").json["scalars"]
    assert scalars["peak"] == pytest.approx(frame.max_force[36], rel=1e-3)


def test_invalid_empty_and_zero_rows(cli):
    rows = [f"{k / 10},{k * 7 % 10 / 10},{k / 10},OK" for k in range(1, 10)] + [
        "0.5,0.5,crashed,error",
        "0.6,0.6,,ok",
        "0,0,0,ok",
        "5,0,1,ok",
    ]
    solver = {"kind": "table", "file": "runs.csv", "valid": {"column": "state", "equals": "ok"}}
    result = cli("train", write_study(solver, {"runs.csv": "\n".join(["a,b,y,State", *rows])}), "--json").json
    assert result["runs"] == 10
    for words in (
        "1 row is left out, as state is not ok: row 11",
        "a response is empty: row 12",
        "every response is 0 in row 13",
        "outside the parameters' ranges",
    ):
        assert words in " ".join(result["warnings"])
