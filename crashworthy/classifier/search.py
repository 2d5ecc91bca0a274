"""What to change: the nearest crashworthy design, and each parameter's crashworthy intervals."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from crashworthy.arrays import Floats, Ints, Mask
from crashworthy.classifier.classifier import Classifier
from crashworthy.errors import RefusedError
from crashworthy.model.answers import Intervals, Nearest
from crashworthy.space import DesignSpace

_SCREEN, _POPULATION, _ROUNDS = 4096, 128, 40
"""Random designs to start from, and the size and length of the search from them. Empirical."""
_MOST_COMBINATIONS = 16
"""Up to so many combinations of choices get a search each. Among more, one search changes the choices as it goes."""
_GRID, _MOST_LEVELS, _BISECTIONS = 161, 1000, 12
"""A gap narrower than 1/160 of a range may be missed; an end that is found is exact to 1/650,000 of it."""


def nearest(
    classifier: Classifier, design: Mapping[str, Any], fixed: Collection[str] = (), min_probability: float | None = None
) -> Nearest:
    """The crashworthy design closest to this one, on the steps and catalogues and within the rules.

    Each parameter's range counts as 1, and so does any change of a choice.
    """
    space, rng = classifier.card.space, np.random.default_rng(0)
    wanted = space.as_row(design)
    given = space.as_dict(wanted) | {name: design[name] for name in space.choices}
    space.check_fixed({name: given.get(name, np.nan) for name in fixed})
    free = np.array([name not in fixed for name in space.names])
    found = np.empty((0, len(space)))
    for start, moved in _starts(space, wanted, free):
        if not len(found) or _distances(space, start, wanted) < _distances(space, found, wanted).min():
            found = np.vstack([found, _Search(classifier, start, moved, min_probability, rng).run()])
    if not len(found):
        lower = ", or ask for a lower probability" if min_probability else ""
        raise RefusedError(f"no crashworthy design was found; keep fewer parameters fixed{lower}")
    distances = _distances(space, found, wanted)
    best = space.as_dict(found[distances.argmin()])
    return Nearest(best, float(distances.min()), classifier.check(best, min_probability))


def ordered(space: DesignSpace) -> Mask:
    """The parameters that are numbers."""
    return np.array([name not in space.choices for name in space.names])


def _distances(space: DesignSpace, designs: Floats, wanted: Floats) -> Floats:
    apart = np.where(ordered(space), space.to_unit(designs) - space.to_unit(wanted), designs != wanted)
    return np.linalg.norm(apart, axis=-1)


def _starts(space: DesignSpace, wanted: Floats, free: Mask) -> list[tuple[Floats, Mask]]:
    """For each search, the design that it looks around and the parameters that it moves; fewest changes first."""
    columns, numbers = [k for k in space.unordered if free[k]], free & ordered(space)
    counts = [space.unordered[k] for k in columns]
    if math.prod(counts) > _MOST_COMBINATIONS:
        return [(wanted, numbers), (wanted, free)]
    starts = np.tile(wanted, (math.prod(counts), 1))
    starts[:, columns] = list(product(*map(range, counts)))
    return [(start, numbers) for start in starts[np.argsort(_distances(space, starts, wanted), kind="stable")]]


@dataclass(frozen=True)
class _Search:
    """An evolutionary search for crashworthy designs near `wanted`, which moves only the `free` parameters."""

    classifier: Classifier
    wanted: Floats
    free: Mask
    min_probability: float | None
    rng: np.random.Generator

    @property
    def space(self) -> DesignSpace:
        return self.classifier.card.space

    def run(self) -> Floats:
        """The best designs that were found, which may be none."""
        space, rng, target = self.space, self.rng, self.space.to_unit(self.wanted)
        best = self._accepted(self._designs(target[None]))
        if len(best) or not self.free.any():
            return best
        # Half of the screen covers the space, and half the neighbourhood.
        reach = np.where(rng.random((_SCREEN, 1)) < 0.5, 1.0, rng.random((_SCREEN, 1)))
        designs = self._designs(target + reach * (rng.random((_SCREEN, len(space))) - target))
        designs = self._with_choices(designs, self.wanted, reach)
        best = good if len(good := self._accepted(designs)) else self._climb(designs)
        for _ in range(_ROUNDS if len(best) else 0):
            best = np.unique(best, axis=0)
            best = best[np.argsort(_distances(space, best, self.wanted))[:4]]
            best = np.vstack([best, self._accepted(self._closer(best))])
        return best

    def _accepted(self, designs: Floats) -> Floats:
        return designs[self.classifier.accepts(designs, self.min_probability)]

    def _designs(self, points: Floats) -> Floats:
        """Designs for points of the unit cube. A value that is not moved keeps all its digits."""
        space, target = self.space, self.space.to_unit(self.wanted)
        kept = ~space.discrete & (target >= 0) & (target <= 1) & (points == target)
        return np.where(~self.free | kept, self.wanted, space.snap(space.lower + points * (space.upper - space.lower)))

    def _with_choices(self, designs: Floats, parents: Floats, chance: Floats | float) -> Floats:
        """The designs with their parents' choices, each drawn anew by this chance, since no name is near another."""
        for k, count in self.space.unordered.items():
            if self.free[k]:
                anew = self.rng.random(len(designs)) < np.ravel(chance)
                designs[:, k] = np.where(anew, self.rng.integers(count, size=len(designs)), parents[..., k])
        return designs

    def _closer(self, best: Floats) -> Floats:
        """Trials around the best designs, at every scale, a little nearer to the wanted one than they are."""
        space, rng, target = self.space, self.rng, self.space.to_unit(self.wanted)
        parents, numbers = best[rng.integers(len(best), size=_POPULATION)], ordered(space)
        offsets = (space.to_unit(parents) - target) * numbers
        radii = np.linalg.norm(offsets, axis=1, keepdims=True)
        scales = 10 ** rng.uniform(-2.5, -0.2, radii.shape)
        moved = offsets + scales * radii * rng.standard_normal(offsets.shape) * (rng.random(offsets.shape) < 0.6)
        moved[(rng.random(moved.shape) < 0.1 / len(target)) | ~numbers] = 0
        moved *= radii / np.maximum(np.linalg.norm(moved, axis=1, keepdims=True), 1e-300)
        designs = self._designs(target + moved * (1 - scales * rng.random(radii.shape) ** 3))
        if not (self.free & ~numbers).any():
            return designs
        chance = 0.5 / (self.free & ~numbers).sum()
        restored = np.where(rng.random(parents.shape) < chance, self.wanted, parents)
        return self._with_choices(designs, restored, chance)

    def _climb(self, designs: Floats) -> Floats:
        """Follow the rules and then the margins into a region too small for the screen."""
        space, tiny = self.space, np.finfo(float).tiny
        scales = np.maximum(self.classifier.run(["margins"], designs[:256])[0].std(axis=0), tiny)
        rule_scales = np.maximum(np.nan_to_num(space.slacks(designs), posinf=0, neginf=0).std(axis=0), 1e-12)
        for step in np.geomspace(0.2, 0.003, _ROUNDS):
            answers = self.classifier.check_many(designs, self.min_probability)
            if answers.crashworthy.any():
                return designs[answers.crashworthy]
            shortfall = -np.nan_to_num((answers.margins / scales).min(axis=1), nan=-np.inf)
            breach = -(np.minimum(space.slacks(designs), 0) / rule_scales).sum(axis=1)
            leaders = designs[np.lexsort([shortfall, breach])[:8]]
            parents = leaders.repeat(_POPULATION // 8, axis=0)
            trials = self._designs(space.to_unit(parents) + step * self.rng.standard_normal(parents.shape))
            designs = np.vstack([leaders, self._with_choices(trials, parents, 1 / len(space))])
        return designs[:0]


def intervals(classifier: Classifier, design: Mapping[str, Any], min_probability: float | None = None) -> Intervals:
    """For each parameter, the ranges that are crashworthy while the others stay. Both ends are crashworthy.

    For a choice, the names that are.
    """
    space = classifier.card.space
    centre = space.as_row(design)

    def along(columns: Ints, values: Floats) -> Floats:
        """A design for each value, which stands in its column."""
        designs = np.tile(centre, (len(values), 1))
        designs[np.arange(len(values)), columns] = values
        return designs

    def snapped(columns: Ints, values: Floats) -> Floats:
        return space.snap(along(columns, values))[np.arange(len(values)), columns]

    # The ends of all parameters are bisected together, since each call of the model has a fixed cost.
    is_listed = space.levels <= _MOST_LEVELS
    ends = []
    for k in range(len(space)):
        grid = space.allowed_values(k) if is_listed[k] else np.linspace(space.lower[k], space.upper[k], _GRID)
        grid = np.unique(snapped(np.full(len(grid) + 1, k), np.append(grid, centre[k])))
        ends.append(_ends(grid, classifier.accepts(along(np.full(len(grid), k), grid), min_probability)))
    columns = np.repeat(np.arange(len(space)), [each.shape[1] for each in ends])
    good, bad = np.hstack(ends)
    for _ in range(0 if is_listed[columns].all() else _BISECTIONS):
        middle = np.where(is_listed[columns], good, snapped(columns, (good + bad) / 2))
        inside = classifier.accepts(along(columns, middle), min_probability)
        good, bad = np.where(inside, middle, good), np.where(inside, bad, middle)

    found: Intervals = {}
    for k, name in enumerate(space.names):
        ranges = [(low, high) for low, high in good[columns == k].reshape(-1, 2).tolist()]
        if choices := space.choices.get(name):
            found[name] = [choice for low, high in ranges for choice in choices[int(low) : int(high) + 1]]
        else:
            found[name] = ranges
    return found


def _ends(grid: Floats, passes: Mask) -> Floats:
    """Two rows: the first and the last point of each stretch that passes, and the neighbour outside each."""
    changes = np.flatnonzero(np.diff(np.concatenate([[0], passes, [0]]))).reshape(-1, 2)
    inside, outside = (changes - [0, 1]).ravel(), (changes - [1, 0]).ravel()
    return grid[np.array([inside, outside.clip(0, len(grid) - 1)])]
