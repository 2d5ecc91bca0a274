"""Verdicts beyond the outermost run, as after a range was widened or a rule loosened."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crashworthy.arrays import Floats, Mask
from crashworthy.space import DesignSpace

_LEAST_SHARE = 0.05  # of the crashworthy designs; a judgement, and as many false answers as `certify` allows by default


@dataclass(frozen=True, eq=False)
class Stretch:
    """An end of a range, or the edge along a rule, that has no run. The `designs` in it are called crashworthy."""

    where: str
    designs: Floats
    share: float
    """Of all designs that are called crashworthy."""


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
