"""The designs that can still be asked for: any allowed one, or a table's rows."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from crashworthy.arrays import Floats
from crashworthy.renamed import old_names
from crashworthy.space import DesignSpace
from crashworthy_training.surrogates.encoding import positions

_LISTED = 20_000  # a space of steps with at most this many designs is treated like a table of them all
_TRIES = 500
_COMPLETIONS = 128  # of each kind; a design that needs a rarer one is only passed over


class CandidatePool:
    """Keeps any design from being picked twice, and from breaking a rule.

    For a load case, `whole` is the study's space. A design of the case must be part of one that its rules allow.
    """

    def __init__(self, space: DesignSpace, rows: Floats | None = None, whole: DesignSpace | None = None) -> None:
        self._space = space
        self._whole = whole if whole and len(whole.rules) > len(space.rules) else None
        self._completions = _completions(self._whole) if self._whole else np.empty(0)
        if rows is None and np.log(space.levels).sum() <= np.log(_LISTED):
            rows = self._buildable(np.array(list(product(*map(space.allowed_values, range(len(space)))))))
        self._rows = None if rows is None else np.unique(rows, axis=0)
        self._row_of = {} if self._rows is None else {_key(row): k for k, row in enumerate(self._rows)}
        self._free = np.ones(len(self._row_of), dtype=bool)
        self._taken: set[bytes] = set()
        self._designs: list[Floats] = []

    @property
    def taken(self) -> int:
        return len(self._designs)

    @property
    def exhausted(self) -> bool:
        return self._rows is not None and not self._free.any()

    def take(self, design: Floats) -> None:
        self._taken.add(_key(design))
        self._designs.append(design)
        if _key(design) in self._row_of:
            self._free[self._row_of[_key(design)]] = False

    def remaining(self) -> Floats | None:
        """The rows not yet taken; None if the space is not a list of rows."""
        return None if self._rows is None else self._rows[self._free]

    def near(self, wanted: Floats, count: int) -> Floats:
        """Up to `count` distinct free designs: the first of the wanted ones, or the rows nearest to them."""
        rows = self.remaining()
        return rows if rows is not None and len(rows) <= count else self._nearest(wanted, count)

    def farthest(
        self, weigh: Callable[[Floats], Floats], rng: np.random.Generator, among: Floats | None = None
    ) -> Floats | None:
        """A free design in the widest gap between the taken ones: anywhere, or `among` some designs."""
        if among is None:
            space = self._whole or self._space
            designs = self.near(space.sample(_TRIES, rng)[:, space.columns(self._space.names)], _TRIES)
        else:
            designs = self._nearest(among, _TRIES)
        if not len(designs) or not self._designs:
            return designs[0] if len(designs) else None
        gaps = cdist(positions(self._space, designs), positions(self._space, np.array(self._designs))).min(axis=1)
        return designs[(gaps * weigh(designs)).argmax()]

    def _nearest(self, wanted: Floats, count: int) -> Floats:
        if (rows := self.remaining()) is None:
            wanted = self._buildable(wanted)
        else:
            distances = cdist(positions(self._space, wanted[: 4 * count]), positions(self._space, rows))
            wanted = rows[distances.argmin(axis=1)]
        free = {_key(design): design for design in wanted if _key(design) not in self._taken}
        return np.array(list(free.values())[:count]).reshape(-1, len(self._space))

    def _buildable(self, designs: Floats) -> Floats:
        if not self._whole:
            return designs[self._space.allows(designs)]
        found = np.zeros(len(designs), dtype=bool)
        for completion in self._completions:
            if found.all():
                break
            whole = np.tile(completion, ((~found).sum(), 1))
            whole[:, self._whole.columns(self._space.names)] = designs[~found]
            found[~found] = self._whole.allows(whole)
        return designs[found]


def _completions(whole: DesignSpace) -> Floats:
    """Values to try for the parameters that a load case lacks: those of allowed designs, and the corners."""
    rng = np.random.default_rng(0)
    corners = whole.from_unit(rng.integers(2, size=(_COMPLETIONS, len(whole))).astype(float))
    return rng.permutation(np.vstack([np.unique(corners, axis=0), whole.sample(_COMPLETIONS, rng)]))


def _key(design: Floats) -> bytes:
    return (design + 0.0).tobytes()


__getattr__ = old_names(__name__)
