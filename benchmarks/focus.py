"""The error where people ask, after runs that were spent there and after as many ordinary ones.

python benchmarks/focus.py [--seeds 10] [--start 20] [PROBLEM...]
"""

import argparse

import numpy as np

import problems
from crashworthy.study import Training
from crashworthy_training.learning import Case, JointLearner
from trials import print_table, run_all

NAMES = ("crashbox", "islands", "mode-switch", "crashbox-scatter", "rough-15")
FURTHER_RUNS, QUESTIONS, SHARE, JUDGED = 15, 500, 0.1, 4000
FIRST_SEED = 100  # the choice of runs was tuned on the seeds below 20


def corner(problem, rng):
    """Designs of a random box with a tenth of the volume. One that the boundary hardly enters has no error to halve."""
    width = len(problem.space)
    side = SHARE ** (1 / width)
    while True:
        designs = problem.space.from_unit(
            rng.uniform(0, 1 - side, width) + side * rng.random((JUDGED + QUESTIONS, width))
        )
        if 0.05 < (problem.margin(designs[:QUESTIONS]) >= 0).mean() < 0.95:
            return designs[:QUESTIONS], designs[QUESTIONS:]


def trained(problem, seed, budget, earlier=None, asked=None):
    """As `train` does it: a new learner is told the earlier runs, and goes on from them."""
    settings = Training(budget=budget, seed=seed, stop="budget")
    learner = JointLearner(problem.space, {"": Case(problem.space.names, problem.criteria)}, settings, asked=asked)
    if earlier:
        learner.tell("", earlier.cases[""].data.designs, earlier.cases[""].data.responses)
    while not learner.stop:
        for case, design in learner.ask():
            learner.tell(case, design, problem.solve(design[None]))
    return learner


def with_focus(name, seed, start):
    """The errors in the corner and everywhere: at the start, after ordinary runs, and after those of the focus."""
    problem, passes = problems.load(name)
    asked, judged = corner(problem, np.random.default_rng([18, seed]))
    truth, first = problem.margin(judged) >= 0, trained(problem, seed, start)
    learners = [first, *(trained(problem, seed, start + FURTHER_RUNS, first, focus) for focus in (None, asked))]
    errors = [
        [((learner.model.probability(x) >= 0.5) != y).mean() for x, y in ((judged, truth), (problem.designs, passes))]
        for learner in learners
    ]
    runs = learners[1].cases[""].data.designs[start:]
    there = ((runs >= judged.min(axis=0)) & (runs <= judged.max(axis=0))).all(axis=1)
    return [*np.ravel(errors).tolist(), there.mean()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--start", type=int, default=20)
    arguments, rows = parser.parse_args(), []
    for name in arguments.names:
        seeds = range(FIRST_SEED, FIRST_SEED + arguments.seeds)
        found = run_all(with_focus, [(name, seed, arguments.start) for seed in seeds])
        before, _, ordinary, ordinary_all, focus, focus_all, there = 100 * np.mean(list(found.values()), axis=0)
        figures = (before, ordinary, focus, focus / ordinary, ordinary_all, focus_all)
        rows.append([name, *(f"{figure:.2f}" for figure in figures), f"{there:.0f}"])
    everywhere = ["Everywhere: ordinary", "Everywhere: focus"]
    print_table(["Problem", "Before", "Ordinary", "Focus", "Ratio", *everywhere, "% of ordinary runs there"], rows)
