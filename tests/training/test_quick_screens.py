"""A model of many runs, of which few designs pass, is screened with NumPy's exponentials. No verdict may show it."""

from dataclasses import replace

import numpy as np
import pytest

from crashworthy.criteria import DEFORMATION, Criterion
from crashworthy.model.answers import CRASHWORTHY, OUT_OF_DOMAIN, UNWORTHY
from crashworthy.model.info import LoadCaseInfo, ModelInfo, ParameterRange
from crashworthy_training.export import export
from crashworthy_training.feasibility import FeasibilityModel
from crashworthy_training.joint_model import JointModel
from crashworthy_training.surrogates.encoding import with_choices

RULE = "t * side <= 150"
PARAMETERS = (
    ParameterRange("t", 1, 3),
    ParameterRange("grade", 0, 1, step=1, choices=("mild", "hard")),
    ParameterRange("side", 40, 90),
)
INFO = ModelInfo("tube", PARAMETERS, (), rules=(RULE,))
SPACE = INFO.space


@pytest.fixture(scope="module")
def model():
    """The front's runs fail for narrow tubes, and are enough for two panels of the whitener."""
    rng = np.random.default_rng(0)
    runs = SPACE.sample(175, rng)
    t, grade, side = runs.T
    force = (7 + grade) * side ** (1 / 3) * t ** (5 / 3) * (1 + 0.05 * np.sin(side / 5))
    responses = np.column_stack([force, 8000 / force]) * rng.lognormal(0, 0.02, (len(runs), 2))
    responses[side < 45] = np.nan
    criteria = Criterion("section", max=140.0, start=0.0, end=500.0), Criterion(DEFORMATION, max=90.0)
    front = FeasibilityModel(SPACE, criteria, averaged=False).fit(runs, responses)
    narrow = replace(INFO, parameters=PARAMETERS[2:], rules=()).space
    intrusion = (side + 5 * np.sin(side / 4) + rng.normal(0, 0.5, len(side)))[:70, None]
    pole = FeasibilityModel(narrow, [Criterion("intrusion", max=80.0)], averaged=False).fit(runs[:70, 2:], intrusion)
    return JointModel(SPACE, {"front": front, "pole": pole})


@pytest.fixture(scope="module")
def classifier(model):
    cases = tuple(
        LoadCaseInfo(name, case.space.names, tuple(f"{name}.{criterion.name}" for criterion in case.criteria))
        for name, case in model.cases.items()
    )
    return export(model, replace(INFO, requirements=tuple(model.criteria), load_cases=cases))


def across_the_boundary(classifier, threshold, seed):
    """Designs in and around the box, and pairs across a boundary that are ever closer, down to 1e-7 of a range."""
    rng = np.random.default_rng(seed)
    designs = SPACE.from_unit(rng.random((2000, len(SPACE)))) * [1.02, 1, 1.02]
    passes = classifier.check_many(designs, threshold).crashworthy
    good, bad = rng.choice(designs[passes], 150), rng.choice(designs[~passes], 150)
    found = [designs]
    for _ in range(23):
        found.append(middle := with_choices(SPACE, (good + bad) / 2, good))
        passes = classifier.check_many(middle, threshold).crashworthy[:, None]
        good, bad = np.where(passes, middle, good), np.where(passes, bad, middle)
    return np.vstack(found)


@pytest.mark.parametrize(("threshold", "seed"), [(0.5, 1), (0.5, 2), (0.95, 3)])
def test_the_verdicts_are_the_whole_graphs_up_to_every_kind_of_boundary(classifier, threshold, seed):
    designs = across_the_boundary(classifier, threshold, seed)
    expected = classifier.check_many(designs, threshold)
    assert set(expected.codes.tolist()) == {CRASHWORTHY, UNWORTHY, OUT_OF_DOMAIN}
    assert {RULE, "front.solver_failure", *classifier.card.requirement_names} <= set(expected.governing[-150:])
    assert classifier.verdicts(designs, threshold).tolist() == expected.codes.tolist()
    alone = [classifier.check(SPACE.as_dict(design), threshold).verdict for design in designs[-150:]]
    assert alone == expected.verdicts[-150:].tolist()


@pytest.mark.parametrize("error", [-0.01, 0.01])
def test_even_wrong_exponentials_let_no_design_pass(classifier, error, monkeypatch):
    designs, exact = across_the_boundary(classifier, 0.5, 4), np.exp
    expected = np.asarray(classifier.verdicts(designs))
    monkeypatch.setattr(np, "exp", lambda exponent: exact(exponent * (1 + error)))
    found = np.asarray(classifier.verdicts(designs))
    assert set(zip(expected.tolist(), found.tolist(), strict=True)) == {
        (CRASHWORTHY, CRASHWORTHY),
        (CRASHWORTHY, UNWORTHY),
        (UNWORTHY, UNWORTHY),
        (OUT_OF_DOMAIN, OUT_OF_DOMAIN),
    }


def test_a_batch_of_any_size_has_the_models_deviations(model, classifier):
    designs = SPACE.sample(40, np.random.default_rng(5))
    for count in (1, 7, 40):
        (deviations,) = classifier.run(["deviations"], designs[:count])
        assert deviations == pytest.approx(model.responses(designs[:count])[1], rel=1e-5)
