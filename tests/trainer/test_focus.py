"""From a server's record of what it was asked, through `train --focus`, to the promotion."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import crashworthy
from crashworthy import Client
from crashworthy.errors import InputError, NotFoundError
from crashworthy.rpc.endpoint import Endpoint
from crashworthy_inference.server import Serving, start_inference
from support.studies import python_study

MODEL = """
import math
def simulate(a, b):
    return {"y": 0.1 + b - 0.2 * math.sin(17 * a) - 0.1 * math.cos(29 * a * b)}
"""
ASKED = np.random.default_rng(0).uniform([0.6, 0.2], [0.8, 0.7], (200, 2))


def test_a_training_goes_where_the_server_was_asked_and_must_beat_the_champion_there(home, cli):
    study = python_study(MODEL, promotion={"max_error": 1})
    cli("train", study, "--budget", 10)
    cli("models", "promote", "part")
    server, _ = start_inference(Serving(Endpoint(), record=True))
    with Client(server.address) as client:
        client.verdicts("part", np.vstack([ASKED, [[1.5, 0.5]] * 3]))
    server.stop(0)

    result = cli("train", study, "--budget", 25, "--focus", "--json").json
    metrics = result["metrics"]
    assert metrics["focus_estimated_error"] < metrics["focus_champion_error"]
    assert any("leaves out 3 of 203 designs" in warning for warning in result["warnings"])
    runs = pd.read_csv(Path(result["report"]).with_name("training.csv"))
    assert 10 <= (runs.a.between(0.57, 0.83) & runs.b.between(0.15, 0.75))[10:].sum() < 15
    old, new = (crashworthy.load_model(f"part/{version}").accepts(ASKED) for version in (1, 2))
    a, b = ASKED.T
    passes = 0.1 + b - 0.2 * np.sin(17 * a) - 0.1 * np.cos(29 * a * b) <= 0.6
    assert (new != passes).mean() < 0.7 * (old != passes).mean()
    assert cli("models", "compare", "part", "--json").json["asked"]["disagreement"] == (old != new).sum() / 203 > 0
    cli("models", "promote", "part")

    # With the first runs alone, the model is the first one again.
    record = (home / "asked.db").rename("copy.db")
    again = cli("train", study, "--budget", 10, "--record", record)
    assert "give a larger --budget" in again.err
    assert "Where people ask" in again.out
    assert crashworthy.load_model("part/3").checksum == crashworthy.load_model("part/1").checksum
    assert "worse than the champion where people ask" in cli("models", "promote", "part", code=1).err


@pytest.mark.parametrize(
    ("focus", "error", "message"),
    [
        (True, NotFoundError, "start `serve` with --record"),
        ([{"a": 0.5, "c": 0.5}], InputError, "focus: unknown parameter 'c'"),
        ([], InputError, "focus: has no design"),
        (ASKED + 1, InputError, "nothing to focus on"),
    ],
)
def test_a_focus_without_usable_designs_is_refused(home, focus, error, message):
    with pytest.raises(error, match=message):
        crashworthy.train(python_study(), focus=focus)
