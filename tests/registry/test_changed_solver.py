"""The gate, when the champion has learned a solver that has changed since."""

import numpy as np

from crashworthy.model.info import ModelInfo, ranges
from crashworthy_registry import Registry
from crashworthy_registry.policy import FINGERPRINT
from crashworthy_training.export import export
from crashworthy_training.feasibility import FeasibilityModel
from support.learning import AT_MOST_ZERO, box

SQUARE = box((0, 1), (0, 1))


def register(limit, error, solver):
    designs = SQUARE.latin_hypercube(12, np.random.default_rng(0))
    model = FeasibilityModel(SQUARE, AT_MOST_ZERO).fit(designs, designs[:, :1] - limit)
    metrics, registry = {"estimated_error": error, "feasible_runs": 5, "infeasible_runs": 5}, Registry()
    classifier = export(model, ModelInfo("part", ranges(SQUARE), AT_MOST_ZERO, runs=12))
    registry.register(registry.log_run("part", "training", {}, metrics, {}), classifier, {FINGERPRINT: solver})


def test_a_champion_is_wrong_where_the_verdicts_have_moved(cli):
    register(0.5, 0.005, "old")
    cli("models", "promote", "part")
    # The same solver; a change that moves nothing; and a model too poor to show what has moved.
    for limit, error, solver in ((0.6, 0.02, "old"), (0.5, 0.02, "new"), (0.6, 0.08, "new")):
        register(limit, error, solver)
        assert "worse than the champion" in cli("models", "promote", "part", code=1).err
    register(0.6, 0.02, "new")
    assert cli("models", "promote", "part", "--json").json["version"] == 5
