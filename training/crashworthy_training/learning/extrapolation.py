"""Verdicts on ground that the runs have hardly touched, as after a range was widened or a rule dropped.

Such ground is what the first runs left empty. Beyond a space that is known to be an earlier one, any emptiness counts.
Elsewhere, as with imported runs, it must be more than chance would leave.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from crashworthy.arrays import Floats, Mask
from crashworthy.classifier.comparison import new_ground
from crashworthy.space import DesignSpace
from crashworthy_training.joint_model import JointModel
from crashworthy_training.learning.error_estimate import SAMPLES
from crashworthy_training.learning.load_cases import LoadCases
from crashworthy_training.surrogates.kernels import squared_distances

_LEAST_SHARE = 0.05  # of the crashworthy designs; a judgement, and as many false answers as `certify` allows by default
_FEWEST_RUNS, _GROWTH = 12, 1.4  # corners are sought beyond so many first runs, then beyond so many times more
_SEARCHED, _REMOTE = 1024, 12  # designs among which a corner is sought, and the most remote ones, which are tried
_CORNER_DEVIATIONS = 4  # empirical: with 0, nearly every set of random runs leaves a corner that counts
_BEYOND_CHANCE = 5  # runs that it lacks besides those that chance explains; each makes chance e times less likely
_HEAVY = 1e3  # the weight by which least squares keeps a sum at 1


@dataclass(frozen=True, eq=False)
class Stretch:
    """An end of a range, a choice, a corner, the edge along a rule or what a space has gained, with too few `runs`.

    Its `designs` are those that are called crashworthy, and `where` says what they do, as in "have t1 above 3".
    """

    where: str
    designs: Floats
    share: float
    """Of all designs that are called crashworthy."""
    runs: int
    is_new: bool
    """Whether the space has surely changed since the first runs. Otherwise they may have missed it by chance."""


class Extrapolation:
    """Holds a model's verdicts on random designs against the runs, which may have become more since."""

    def __init__(self, cases: LoadCases, seed: int, earlier: Mapping[str, DesignSpace]) -> None:
        self._cases, self._seed, self._earlier = cases, seed, earlier
        self._verdicts: tuple[Floats, Mask] | None = None
        self._noted_at = 0

    def note(self, model: JointModel) -> None:
        designs = model.space.sample(SAMPLES, np.random.default_rng([self._seed, 11]))
        self._verdicts = designs, model.probability(designs) >= model.min_probability
        self._noted_at = self._cases.runs

    def stretches(self) -> list[tuple[str, Stretch]]:
        """Each with its load case, and the largest first. Once there is none, it takes a new `note` to find one."""
        if self._verdicts and self._noted_at != self._cases.runs:
            self.note(self._cases.working_model())  # runs that fail there leave less to be tested
        if self._verdicts is None:
            return []
        (designs, called), found = self._verdicts, []
        for name, case in self._cases.learners.items():
            if case.makes_runs:
                own, least = designs[:, self._cases.space.columns(case.space.names)], case.least_runs - case.crowded
                stretches = untested_stretches(case.space, own, called, case.taken_designs, least, self._earlier)
                found += [(name, stretch) for stretch in stretches]
        if not found:
            self._verdicts = None
        return sorted(found, key=lambda pair: -pair[1].share)


@dataclass(frozen=True, eq=False)
class _Direction:
    """How far out the runs and the designs lie in it, and `where` those are that lie beyond some height."""

    runs: Floats
    designs: Floats
    where: str
    sign: int = 0
    """1 or -1 if the height is a parameter's value or its negative, which then ends the description."""
    support: int = 0
    """For a plane that was fitted to the runs, the number of them that it rests on."""
    is_known: bool = False
    """Whether the runs are known to have been kept from there."""

    def records(self) -> list[tuple[int, float]]:
        """Each height that was the runs' furthest for a time, with how many had been made before one went further."""
        outermost = np.maximum.accumulate(self.runs)
        counts = [*(np.flatnonzero(outermost[1:] > outermost[:-1]) + 1).tolist(), len(outermost)]
        return [(count, float(outermost[count - 1])) for count in counts]

    def by_chance(self, directions: int) -> float:
        """The most that n random runs are likely to leave empty beyond them, as a share times n."""
        if self.is_known:
            return 0.0
        if self.support:
            return self.support + _CORNER_DEVIATIONS * math.sqrt(self.support)
        # They miss a share s with the chance exp(-n s), so one training in three passes this in some direction.
        return 1 + math.log(directions)

    def describe(self, height: float) -> str:
        return f"{self.where} {self.sign * height:.4g}" if self.sign else self.where


