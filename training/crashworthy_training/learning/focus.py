"""The designs that people ask about, as the part of the space in which to learn first."""

import numpy as np
from scipy.spatial import KDTree

from crashworthy.arrays import Floats
from crashworthy.space import DesignSpace
from crashworthy_training.learning.error_estimate import widest_gap
from crashworthy_training.surrogates.encoding import positions, with_choices

REST_EVERY = 5
"""One run in so many is chosen for the whole space, as people will not stay where they are. A judgement."""
_WIDEST_GAP = 1 / 3  # a judgement: about five runs that are spread over the focus leave no larger share of it empty
_BESIDE = 0.03  # a judgement: a run within this share of the ranges speaks for a design
_DESIGNS = 8192  # they resolve a share of 1 % to about a tenth of itself
_NEIGHBOURS = 5  # few enough to stay within a group of ten questions


def like_asked(space: DesignSpace, asked: Floats, rng: np.random.Generator) -> Floats:
    """Designs that can be run and are spread like those `asked`, in random order.

    If more are needed than were asked, copies are moved along the line to a neighbour. So separate groups stay
    apart, and a parameter that nobody varies stays as it is.
    """
    distinct, places = np.unique(asked, axis=0, return_inverse=True)
    points, drawn = positions(space, distinct), np.resize(rng.permutation(places), _DESIGNS)
    nearest = KDTree(points).query(points, list(range(1, min(_NEIGHBOURS + 1, len(points)) + 1)))[1]
    neighbours = distinct[nearest[drawn, rng.integers(nearest.shape[1], size=_DESIGNS)]]
    steps = rng.uniform(-0.5, 0.5, (_DESIGNS, 1)) * (np.arange(_DESIGNS) >= len(asked))[:, None]
    designs = with_choices(space, space.snap(distinct[drawn] + steps * (neighbours - distinct[drawn])), distinct[drawn])
    return rng.permutation(designs[space.allows(designs)])


def is_tested(space: DesignSpace, focus: Floats, runs: Floats) -> bool:
    """Whether runs lie all over the focus. A model can be sure and wrong where it has none."""
    return widest_gap(space, focus, runs, _BESIDE) <= _WIDEST_GAP
