"""Load cases with few designs, choices that no run has, and rules whose sides are both zero."""

import numpy as np
import pytest

from crashworthy.criteria import Criterion
from crashworthy.model.info import ModelInfo, ranges
from crashworthy.study import Study, Training
from crashworthy_training.export import export
from crashworthy_training.learning import Case, JointLearner, Learner

LIMIT = [Criterion("y", max=1.5)]
GRADES = {"grade": {"choices": list("abcdefgh")}}


def space_of(parameters, *rules):
    return Study(name="x", parameters=parameters, rules=rules, solver=dict).space


def exported(learner):
    space, model = learner.space, learner.model
    return export(model, ModelInfo("x", ranges(space, [""] * len(space)), tuple(model.criteria)))


@pytest.mark.parametrize("responses", [[1, 1.6], [2, 1.4, 1], [1, 1.6, 0.9, 1.2, 1.05, 1.3]])
@pytest.mark.parametrize("kind", ["values", "choices"])
def test_where_every_design_has_been_run_each_gets_the_verdict_of_its_run(kind, responses):
    gauges = np.arange(len(responses))
    space = space_of({"t": {kind: gauges.tolist() if kind == "values" else list("abcdef")[: len(gauges)]}})
    learner = Learner(space, LIMIT)
    learner.tell(gauges, responses)
    assert learner.stop.reason == "exhausted"
    chances = learner.model.probability(gauges[:, None] + 0.0)
    assert chances == pytest.approx(np.less(responses, 1.5) + 0.0, abs=0.01)


def test_a_load_case_of_three_gauges_takes_three_runs():
    space = space_of({"t": {"values": [1, 1.4, 2]}, "width": {"min": 1, "max": 2}})
    learner = JointLearner(space, {"slow": Case(["t"], LIMIT), "front": Case(["width"], LIMIT)}, Training(budget=8))
    while not learner.stop:
        for name, design in learner.ask():
            learner.tell(name, design, design)
    assert [len(case.data) for case in learner.cases.values()] == [3, 5]
    assert exported(learner).accepts(np.array([[1.4, 1.1], [2, 1.1], [1, 1.9]])).tolist() == [True, False, False]


def test_load_cases_whose_runs_all_pass_stop_after_as_many_runs_as_each_would_alone():
    space = space_of({"t": {"min": 0, "max": 1}, "width": {"min": 0, "max": 1}})
    cases = {"slow": Case(["t"], LIMIT), "front": Case(["width"], LIMIT)}
    learner = JointLearner(space, cases, Training(budget=60, initial=4))
    while not learner.stop:
        for name, design in learner.ask():
            learner.tell(name, design, design / 10)
    assert learner.stop.reason == "one_class"
    # The manual: `initial`, ten more, and three for each parameter.
    assert min(len(case.data) for case in learner.cases.values()) >= 4 + 10 + 3
    assert learner.runs < 45


def test_a_grade_without_a_run_that_succeeded_is_out_of_domain():
    space = space_of({"t": {"min": 0, "max": 1}} | GRADES)
    learner = JointLearner(space, {"": Case(space.names, LIMIT)})
    designs = np.column_stack([np.linspace(0, 1, 7), np.arange(7)])
    learner.tell("", designs, np.append(designs[:-1, 0], np.nan))
    model = exported(learner)
    answers = [model.check({"t": 0.2, "grade": grade}) for grade in "afgh"]
    assert [answer.verdict for answer in answers] == ["crashworthy"] * 2 + ["out_of_domain"] * 2
    assert [answer.governing for answer in answers[2:]] == ["grade"] * 2
    assert model.accepts(np.array([[0.2, 5], [0.2, 6], [0.2, 7]])).tolist() == [True, False, False]


@pytest.mark.parametrize("seed", range(5))
def test_the_start_has_every_grade_that_the_rules_allow(seed):
    space = space_of({"t": {"min": 0, "max": 1}} | GRADES, "grade != 'c'")
    assert set(Learner(space, LIMIT, Training(seed=seed)).ask(8)[:, 1]) == {0, 1, 3, 4, 5, 6, 7}


def test_the_graph_keeps_a_strict_rule_between_two_zeros():
    space = space_of({"gap": {"min": 0, "max": 1}, "grade": {"choices": ["a", "b"]}}, "grade != 'a' or gap > 0")
    learner = JointLearner(space, {"": Case(space.names, LIMIT)})
    designs = space.latin_hypercube(6, np.random.default_rng(0))
    learner.tell("", designs, designs[:, 0])
    assert exported(learner).accepts(np.array([[0, 0], [0.1, 0], [0, 1]])).tolist() == [False, True, True]
