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
_NEAR_SHARE, _SPOTS = 0.2, 500  # a judgement: the fifth of the space that is nearest to the focus counts as near it
_NEIGHBOURS = 5  # few enough to stay within a group of ten questions


def like_asked(space: DesignSpace, asked: Floats, rng: np.random.Generator) -> Floats:
    """Designs that can be run and are spread like those `asked`, in random order.

    If more are needed than were asked, copies are moved along the line to a neighbour. So separate groups stay
    apart, and a parameter that nobody varies stays as it is. The order in which they were asked has no effect.
    """
    distinct, places = np.unique(asked, axis=0, return_inverse=True)
    points, drawn = positions(space, distinct), np.resize(rng.permutation(np.sort(places)), _DESIGNS)
    nearest = KDTree(points).query(points, list(range(1, min(_NEIGHBOURS + 1, len(points)) + 1)))[1]
    neighbours = distinct[nearest[drawn, rng.integers(nearest.shape[1], size=_DESIGNS)]]
    steps = rng.uniform(-0.5, 0.5, (_DESIGNS, 1)) * (np.arange(_DESIGNS) >= len(asked))[:, None]
    designs = with_choices(space, space.snap(distinct[drawn] + steps * (neighbours - distinct[drawn])), distinct[drawn])
    return rng.permutation(designs[space.allows(designs)])


class Focus:
    """Where runs lie in relation to the `designs` of a focus, in the `space` of one load case."""

    def __init__(self, space: DesignSpace, designs: Floats, rng: np.random.Generator) -> None:
        self.designs, self._space = designs, space
        self._tree = KDTree(positions(space, designs[:_SPOTS]))
        distances = self._distances(space.sample(_SPOTS, rng))
        self._radius = np.quantile(distances, _NEAR_SHARE)
        self._share = float((distances <= self._radius).mean())

    def is_tested(self, runs: Floats) -> bool:
        """Whether runs lie all over it. A model can be sure and wrong where it has none."""
        return widest_gap(self._space, self.designs, runs, _BESIDE) <= _WIDEST_GAP

    def crowding(self, runs: Floats) -> int:
        """How many more of the runs lie in or near it than would by chance."""
        return max(round((self._distances(runs) <= self._radius).sum() - self._share * len(runs)), 0)

    def _distances(self, designs: Floats) -> Floats:
        return self._tree.query(positions(self._space, designs))[0]
