"""A training goes on from the runs of narrower ranges or stricter rules."""

import numpy as np
import pytest

from crashworthy.space import DesignSpace
from crashworthy.study import Parameter, Training
from crashworthy_training.learning import Case, JointLearner
from crashworthy_training.learning.extrapolation import untested_stretches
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
        (SQUARE, box((0, 1.15), (0, 1)), lambda a, b: a > 1, "have x1 above"),
        (
            SQUARE.with_rules(["x1 <= x2 + 0.3"]),
            SQUARE.with_rules(["x1 <= x2 + 0.7"]),
            lambda a, b: a > b + 0.3,
            "rule",
        ),
        (SQUARE.with_rules(["x1 <= x2 + 0.3"]), SQUARE, lambda a, b: a > b + 0.3, "have high x1 and low x2"),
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
    assert 40 < resumed(after, runs, lambda designs: designs[:, 1] - 0.6, budget=100).runs <= 52


def test_one_run_at_the_far_end_does_not_vouch_for_all_that_is_new():
    def buckles_in_a_band(designs):
        return designs[:, 1] - 0.6 + 2 * (np.abs(designs[:, 0] - 1.4) < 0.3)

    wide, rng = box((0, 2), (0, 1)), np.random.default_rng(0)
    runs = np.vstack([SQUARE.latin_hypercube(40, rng), [[2, 0], [2, 0.6]]])
    band = rng.uniform([1.15, 0], [1.65, 0.55], (500, 2))
    spent = resumed(wide, runs, buckles_in_a_band, budget=42)
    assert spent.model.probability(band).min() > 0.99
    assert [(stretch.runs, round(stretch.share, 1)) for _, stretch in spent.extrapolated()] == [(2, 0.5)]
    assert resumed(wide, runs, buckles_in_a_band, budget=52).model.probability(band).mean() < 0.5


def stretches_of(space, runs, **earlier):
    designs = space.sample(4000, np.random.default_rng(1))
    return [stretch.where for stretch in untested_stretches(space, designs, np.ones(4000, bool), runs, 36, earlier)]


def test_a_choice_that_was_added_needs_its_share_of_runs():
    space = DesignSpace.of({"t": Parameter(min=0, max=1), "grade": Parameter(choices=("old", "new"))})
    old, new = (np.column_stack([np.linspace(0, 1, n), np.full(n, k)]) for k, n in enumerate((36, 12)))
    assert stretches_of(space, np.vstack([old, new[:3]])) == ["have grade = new"]
    assert stretches_of(space, np.vstack([old, new])) == []


@pytest.mark.parametrize("width", [2, 5])
def test_a_dropped_rule_is_told_from_chance_and_from_a_sorted_plan(width):
    space = box(*[(0, 1)] * width)
    plans = [space.latin_hypercube(45, np.random.default_rng(seed)) for seed in range(20)]
    assert sum(bool(stretches_of(space, runs[runs[:, 0].argsort()])) for runs in plans) <= 6
    ruled = space.with_rules(["x1 + x2 <= 1.3"])  # it cuts off 0.7² / 2, a quarter of the space
    plans = [ruled.latin_hypercube(45, np.random.default_rng(seed)) for seed in range(20)]
    assert sum("have high x1 and high x2" in stretches_of(space, runs) for runs in plans) >= 15


def test_a_known_earlier_space_shows_what_chance_would_hide():
    space = box(*[(0, 1)] * 15)
    ruled = space.with_rules(["x1 + x2 <= 1.5"])  # it cuts off 0.5² / 2, an eighth of the space
    runs = ruled.latin_hypercube(60, np.random.default_rng(0))
    assert stretches_of(space, runs) == []
    assert stretches_of(space, runs, first=ruled) == ["are of a kind that first was not trained on"]
    # A changed solver's runs, or a narrower study's, were not kept from anywhere.
    assert stretches_of(space, space.latin_hypercube(60, np.random.default_rng(0)), first=ruled) == []
    assert stretches_of(ruled, runs, first=space, other=SQUARE) == []


def test_an_earlier_space_is_matched_by_names():
    space = DesignSpace.of({"t": Parameter(min=0, max=1), "grade": Parameter(choices=("new", "a", "b"))})
    earlier = DesignSpace.of({"grade": Parameter(choices=("b", "a")), "t": Parameter(min=0, max=1)})
    runs = np.column_stack([np.linspace(0, 1, 40), np.arange(40) % 2 + 1])
    designs = space.sample(4000, np.random.default_rng(1))
    (stretch,) = untested_stretches(space, designs, np.ones(4000, bool), runs, 36, {"first": earlier})
    assert "first" in stretch.where
    assert set(stretch.designs[:, 1]) == {0}


@pytest.mark.parametrize(
    ("old", "new", "untested"),
    [
        ({"values": [1, 1.5, 3]}, {"values": [1, 1.4, 1.5, 2, 2.2, 3]}, {2, 2.2}),
        ({"min": 1, "max": 3, "step": 2}, {"min": 1, "max": 3, "step": 0.5}, {1.5, 2, 2.5}),
        ({"min": 1, "max": 3, "step": 0.2}, {"min": 1, "max": 3}, set()),
    ],
)
def test_a_value_far_between_the_earlier_ones_is_new_ground(old, new, untested):
    earlier, space = (DesignSpace.of({"t": Parameter(**t), "w": Parameter(min=0, max=1)}) for t in (old, new))
    runs, designs = earlier.latin_hypercube(40, np.random.default_rng(0)), space.sample(4000, np.random.default_rng(1))
    found = untested_stretches(space, designs, np.ones(4000, bool), runs, 36, {"first": earlier})
    assert {t for stretch in found if stretch.is_new for t in stretch.designs[:, 0]} == untested
