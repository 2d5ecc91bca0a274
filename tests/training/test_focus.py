"""Runs that are spent where people ask."""

import numpy as np

from crashworthy.criteria import Criterion
from crashworthy.space import DesignSpace
from crashworthy.study import Parameter, Training
from crashworthy_training.learning import Case, JointLearner
from crashworthy_training.learning.focus import like_asked
from support.learning import AT_MOST_ZERO, box

SQUARE = box((0, 1), (0, 1))


def learned(solvers, asked, space=SQUARE, cases=None, **settings):
    cases = cases or {"": Case(space.names, AT_MOST_ZERO)}
    learner = JointLearner(space, cases, Training(**settings), asked=asked)
    while not learner.stop:
        ((case, design),) = learner.ask()
        learner.tell(case, design, solvers[case](design[None]))
    return learner


def corner(low, high, count=300):
    return np.random.default_rng(count).uniform(low, high, (count, len(low)))


def test_designs_like_those_asked_keep_their_groups_choices_and_rules():
    parameters = {"a": Parameter(min=0, max=1), "b": Parameter(min=0, max=1), "c": Parameter(choices=("x", "y", "z"))}
    space = DesignSpace.of(parameters).with_rules(["a <= b + 0.5"])
    few, many = corner([0.1, 0.3, 0], [0.2, 0.3, 0], 10), corner([0.7, 0.3, 2], [0.8, 0.3, 2], 30)
    a, b, c = like_asked(space, np.vstack([few, many]), np.random.default_rng(0)).T
    assert len(set(a)) > 1000
    assert (b == 0.3).all()
    assert a.max() <= 0.8
    assert set(c) == {0, 2}
    assert not ((a > 0.3) & (a < 0.6)).any()
    assert ((a < 0.5) == (c == 0)).all()
    assert 0.24 < (c == 0).mean() < 0.27


def test_the_order_of_the_questions_does_not_change_the_focus():
    asked = np.repeat(corner([0.6, 0.2], [0.8, 0.7], 30), np.arange(30) % 3 + 1, axis=0)
    shuffled = np.random.default_rng(1).permutation(asked)
    first, second = (like_asked(SQUARE, designs, np.random.default_rng(0)) for designs in (asked, shuffled))
    assert np.array_equal(first, second)


def test_most_runs_go_to_the_focus_and_lower_the_error_there():
    def wavy(designs):
        a, b = designs.T
        return b - 0.5 - 0.2 * np.sin(17 * a) - 0.1 * np.cos(29 * a * b)

    low, high = [0.6, 0.2], [0.8, 0.7]
    judged = corner(low, high, 4000)
    plain, focused = (learned({"": wavy}, asked, budget=24, initial=9) for asked in (None, corner(low, high)))
    errors = [((each.model.probability(judged) >= 0.5) != (wavy(judged) <= 0)).mean() for each in (plain, focused)]
    assert errors[0] > 0.04
    assert errors[1] < errors[0] / 2
    is_near = np.abs(focused.cases[""].data.designs[9:, 0] - 0.7) < 0.13
    assert 10 <= is_near.sum() < 15


def test_a_focus_that_seems_safe_is_tested_before_the_training_converges():
    low, high = [0.14, 0.1], [0.22, 0.18]

    def with_pocket(designs):
        return designs.sum(axis=1) - 1.4 + 3 * (np.abs(designs - [0.18, 0.14]).max(axis=1) < 0.05)

    asked = corner(low, high)
    plain = learned({"": with_pocket}, None, initial=4, budget=40)
    assert plain.stop.reason == "converged"
    assert plain.model.probability(asked).min() > 0.99
    assert learned({"": with_pocket}, asked, initial=4, budget=plain.runs + 4).model.probability(asked).mean() < 0.5


def test_runs_in_the_focus_do_not_make_the_rest_converge():
    def wavy_in_one_corner(designs):
        return designs.sum(axis=1) - 1 + 0.01 * np.sin(30 * designs[:, 0]) * designs[:, 0] ** 4

    learner = learned({"": wavy_in_one_corner}, corner([0.85, 0.0], [1.0, 0.15]), initial=4, tolerance=0.05)
    assert learner.stop.reason == "converged"
    # Without a focus, 4 + 10 + 3 * 2 runs are needed, and a fifth of them may lie near the corner by chance.
    assert (learner.cases[""].data.designs[:, 0] < 0.8).sum() >= 14


def test_the_runs_go_to_the_load_case_that_decides_in_the_focus():
    def limit(designs):
        return designs[:, 0] - 0.6 + 0.1 * np.sin(15 * designs[:, 1]) + 0.02 * np.sin(40 * designs[:, 1])

    space = box((0, 1), (0, 1), (0, 1), steps=[0.05, 0.05, 0.05])
    cases = {"front": Case(["x1", "x3"], AT_MOST_ZERO), "side": Case(["x2", "x3"], (Criterion("z", max=0.0),))}
    asked = corner([0.0, 0.45, 0.3], [0.15, 0.75, 0.7])
    runs = learned({"front": limit, "side": limit}, asked, space, cases, budget=26, initial=7).cases
    side = runs["side"].data.designs[7:]
    assert len(side) >= 8
    assert (np.abs(side[:, 1] - 0.5) < 0.27).sum() >= 7
