"""What a solver is asked, and what it gives back."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from crashworthy.arrays import Floats

FILES_ARE_IN = "; its files are in "
"""Stands between a failure's cause and the run's folder."""

SINGLE_ROUNDING = 2.0**-23
"""The relative error of single precision, in which a CAD tool's 1.2 is 1.2000000477."""

_LICENCE = r"(?<![\w/])(?:licen[cs](?:es?|ed|ing)|flex(?:lm|net)|lmgrd)(?![\w/]|\.\w)"
_WORDS = r"(?:[ :]+[\w'\"@/()-]+){0,6}?[ :]+"  # a few, within one clause
_LICENCE_IN_ORDER = re.compile(
    rf"(?i){_LICENCE}(?: \w+){{0,2}}(?<! not)(?<! be) (?:released|returned|checked (?:in|out)|granted)"
    rf"|(?:releas|return)\w+(?: \w+){{0,2}} {_LICENCE}|licen[cs]ed to"
)
_NO_LICENCE = re.compile(
    r"(?i)\b(?:no|not enough|insufficient|out of|invalid|expired|(?:waiting|queued) for|cannot|can't|could not"
    rf"|(?:unable|failed|failure) to|error (?:getting|obtaining|checking out)|lost){_WORDS}{_LICENCE}"
    rf"|{_LICENCE}{_WORDS}(?:error|fail(?:ed|ure)|denied|expired|unavailable|exceeded|exhausted|invalid|timed out"
    r"|in use|down|already reached|not (?:available|found|responding|running|granted|be)|does not support)\b"
    r"|licen[cs](?:e|ing)\w*(?:Error|Exception)"
)


def cause_of(failure: str) -> str:
    """A failure without what differs from run to run: its folder and its numbers."""
    return re.sub(r"\d+", "0", failure.partition(FILES_ARE_IN)[0])


def is_licence_failure(failure: str) -> bool:
    """Whether it says that no licence was to be had, which says nothing about the design. Naming one is not enough."""
    text = _LICENCE_IN_ORDER.sub(".", failure.partition(FILES_ARE_IN)[0][:2000])
    return bool(_NO_LICENCE.search(text))


class Purpose(StrEnum):
    """Why a run was first asked for. Trainings reuse only runs made for training, and requested ones."""

    TRAINING = "training"
    VALIDATION = "validation"
    ANALYSIS = "analysis"
    REQUESTED = "requested"
    """A designer chose the design, and asked the trainer service for its run."""


class Availability(StrEnum):
    """What it would take to get a design's outcome."""

    NEEDS_RUN = "needs_run"
    READABLE = "readable"
    """It was run for other outputs, and its result files can be read again."""
    UNDER_WAY = "under_way"
    FINISHED = "finished"
    NO_ROW = "no_row"
    """The solver is a table that has no such row."""


@dataclass(frozen=True)
class Design:
    """Each parameter's number, or a choice's name. `repeat` tells apart a table's rows that have the same ones."""

    values: Mapping[str, Any]
    repeat: int = 0

    @property
    def key(self) -> tuple[object, ...]:
        """Hashable, and the same for equal designs whatever the order of their parameters."""
        return *sorted(self.values.items()), self.repeat

    def part(self, names: Iterable[str]) -> "Design":
        """With only these parameters, such as those that a load case depends on."""
        return Design({name: self.values[name] for name in names}, self.repeat)

    def __str__(self) -> str:
        return " ".join(f"{name}={v if isinstance(v, str) else format(v, '.10g')}" for name, v in self.values.items())


@dataclass(frozen=True, eq=False)
class Outcome:
    """A run's raw outputs, or the cause of its failure. `warnings` say what could not be checked of it."""

    scalars: Mapping[str, float] = field(default_factory=dict)
    curves: Mapping[str, Floats] = field(default_factory=dict)
    failure: str = ""
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    derived: tuple[str, ...] = ()
    """The numbers and curves that the study's `outputs` added to those which a function returned."""


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run; `reused` if the ledger had it already."""

    id: int
    design: Design
    outcome: Outcome
    reused: bool = False


@dataclass(frozen=True, eq=False)
class Lookup:
    """What the solver with this `fingerprint` has for a design, which is given as the solver gets it.

    `runs` has the finished run, or each of a table's rows with the design. `parameters` has the solver's units.
    """

    availability: Availability
    fingerprint: str
    design: Design
    parameters: Mapping[str, str]
    runs: tuple[Run, ...] = ()
