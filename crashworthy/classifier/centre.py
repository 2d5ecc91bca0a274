"""A design well inside the crashworthy region, from which to start exploring."""

from typing import Any

import numpy as np

from crashworthy.arrays import Floats, Mask
from crashworthy.classifier import search
from crashworthy.classifier.classifier import Classifier

_SCREEN, _CANDIDATES, _ROUNDS = 4096, 48, 3
"""Random designs, how many of the crashworthy ones are compared, and how often the best is centred. Empirical."""
_COARSE, _FINE = 16, 65  # points along a range, to compare designs and to centre one


def roomy_design(classifier: Classifier, min_probability: float | None = None) -> dict[str, Any]:
    """A crashworthy design whose parameters can each move far, to either side.

    Raises:
        RefusedError: No crashworthy design was found.
    """
    space = classifier.card.space
    numbers = np.flatnonzero(search.ordered(space)).tolist()
    designs = space.sample(_SCREEN, np.random.default_rng(0))
    good = designs[classifier.accepts(designs, min_probability)][:_CANDIDATES]
    if not len(good):
        good = space.as_row(search.nearest(classifier, space.as_dict(designs[0]), (), min_probability).design)[None]

    def along(designs: Floats, column: int, count: int) -> tuple[Floats, Mask]:
        """Points along one parameter's range through each design, and a row for each of which are crashworthy."""
        values = space.part([space.names[column]]).from_unit((np.arange(count)[:, None] + 0.5) / count)[:, 0]
        lines = designs.repeat(count, axis=0)
        lines[:, column] = np.tile(values, len(designs))
        return lines, classifier.accepts(lines, min_probability).reshape(-1, count)

    room = sum(np.log1p(along(good, column, _COARSE)[1].sum(axis=1)) for column in numbers)
    best = good[np.argmax(room)]
    for column in numbers * _ROUNDS:
        line, (passes,) = along(best[None], column, _FINE)
        edges = np.flatnonzero(np.diff(np.concatenate([[0], passes, [0]]))).reshape(-1, 2)
        if len(edges):
            best = line[edges[np.diff(edges).argmax()].sum() // 2]
    return space.as_dict(best)
