"""A training goes on from the runs of narrower ranges or stricter rules."""

import numpy as np
import pytest

from crashworthy.study import Training
from crashworthy_training.learning import Case, JointLearner
from support.learning import AT_MOST_ZERO, box

SQUARE = box((0, 1), (0, 1))


def resumed(space, runs, solve, budget):
    learner = JointLearner(space, {"": Case(space.names, AT_MOST_ZERO)}, Training(budget=budget))
    learner.tell("", runs, solve(runs))
    while not learner.stop:
        ((case, design),) = learner.ask()
        learner.tell(case, design, solve(design[None]))
    return learner


@pytest.mark.parametrize(
    ("before", "after", "is_new", "where"),
    [
        (SQUARE, box((0, 1.15), (0, 1)), lambda a, b: a > 1, "has x1 above"),
        (
            SQUARE.with_rules(["x1 <= x2 + 0.3"]),
            SQUARE.with_rules(["x1 <= x2 + 0.7"]),
            lambda a, b: a > b + 0.3,
            "rule",
        ),
    ],
)
def test_new_ground_is_tested_before_it_is_called_crashworthy(before, after, is_new, where):
    def buckles_on_new_ground(designs):
        return designs[:, 1] - 0.6 + 2 * is_new(*designs.T)

    runs = before.latin_hypercube(40, np.random.default_rng(0))
    asked = after.sample(2000, np.random.default_rng(1))
    asked = asked[is_new(*asked.T) & (asked[:, 1] < 0.55)]
    spent = resumed(after, runs, buckles_on_new_ground, budget=40)
    assert spent.model.probability(asked).min() > 0.99
    assert where in spent.extrapolated()[0][1].where
    assert resumed(after, runs, buckles_on_new_ground, budget=46).model.probability(asked).mean() < 0.4
    # If nothing happens there, a few runs show that.
    assert 40 < resumed(after, runs, lambda designs: designs[:, 1] - 0.6, budget=100).runs <= 44