def untested_stretches(
    space: DesignSpace, designs: Floats, called: Mask, runs: Floats, least_runs: int, earlier: Mapping[str, DesignSpace]
) -> Iterator[Stretch]:
    """Those that the first `runs` left wider than chance would, with many of the random `designs` that are `called`.

    A stretch needs its share of the `least_runs` that a new training would make. Unless it is known to be new, only
    half of those count, as the other half would be unworthy.
    """
    if not called.any():
        return
    limits, least_runs, short = list(_along_limits(space, designs, runs)), min(least_runs, len(runs)), []
    for direction in (*_out_of(earlier, space, designs, runs), *limits, *_towards_corners(space, designs, runs)):
        for first, height in direction.records():
            beyond, there = direction.designs > height, int((direction.runs > height).sum())
            share, missed = float(beyond[called].mean()), first * beyond.mean() - direction.by_chance(len(limits))
            due = least_runs * min(share if direction.is_known else share / 2, beyond.mean())
            needed = np.clip(due, 1, missed + 1)  # where chance nearly explains the emptiness, one run is enough
            if share >= _LEAST_SHARE and there + 1 <= needed:
                is_new = direction.is_known or bool(missed >= _BEYOND_CHANCE)
                stretch = Stretch(direction.describe(height), designs[beyond & called], share, there, is_new)
                short.append((missed, beyond & called, stretch))
    named = np.zeros(len(designs), dtype=bool)
    for _, inside, stretch in sorted(short, key=lambda each: (not each[2].is_new, -each[0])):
        if named[inside].mean() < 0.5:  # several directions find the same ground
            named |= inside
            yield stretch


def _out_of(
    earlier: Mapping[str, DesignSpace], space: DesignSpace, designs: Floats, runs: Floats
) -> Iterator[_Direction]:
    for label, whole in earlier.items():
        if all(name in whole.names and (name in whole.choices) == (name in space.choices) for name in space.names):
            old = whole.part(space.names)
            of_runs, of_designs = (new_ground(points, space, old).astype(float) for points in (runs, designs))
            yield _Direction(of_runs, of_designs, f"are of a kind that {label} was not trained on", is_known=True)


def _along_limits(space: DesignSpace, designs: Floats, runs: Floats) -> Iterator[_Direction]:
    for k, name in enumerate(space.names):
        if name in space.choices:
            for index, choice in enumerate(space.choices[name]):
                of_runs, of_designs = ((points[:, k] == index).astype(float) for points in (runs, designs))
                yield _Direction(of_runs, of_designs, f"have {name} = {choice}")
        else:
            yield _Direction(-runs[:, k], -designs[:, k], f"have {name} below", -1)
            yield _Direction(runs[:, k], designs[:, k], f"have {name} above", 1)
    for rule, of_runs, of_designs in zip(space.rules, space.slacks(runs).T, space.slacks(designs).T, strict=True):
        yield _Direction(-of_runs, -of_designs, f"come near the rule {rule.text}")


def _towards_corners(space: DesignSpace, designs: Floats, runs: Floats) -> Iterator[_Direction]:
    """For ever more of the first runs, the plane that cuts most designs off from them. It finds a dropped rule."""
    numbers = [name for name in space.names if name not in space.choices]
    made, points = (space.to_unit(each)[:, space.columns(numbers)] for each in (runs, designs))
    searched, count = points[:_SEARCHED], len(runs)
    while count >= _FEWEST_RUNS and len(numbers) > 1:
        first = made[:count]
        remote = searched[np.argsort(-squared_distances(searched, first).min(axis=1))[:_REMOTE]]
        planes = [_facing(first, point) for point in remote]
        cut_off = [count * (searched @ w > (first @ w).max()).mean() - support for w, support in planes]
        normal, support = planes[np.argmax(cut_off)]
        ends = (
            f"{'high' if w > 0 else 'low'} {name}"
            for name, w in zip(numbers, normal, strict=True)
            if abs(w) >= np.abs(normal).max() / 2
        )
        yield _Direction(made @ normal, points @ normal, f"have {' and '.join(ends)}", support=max(support, 1))
        count = int(count / _GROWTH)


def _facing(runs: Floats, point: Floats) -> tuple[Floats, int]:
    """The way from the runs' convex hull to a point, and the number of runs that span the face which it leaves."""
    weights, _ = nnls(np.vstack([runs.T, np.full(len(runs), _HEAVY)]), np.append(point, _HEAVY))
    return point - weights @ runs, int(np.count_nonzero(weights))
