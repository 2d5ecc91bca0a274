"""The JSON metadata that travels inside every exported classifier."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from crashworthy.answers import SOLVER_FAILURE
from crashworthy.criteria import Criterion
from crashworthy.errors import StorageError
from crashworthy.space import DesignSpace

FORMAT = 1
METADATA_KEY = "crashworthy"


@dataclass(frozen=True)
class ParameterRange:
    """`step` is the distance between allowed values from `min`, or 0."""

    name: str
    min: float
    max: float
    unit: str = ""
    step: float = 0.0


@dataclass(frozen=True)
class ModelCard:
    """What a classifier takes, what it judges and how good it was found to be."""

    name: str
    parameters: tuple[ParameterRange, ...]
    requirements: tuple[Criterion, ...]
    min_probability: float = 0.5
    method: str = "responses"
    runs: int = 0
    metrics: dict[str, float] = field(default_factory=dict)
    version: int = 0
    """The registry's number; 0 for a model that was not taken from one."""

    @cached_property
    def space(self) -> DesignSpace:
        lower, upper, steps = np.array([(p.min, p.max, p.step) for p in self.parameters], dtype=float).T.copy()
        return DesignSpace(tuple(p.name for p in self.parameters), lower, upper, steps)

    @cached_property
    def requirement_names(self) -> tuple[str, ...]:
        return tuple(requirement.name for requirement in self.requirements)

    @cached_property
    def causes(self) -> tuple[str, ...]:
        """All that can govern a verdict, in the order of the graph's `governing` output."""
        return (*self.requirement_names, *self.space.names, SOLVER_FAILURE)

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=2)

    @classmethod
    def from_json(cls, text: str, source: str) -> Self:
        try:
            fields = json.loads(text)
            if (found := fields.pop("format")) > FORMAT:
                raise StorageError(
                    f"{source}: has model format {found}, and this release reads up to {FORMAT}; upgrade crashworthy"
                )
            fields["parameters"] = tuple(ParameterRange(**entry) for entry in fields["parameters"])
            fields["requirements"] = tuple(Criterion(**entry) for entry in fields["requirements"])
            return cls(**fields)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise StorageError(f"{source}: its metadata is damaged: {error!r}") from error


def ranges(space: DesignSpace, units: Sequence[str] | None = None) -> tuple[ParameterRange, ...]:
    columns = (
        space.names,
        space.lower.tolist(),
        space.upper.tolist(),
        units or [""] * len(space),
        space.steps.tolist(),
    )
    return tuple(ParameterRange(*row) for row in zip(*columns, strict=True))
