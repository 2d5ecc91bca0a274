"""Verdicts in stages equal those of the whole graph."""

import numpy as np
import pytest

from crashworthy.classifier import prefilter
from crashworthy.classifier.prefilter import Prefilter
from crashworthy.criteria import DEFORMATION, Criterion
from crashworthy.model.answers import CRASHWORTHY, OUT_OF_DOMAIN, UNWORTHY
from crashworthy.model.info import ModelInfo, ranges
from crashworthy.space import DesignSpace
from crashworthy_training.export import export
from crashworthy_training.feasibility import FeasibilityModel

SPACE = DesignSpace(("t", "side"), np.array([1.0, 40]), np.array([3.0, 90]), np.zeros(2))
CRITERIA = (
    Criterion("section", max=140.0, start=0.0, end=500.0),
    Criterion(DEFORMATION, max=120.0),
    Criterion("mass", min=0.4, max=1.1),
    Criterion("cost", max=1e3),
)
DESIGNS = SPACE.sample(9000, np.random.default_rng(1)) * 1.02


@pytest.fixture(scope="module")
def classifier():
    rng = np.random.default_rng(0)
    runs = SPACE.latin_hypercube(25, rng)
    t, side = runs.T
    force = 7 * side ** (1 / 3) * t ** (5 / 3)
    responses = np.column_stack([force, 8000 / force, side * t / 150, side]) * rng.lognormal(0, 0.05, (25, 4))
    return export(FeasibilityModel(SPACE, CRITERIA).fit(runs, responses), ModelInfo("tube", ranges(SPACE), CRITERIA))


@pytest.mark.parametrize("widest", [512, 4], ids=["handed on", "computed again"])
@pytest.mark.parametrize("threshold", [0.5, 0.9])
def test_stages_give_the_whole_graphs_verdicts(classifier, threshold, widest, monkeypatch):
    monkeypatch.setattr(prefilter, "_WIDEST_KEPT", widest)
    expected = classifier.check_many(DESIGNS, threshold).codes
    assert set(expected.tolist()) == {CRASHWORTHY, UNWORTHY, OUT_OF_DOMAIN}
    assert Prefilter(classifier.graph, classifier.card).verdicts(DESIGNS, 128, threshold).tolist() == expected.tolist()


def test_a_batch_may_be_empty_or_end_at_any_stage(classifier):
    codes = np.asarray(classifier.check_many(DESIGNS).codes)
    for code in (CRASHWORTHY, UNWORTHY, OUT_OF_DOMAIN):
        assert classifier.verdicts(DESIGNS[codes == code][:3]).tolist() == [code] * 3
    assert classifier.verdicts(DESIGNS[:0]).tolist() == []


def test_the_screens_leave_open_every_crashworthy_design_and_few_others(classifier):
    expected = np.asarray(classifier.check_many(DESIGNS).codes)
    codes, rows = Prefilter(classifier.graph, classifier.card).sort(DESIGNS, 128)
    assert (np.delete(codes, rows) == np.delete(expected, rows)).all()
    assert CRASHWORTHY not in codes
    assert (expected[rows] == CRASHWORTHY).mean() > 0.9
