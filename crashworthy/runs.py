"""What a solver is asked, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from crashworthy.arrays import Floats


class Purpose(StrEnum):
    """Why a run was first asked for. Trainings reuse only runs made for training."""

    TRAINING = "training"
    VALIDATION = "validation"
    ANALYSIS = "analysis"


@dataclass(frozen=True)
class Design:
    """Parameter values. `repeat` tells apart a table's rows that have the same ones."""

    values: Mapping[str, float]
    repeat: int = 0

    def __str__(self) -> str:
        return " ".join(f"{name}={value:.10g}" for name, value in self.values.items())


@dataclass(frozen=True, eq=False)
class Outcome:
    """A run's raw outputs, or the cause of its failure."""

    scalars: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, Floats] = field(default_factory=dict)
    failure: str = ""
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run; `reused` if the ledger had it already."""

    id: int
    design: Design
    outcome: Outcome
    reused: bool = False
