"""A plain answer has its predicted responses too, and pays for them only when they are read."""

import pickle
from dataclasses import asdict

import pytest

from crashworthy import Classifier, Client, RefusedError
from crashworthy_examples.crashbox.model import simulate
from support.crashbox import DESIGN

SIX_FIELDS = ["verdict", "probability", "governing", "margins", "model", "version"]


def test_they_are_those_of_the_design_as_it_was_asked(client, exported):
    model, depth = Classifier.load(exported), simulate(**DESIGN)["deformation"].max()
    for check in (model.check, lambda design: client.check("crashbox", design)):
        answer = check(design := dict(DESIGN))
        design["m"] = 150
        assert list(vars(answer)) == list(asdict(answer)) == SIX_FIELDS
        assert pickle.loads(pickle.dumps(answer)) == answer  # noqa: S301
        assert answer.responses["max_deformation"].value == pytest.approx(depth, rel=0.05)
        assert check(DESIGN | {"m": 500}).responses == {}


def test_the_nearest_designs_agree_with_its_margins(client):
    answer = client.nearest("crashbox", {"t1": 3, "t2": 2.5, "m": 60}).answer
    assert answer.responses["max_deformation"].value == pytest.approx(54 - answer.margins["max_deformation"])


def test_where_they_cannot_be_had_the_error_says_how(served, client):
    with pytest.raises(KeyError, match="responses=True"):
        client.check_many("crashbox", [DESIGN])[0].responses["max_deformation"]
    with Client(served[0]) as closed:
        answer = closed.check("crashbox", DESIGN)
    with pytest.raises(RefusedError, match="closed"):
        dict(answer.responses)
