"""Where people ask, a model that is sure and wrong must not beat one that knows of the doubt."""

import math

import numpy as np
import pytest

import crashworthy
from support.studies import LIMIT, SQUARE

ASKED = np.random.default_rng(0).uniform([0.27, 0.42], [0.43, 0.58], (1000, 2))


def rippled(a, b):
    """A plane, but for ripples where people ask. The solver fails beyond a = 0.8."""
    if a > 0.8:
        raise RuntimeError("negative volume")
    height = 0.09 * math.exp(-((a - 0.35) ** 2 + (b - 0.5) ** 2) / 0.006)
    return {"y": a + 0.5 * b + height * math.sin(60 * a + 2) * math.cos(50 * b)}


@pytest.mark.slow
def test_the_model_with_more_runs_judges_both_in_the_focus(home):
    def train(budget, focus):
        return crashworthy.train(study, budget, focus=focus, on_warning=lambda _: None)

    study = crashworthy.Study(name="part", parameters=SQUARE, solver=rippled, requirements=LIMIT)
    few = train(6, [{"a": 0.894256, "b": 0.420916}])
    assert "100% of the focus is out_of_domain, governed by solver_failure" in few.warnings
    crashworthy.promote("part", force=True)
    wrong = crashworthy.load_model(few).accepts(ASKED) != [rippled(*design)["y"] <= 0.6 for design in ASKED]

    more = train(16, ASKED).metrics
    assert more["focus_champion_error"] > max(more["focus_estimated_error"], wrong.mean() / 2)
    crashworthy.promote("part", force=True)
    again = train(6, ASKED).metrics
    assert again["focus_estimated_error"] >= more["focus_champion_error"] > again["focus_champion_error"]
