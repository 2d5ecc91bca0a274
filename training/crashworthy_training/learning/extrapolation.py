"""Verdicts beyond the outermost run, as after a range was widened or a rule loosened."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crashworthy.arrays import Floats, Mask
from crashworthy.space import DesignSpace
from crashworthy_training.joint_model import JointModel
from crashworthy_training.learning.error_estimate import SAMPLES
from crashworthy_training.learning.load_cases import LoadCases

_LEAST_SHARE = 0.05  # of the crashworthy designs; a judgement, and as many false answers as `certify` allows by default


@dataclass(frozen=True, eq=False)
class Stretch:
    """An end of a range, or the edge along a rule, that has no run. The `designs` in it are called crashworthy."""

    where: str
    designs: Floats
    share: float
    """Of all designs that are called crashworthy."""


class Extrapolation:
    """Holds a model's verdicts on random designs against the runs, which may have become more since."""

    def __init__(self, cases: LoadCases, seed: int) -> None:
        self._cases, self._seed = cases, seed
        self._verdicts: tuple[Floats, Mask] | None = None

    def note(self, model: JointModel) -> None:
        designs = model.space.sample(SAMPLES, np.random.default_rng([self._seed, 11]))
        self._verdicts = designs, model.probability(designs) >= model.min_probability

    def stretches(self) -> list[tuple[str, Stretch]]:
        """Each with its load case, by the verdicts that were noted last, and the largest first."""
        if self._verdicts is None:
            return []
        (designs, called), found = self._verdicts, []
        for name, case in self._cases.learners.items():
            if case.makes_runs:
                own = designs[:, self._cases.space.columns(case.space.names)]
                found += [(name, each) for each in untested_stretches(case.space, own, called, case.taken_designs)]
        return sorted(found, key=lambda pair: -pair[1].share)


def untested_stretches(space: DesignSpace, designs: Floats, called: Mask, runs: Floats) -> list[Stretch]:
    """Those that are wider than chance would leave them, and have many of the random `designs` that are `called`."""
    edges = list(_beyond(space, designs, runs))
    # n random runs miss a share s with the chance exp(-n s), so by chance one training in three has such a stretch.
    least_runs = 1 + np.log(max(len(edges), 1))
    return [
        Stretch(where, designs[beyond & called], float(beyond[called].mean()))
        for where, beyond in (edges if called.any() else ())
        if len(runs) * beyond.mean() >= least_runs and beyond[called].mean() >= _LEAST_SHARE
    ]


def _beyond(space: DesignSpace, designs: Floats, runs: Floats) -> Iterator[tuple[str, Mask]]:
    for k, name in enumerate(space.names):
        if k not in space.unordered:
            yield f"has {name} below {runs[:, k].min():.4g}", designs[:, k] < runs[:, k].min()
            yield f"has {name} above {runs[:, k].max():.4g}", designs[:, k] > runs[:, k].max()
    for rule, slacks, least in zip(space.rules, space.slacks(designs).T, space.slacks(runs).min(axis=0), strict=True):
        yield f"comes near the rule {rule.text}", slacks < least
