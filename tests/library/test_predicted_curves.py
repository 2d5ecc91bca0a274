"""The curves of trained models, in this process."""

import json
import shutil

import numpy as np
import onnx
import pytest

import crashworthy
import crashworthy_examples
from crashworthy import Classifier, NotFoundError, RefusedError, StorageError
from crashworthy.criteria.curves import CrushCurve
from crashworthy.model.info import ModelInfo, ranges
from crashworthy.runs import Design, Outcome, Run
from crashworthy_examples.crashbox.model import simulate
from crashworthy_training.export import export
from crashworthy_training.export.parts import curves_part
from crashworthy_training.feasibility import FeasibilityModel
from support.crashbox import DESIGN, fresh_runs
from support.outside import ROOT


@pytest.fixture(scope="module")
def predicted(exported):
    model = Classifier.load(exported)
    return model, [model.curves(model.card.space.as_dict(design)) for design in fresh_runs()[0]]


def test_the_band_holds_nine_in_ten_points_of_fresh_runs(predicted):
    held, misses = [], []
    for curves, result in zip(predicted[1], fresh_runs()[2], strict=True):
        curve, loading = curves["force"], slice(result["deformation"].argmax() + 1)
        x = np.linspace(0, min(curve.x[-1], result["deformation"].max()), 200)
        true = np.interp(x, result["deformation"][loading], result["force"][loading])
        y, low, high = (np.interp(x, curve.x, values) for values in (curve.y, curve.low, curve.high))
        held.append(np.mean((low <= true) & (true <= high)))
        misses.append(np.sqrt(np.mean((y - true) ** 2)) / true.mean())
    assert 0.85 <= np.mean(held) <= 0.95
    assert np.median(misses) < 0.05


def test_no_verdict_contradicts_its_band(predicted):
    model, found = predicted
    *sections, _ = model.card.requirements
    for curves in found:
        curve, answer = curves["force"], curves.answer
        assert curve.x[-1] == pytest.approx(54 - answer.margins["max_deformation"])
        for section in (section for section in sections if section.start < curve.x[-1]):
            low, high = (
                CrushCurve(curve.x, y).force_level(section.start, section.end) for y in (curve.low, curve.high)
            )
            assert low <= section.max - answer.margins[section.name] <= high
            assert low <= section.max or not answer


def test_the_nearest_runs_are_real_and_out_of_the_domain_there_is_no_curve(predicted):
    model = predicted[0]
    run = model.curves(DESIGN).runs[-1]
    assert run.responses["max_deformation"] == pytest.approx(simulate(**run.design)["deformation"].max())
    first = model.curves(run.design).runs[0]
    assert (first.id, first.distance) == (run.id, 0)
    outside = model.curves(DESIGN | {"m": 500})
    assert (len(outside), outside.get("force"), len(outside.runs)) == (0, None, 5)
    with pytest.raises(NotFoundError, match=r"out of the domain \(m\)"):
        outside["force"]


def pulse(time, t, grade):
    return {"steel": 40, "aluminium": 25}[grade] * t * np.sin(np.pi * np.minimum(time / 60, 1)) ** 2


def test_each_load_case_has_the_history_behind_its_limit(home):
    def front(t, grade):
        time = np.arange(0, 70 + 10 * t, 0.5)
        return {"time": time, "head": pulse(time, t, grade)}

    def side(t):
        return {"time": np.arange(9.0), "door": np.arange(9.0) / t, "dent": 8 / t}

    solver = {
        "kind": "python",
        "function": front,
        "time_unit": "ms",
        "outputs": {"hic": {"of": "head", "take": "hic15"}},
    }
    study = crashworthy.Study(
        name="car",
        parameters={"t": {"min": 1, "max": 2}, "grade": {"choices": ["steel", "aluminium"]}},
        load_cases={
            "front": {"solver": solver, "requirements": {"limits": {"hic": {"max": 200}}}},
            "side": {"parameters": ["t"], "solver": side, "requirements": {"limits": {"dent": {"max": 6}}}},
        },
        training={"stop": "budget"},
    )
    model = crashworthy.load_model(f"car/{crashworthy.train(study, budget=18).version}")
    for grade in ("steel", "aluminium"):
        curves = model.curves({"t": 1.45, "grade": grade})
        head, door = curves["front.head"], curves["side.door"]
        assert head.y == pytest.approx(pulse(head.x, 1.45, grade), abs=2)
    assert (head.x_name, head.x_unit, head.unit, head.requirements) == ("time", "ms", "g", ("front.hic",))
    assert (door.y, door.bounded_by) == (pytest.approx(door.x / 1.45, abs=0.1), ("side.dent",))
    assert {(run.load_case, *run.design) for run in curves.runs} == {("front", "t", "grade"), ("side", "t")}


@pytest.mark.parametrize(("real_runs", "has_curve"), [("unlisted", True), ("left_out", False)])
def test_a_study_can_keep_its_runs_from_callers_and_from_the_file(real_runs, has_curve):
    study = crashworthy.load_study(crashworthy_examples.folder("crashbox")).changed("training", real_runs=real_runs)
    designs, responses, results = (each[:8] for each in fresh_runs())
    fitted = FeasibilityModel(study.space, study.criteria).fit(designs, responses)
    runs = [Run(k, Design({}), Outcome(curves=result)) for k, result in enumerate(results)]
    model = export(
        fitted, ModelInfo("box", ranges(study.space), study.criteria), curves_part(study, fitted, {"": runs})
    )
    curves = model.curves(DESIGN, limits={"max_deformation": {"max": 40}})
    assert (curves.runs, "force" in curves, "section_1" in curves.answer.responses) == ((), has_curve, True)
    stored = {entry.key: entry.value for entry in onnx.load_from_string(model.graph).metadata_props}
    assert ("base64" in stored["crashworthy.curves"]) == has_curve


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [({"format": 2}, RefusedError, "upgrade crashworthy"), ({"cases": [{}]}, StorageError, "is damaged")],
)
def test_curves_that_cannot_be_read_leave_the_verdicts(exported, change, error, message):
    graph = onnx.load(exported / "model.onnx")
    entry = next(entry for entry in graph.metadata_props if entry.key == "crashworthy.curves")
    entry.value = json.dumps(json.loads(entry.value) | change)
    model = Classifier(graph.SerializeToString())
    assert model.check(DESIGN)
    with pytest.raises(error, match=message):
        model.curves(DESIGN)


def test_a_released_model_says_what_it_cannot_do(tmp_path):
    shutil.unpack_archive(ROOT / "tests/stored/release-0.1.zip", tmp_path)
    model, design = Classifier.load(tmp_path / "part-1"), {"a": 0.5, "b": 0.35}
    with pytest.raises(RefusedError, match="part/1 was made by an earlier release, and cannot predict curves"):
        model.curves(design)
    with pytest.raises(RefusedError, match="cannot judge by other limits"):
        model.check(design, limits={"y": {"max": 0.1}})
