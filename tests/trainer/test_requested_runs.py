"""What a training makes of the runs that designers have asked for."""

import math
import threading

import numpy as np
import pytest

from crashworthy import RefusedError, Study
from crashworthy.runs import Design, Purpose
from crashworthy_gateway.server import gateway_for
from crashworthy_trainer.loop import Loop
from crashworthy_trainer.runner import Runner
from crashworthy_trainer.snapshot import snapshot
from support.studies import LIMIT, SQUARE

CORNER = [(0.01 * k, 0.02) for k in range(7)]


def part(solver=lambda a, b: {"y": a * a + math.sin(b)}, parameters=SQUARE, **training):
    return Study(name="part", parameters=parameters, solver=solver, requirements=LIMIT, training=training)


def request(gateway, designs):
    list(gateway.run(gateway.describe("part"), [Design({"a": a, "b": b}) for a, b in designs], Purpose.REQUESTED))


def learned(study, gateway, asked=None):
    """The designs that a training learns, in their order."""
    loop = Loop(study, Runner(study, gateway), threading.Event(), asked=asked)
    loop.run(lambda: None)
    return [tuple(design) for design in loop.learner.data.designs.tolist()]


def test_requested_runs_are_learned_on_top_of_the_budget_and_do_not_replace_the_start(home):
    made = []

    def solver(a, b):
        made.append((a, b))
        return {"y": a * a + math.sin(b)}

    study = part(solver, budget=6)
    with gateway_for(study) as gateway:
        request(gateway, CORNER)
        first = set(learned(study, gateway))
        assert (len(first), len(made)) == (7 + 6, 7 + 6)
        assert max(a for a, _ in first) > 0.75
        request(gateway, [(0.4, 0.45)])
        assert set(learned(study, gateway)) == first | {(0.4, 0.45)}
        assert len(made) == 7 + 6 + 1


def test_a_requested_design_that_the_training_picks_too_leaves_the_budget_alone(home):
    study = part(parameters={name: {"min": 0, "max": 1, "step": 0.25} for name in "ab"}, budget=4)
    with gateway_for(study) as gateway:
        request(gateway, [(a / 4, b / 4) for a in range(5) for b in range(4)])
        assert len(learned(study, gateway)) == 20 + 4


def test_requested_runs_that_fail_alike_are_no_outage(home):
    def solver(a, b):
        if len(made) >= 4 or a > 0.99:
            raise RuntimeError("negative volume")
        made.append((a, b))
        return {"y": a * a + math.sin(b)}

    made, study = [], part(solver, budget=5)
    with gateway_for(study) as gateway:
        request(gateway, [(1, b / 100) for b in range(20)])
        assert len(learned(study, gateway, np.array([[1, 0.1]]))) == 20 + 5


def test_requested_runs_alone_make_no_snapshot_and_rule_out_no_pocket(home):
    study = part(lambda a, b: {"y": a + b}, budget=8)
    with gateway_for(study) as gateway:
        request(gateway, np.random.default_rng(0).uniform(0.25, 0.35, (20, 2)).tolist())
        with pytest.raises(RefusedError, match="requested runs do not count"):
            snapshot(study, gateway, print)
        learned(study, gateway)
        result = snapshot(study, gateway, print)
    assert (result.runs, result.new_runs) == (20 + 8, 0)
    assert result.metrics["estimated_error"] >= 1 / (20 * 8)


def test_requested_runs_do_not_hasten_convergence_and_a_second_training_learns_the_same(home):
    study = part(lambda a, b: {"y": a + b}, initial=4)
    asked = np.random.default_rng(0).uniform(0.25, 0.35, (20, 2))
    with gateway_for(study) as gateway:
        request(gateway, asked.tolist())
        first = learned(study, gateway, asked)
        assert len(first) >= 20 + 4 + 10 + 3 * 2  # the start, ten more, and three for each parameter
        assert learned(study, gateway, asked) == first
