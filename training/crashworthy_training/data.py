"""The runs that a model learns from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from crashworthy.arrays import Floats, Mask
from crashworthy.criteria import Criterion, limit_state


@dataclass(frozen=True, eq=False)
class RunData:
    """`responses` has a column for each criterion: NaN in a section never reached, and in a failed run."""

    criteria: Sequence[Criterion]
    designs: Floats
    responses: Floats

    def __post_init__(self) -> None:
        if self.designs.ndim != 2 or self.responses.shape != (len(self.designs), len(self.criteria)):
            shapes = f"{self.designs.shape} and {self.responses.shape}"
            raise ValueError(f"expected a row a run and a response a criterion, not shapes {shapes}")

    def __len__(self) -> int:
        return len(self.designs)

    @property
    def failed(self) -> Mask:
        always_there = [criterion.start is None for criterion in self.criteria]
        return ~np.all(np.isfinite(self.responses[:, always_there]), axis=1)

    @property
    def feasible(self) -> Mask:
        return ~self.failed & (limit_state(self.criteria, self.responses) >= 0)

    @property
    def has_both_classes(self) -> bool:
        return 0 < self.feasible.sum() < (~self.failed).sum()

    def known(self, criterion: int) -> Mask:
        """The runs that have this response."""
        return ~self.failed & np.isfinite(self.responses[:, criterion])

    def extended(self, designs: Floats, responses: Floats) -> Self:
        return type(self)(self.criteria, np.vstack([self.designs, designs]), np.vstack([self.responses, responses]))
