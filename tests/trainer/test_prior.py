"""An older model as the prior of a training."""

from pathlib import Path

import numpy as np
import pytest

from crashworthy.criteria import Criterion
from crashworthy.errors import InputError
from crashworthy.model.info import ModelInfo, ranges
from crashworthy.space import DesignSpace
from crashworthy.study import Parameter, Training
from crashworthy_registry import Registry
from crashworthy_training.export import export
from crashworthy_training.feasibility import FeasibilityModel
from crashworthy_training.joint_model import JointModel
from crashworthy_training.learning import Learner
from crashworthy_training.prior_model import PriorModel
from crashworthy_training.revision import revision_of
from support.learning import box, error_of
from support.studies import python_study

SPACE, LIMIT = box((1, 3), (1, 3), (1, 3)), (Criterion("y", max=2.0),)


def wavy(designs):
    a, b, c = designs.T[:3]
    return (a * (1.3 + 0.4 * np.sin(3 * b)) * np.exp(0.3 * np.cos(2 * a + c)) / c**0.5)[:, None]


def revised(designs):
    return wavy(designs) * (0.9 - 0.05 * designs[:, [1]])


def classifier_of(model):
    return export(model, ModelInfo("old", ranges(model.space), tuple(model.criteria), runs=len(model.data_)))


@pytest.fixture(scope="module")
def old():
    designs = SPACE.latin_hypercube(80, np.random.default_rng(0))
    return classifier_of(FeasibilityModel(SPACE, LIMIT).fit(designs, wavy(designs)))


def learned(old, solve, runs, space=SPACE, criteria=LIMIT):
    model = old and PriorModel(old, space, dict.fromkeys(space.names, ""), criteria)
    prior = model and model.for_case("", space, criteria, space.sample(2000, np.random.default_rng(0)))
    learner = Learner(space, criteria, Training(budget=runs, stop="budget"), prior=prior)
    while not learner.stop:
        learner.tell(design := learner.ask(), solve(design))
    return learner, model and revision_of(model, JointModel.of(learner.model))


def test_six_runs_do_with_a_prior_and_a_chain_of_revisions_does_not_grow(old):
    assert error_of(learned(None, revised, 6)[0], revised) > 0.1
    learner, revision = learned(old, revised, 6)
    assert error_of(learner, revised) < 0.02
    (shift,) = revision.shifts
    assert shift.belief > 0.99
    assert shift.change == pytest.approx([-0.245, -0.2, -0.155], abs=0.015)
    designs = SPACE.sample(20_000, np.random.default_rng(1))
    assert revision.newly_crashworthy == pytest.approx(((wavy(designs) > 2) & (revised(designs) <= 2)).mean(), abs=0.03)
    second = classifier_of(learner.model)
    third, _ = learned(second, wavy, 6)
    assert error_of(third, wavy) < 0.03
    assert len(classifier_of(third.model).graph) < 1.15 * len(second.graph)


def test_a_change_of_one_grade_is_named():
    space = DesignSpace.of({"t": Parameter(min=1, max=3), "grade": Parameter(choices=("soft", "mild", "hard"))})

    def force(designs, strengths=(1.0, 1.2, 1.5)):
        return (designs[:, 0] * np.take(strengths, designs[:, 1].astype(int)))[:, None]

    designs = space.sample(20, np.random.default_rng(0))
    before = classifier_of(FeasibilityModel(space, LIMIT).fit(designs, force(designs)))
    (shift,) = learned(before, lambda designs: force(designs, (1.0, 1.2, 1.2)), 8, space)[1].shifts
    assert shift.by_choice == pytest.approx({"grade soft": 0, "grade mild": 0, "grade hard": -0.2}, abs=0.02)


def test_a_misleading_prior_is_found_out(old):
    def other(designs):
        return designs[:, [1]] * designs[:, [2]] ** 0.5 / designs[:, [0]] ** 0.3

    learner, revision = learned(old, other, 12)
    assert error_of(learner, other) < 0.02
    assert list(revision.warnings()) == ["old/0 is misleading for y: the runs do not follow it, so it is not used"]


def test_it_copes_with_other_limits_wider_ranges_and_what_the_old_model_lacks(old):
    ranges = {"x1": Parameter(min=1, max=3.3), "x2": Parameter(min=1, max=3), "x3": Parameter(min=0.9, max=3)}
    space = DesignSpace.of(ranges | {"grade": Parameter(choices=["mild", "hard"])})

    def solve(designs):
        return np.column_stack([wavy(designs)[:, 0] * (1 + 0.2 * designs[:, 3]), designs[:, 0] * designs[:, 1] ** 0.5])

    learner, revision = learned(old, solve, 12, space, (Criterion("y", max=2.6), Criterion("mass", max=4)))
    assert error_of(learner, solve) < 0.04
    lacking, thin = revision.warnings()
    assert lacking == "old/0 gives no prior for mass, which is learned from the runs alone"
    assert thin.startswith("12 runs can miss a change that moves only a part of the designs")


def test_a_prior_that_means_something_else_is_refused(old):
    with pytest.raises(InputError, match="has none of the study's parameters"):
        PriorModel(old, DesignSpace.of({"t": Parameter(min=1, max=2)}), {"t": ""}, LIMIT)
    with pytest.raises(InputError, match="has learned none of the study's responses"):
        PriorModel(old, SPACE, dict.fromkeys(SPACE.names, ""), [Criterion("hic", max=1), Criterion("olc", max=1)])


@pytest.mark.slow
def test_the_lineage_is_recorded_and_no_run_confirms_a_prior_that_has_learned_it(cli):
    model = "import math\ndef simulate(a, b):\n    return {'y': SCALE * (0.1 + a * a + math.sin(2 * b))}\nSCALE = "
    cli("train", python_study(model + "0.5"), "--budget", "16")
    cli("models", "export", "part/1", "exported")
    study = python_study(model + "0.6")
    result = cli("train", study, "--prior", "exported", "--budget", "5", "--json").json
    assert result["runs"] == result["new_runs"] == 5
    a, b = np.random.default_rng(0).random((2, 10_000))
    y = 0.1 + a * a + np.sin(2 * b)
    assert result["metrics"]["prior_verdicts_changed"] == pytest.approx(((y > 1) & (y <= 1.2)).mean(), abs=0.03)
    assert "+20.0%" in Path(result["report"]).read_text()
    assert Registry().resolve("part/2").tags["crashworthy.prior"] == "part/1"
    again = cli("train", study, "--prior", "part/2", "--budget", "5", "--json").json
    assert "part/2 has learned the present runs of part, so its own prior, part/1, is used instead" in again["warnings"]
    assert again["metrics"]["estimated_error"] == result["metrics"]["estimated_error"]
    assert "training.prior: " in cli("train", study, "--prior", "no/such/folder", code=2).err
