"""Limits in the question, in this process."""

import math
from dataclasses import replace

import numpy as np
import pytest

from crashworthy import Classifier, InputError, RefusedError
from crashworthy.classifier import search
from crashworthy.criteria import Criterion, limit_state
from crashworthy.model.info import ModelInfo, ranges
from crashworthy.model.limits import CERTIFICATE, replaced
from crashworthy_training.export import export
from crashworthy_training.export.threshold import with_threshold
from crashworthy_training.feasibility import FeasibilityModel
from support.crashbox import DESIGN, fresh_runs
from support.learning import box
from support.rail import GOOD, intrusion, rail


@pytest.fixture(scope="module")
def crashbox(exported):
    return Classifier.load(exported)


@pytest.mark.parametrize(
    "limits",
    [
        {"max_deformation": {"max": 40}},
        {"max_deformation": {"max": 20}, "section_1": {"max": 120}},  # short of the second section
        {"max_deformation": {"max": 70}, "section_1": {"max": 110}, "section_2": {"min": 40, "max": 100}},
        {"section_1": {"min": 90, "max": math.inf}, "section_2": {"max": 200}},
    ],
)
def test_the_probabilities_hold_against_the_solver(crashbox, limits):
    designs, responses, _ = fresh_runs()
    passes = limit_state(replaced(crashbox.card.requirements, limits), responses) >= 0
    answers = crashbox.check_many(designs, limits=limits)
    wrong, doubt = answers.crashworthy != passes, np.minimum(answers.probabilities, 1 - answers.probabilities)
    assert (crashbox.accepts(designs) != passes).sum() > 2 * wrong.sum()
    assert wrong.sum() <= doubt.sum() + 3 * np.sqrt(doubt.sum())
    assert crashbox.verdicts(designs, limits=limits).tolist() == answers.codes.tolist()


def test_a_limit_that_cannot_matter_changes_no_probability(crashbox):
    designs = fresh_runs()[0]
    own, other = crashbox.check_many(designs), crashbox.check_many(designs, limits={"section_1": {"min": 1e-6}})
    assert other.probabilities == pytest.approx(own.probabilities, abs=1e-4)
    assert other.margins[:, 1:] == pytest.approx(own.margins[:, 1:])


@pytest.mark.parametrize("name", ["section_1", "section_2", "max_deformation"])
def test_a_looser_limit_never_lowers_the_probability(crashbox, name):
    values, designs = [0.1, 10, 27.9, 28, 28.1, 53.9, 54, 54.1, 65.9, 65.93, 66, 66.02, 66.1, 1e9], fresh_runs()[0]
    chances = [crashbox.check_many(designs, limits={name: {"max": value}}).probabilities for value in values]
    assert np.diff(chances, axis=0).min() > -1e-9


def test_the_probability_and_the_interval_are_wider_where_no_run_was_near(crashbox):
    lifted = {"section_2": {"max": 1e9}, "max_deformation": {"max": 1e9}}

    def widening(design):
        response = crashbox.check(design, responses=True).responses["section_1"]
        at_its_end = crashbox.check(design, limits=lifted | {"section_1": {"max": response.high}})
        assert at_its_end.probability == pytest.approx(0.95, abs=0.005)
        return (response.high - response.low) / (2 * 1.645 * crashbox.margins(design).deviations[0])

    among_runs, beyond_them = widening({"t1": 2.0, "t2": 2.0, "m": 70}), widening({"t1": 4.0, "t2": 4.0, "m": 200})
    assert 1 < among_runs < 1.5 < beyond_them < 2.2


def test_with_the_papers_method_a_tighter_limit_gives_no_new_yes_and_a_looser_one_no_new_no():
    """Its verdict comes from a surrogate of the least margin, which errs elsewhere than those of the responses."""
    space, criteria = box((0, 1), (0, 1)), (Criterion("a", max=0.6), Criterion("b", max=0.6))
    rng = np.random.default_rng(0)
    runs, designs = space.sample(12, rng), space.sample(2000, rng)
    fitted = FeasibilityModel(space, criteria, method="paper").fit(runs, runs)
    model = export(fitted, ModelInfo("square", ranges(space), criteria, method="paper"))
    own = model.accepts(designs)
    tighter, looser = (model.verdicts(designs, limits={"a": {"max": limit}}).crashworthy for limit in (0.59, 0.61))
    assert (own != (designs <= 0.6).all(axis=1)).sum() > 20
    assert (tighter <= own).all()
    assert (own <= looser).all()


def test_the_intervals_hold_the_solvers_responses(crashbox):
    designs, responses, _ = fresh_runs()
    answers = crashbox.check_many(designs, responses=True)
    _, low, high = answers.responses.transpose(2, 0, 1)
    both = np.isfinite(responses) & np.isfinite(low)
    assert 0.8 <= ((low <= responses) & (responses <= high))[both].mean() <= 0.99
    assert answers.to_frame()["low_section_1"].tolist() == low[:, 0].tolist()
    assert list(crashbox.check(DESIGN, responses=True).responses) == ["section_1", "max_deformation"]
    assert crashbox.check(DESIGN | {"m": 1}, limits={"section_1": {"max": 1e9}}).responses == {}


def test_one_load_cases_limit_is_replaced_for_searches_too():
    limits = {"front.intrusion": {"max": 30}}
    answer, model = rail().check(GOOD, limits=limits), rail().with_limits(limits)
    assert (bool(rail().check(GOOD)), answer.verdict, answer.governing) == (True, "unworthy", "front.intrusion")
    assert answer.margins == pytest.approx({"front.intrusion": 30 - intrusion(**GOOD), "side.force": 30})
    assert intrusion(**search.nearest(model, GOOD).design) <= 30 + 1e-4
    assert search.intervals(model, GOOD)["t"] == [(3.0, 3.0)]
    assert rail().check(GOOD, limits={"front.intrusion": {"max": intrusion(**GOOD)}})
    assert rail().check(GOOD | {"height": 99}, limits=limits).verdict == "out_of_domain"


def test_a_certificate_does_not_carry_over_and_its_threshold_stays(crashbox, tmp_path):
    card = replace(crashbox.card, min_probability=0.99, metrics={CERTIFICATE: 0.99})
    certified = Classifier(with_threshold(crashbox.graph, card))
    assert certified.check(DESIGN).certified
    assert certified.check(DESIGN, limits={"max_deformation": {"max": 54}}).certified
    limits = {"max_deformation": {"max": certified.curves(DESIGN).answer.responses["max_deformation"].high}}
    answer = certified.check(DESIGN, limits=limits)
    assert (answer.certified, answer.verdict, answer.probability > 0.5) == (False, "unworthy", True)
    with pytest.raises(RefusedError, match="not kept in a file"):
        certified.with_limits(limits).save(tmp_path)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_deformaton": {"max": 40}}, "did you mean 'max_deformation'"),
        ({"max_deformation": 40}, "say which side"),
        ({"max_deformation": {"mx": 40}}, "did you mean 'max'"),
        ({"max_deformation": {}}, "give min, max or both"),
        ({"max_deformation": {"max": math.nan}}, "not a number"),
        ({"max_deformation": {"max": "40"}}, "not a number"),
        ({"max_deformation": {"max": 10**400}}, "not a number"),
        ({"max_deformation": {"max": True}}, "not a number"),
        ({"max_deformation": {"max": -1}}, "above 0"),
        ({"max_deformation": {"min": 5}}, "only a max"),
        ({"section_1": {"min": 70}}, r"min \(70\) is not below max \(65.93\)"),
        ({"section_1": {"max": math.inf}}, "one limit must stay"),
        ([], "limits is a dict"),
    ],
)
def test_what_is_no_limit_is_refused(crashbox, limits, message):
    with pytest.raises(InputError, match=message):
        crashbox.check(DESIGN, limits=limits)
