"""What a trainer says to those who ask it for a real solver run."""

from dataclasses import dataclass, field
from enum import StrEnum

from crashworthy.arrays import Floats
from crashworthy.criteria import Criterion
from crashworthy.display import Displayed
from crashworthy.model.answers import Verdict
from crashworthy.model.info import ParameterRange


@dataclass(frozen=True)
class OfferedStudy(Displayed):
    """A study whose solver may be asked. A design takes one solver run for each of its `load_cases`, if it has any."""

    name: str
    parameters: tuple[ParameterRange, ...]
    requirements: tuple[Criterion, ...]
    rules: tuple[str, ...]
    load_cases: tuple[str, ...]


@dataclass(frozen=True)
class Quota(Displayed):
    """At most so many new solver `runs` within any period of so many `hours`, for all callers and studies together.

    Attributes:
        left: The runs that may be started now.
        seconds_to_next: Until one more run is allowed. It is 0 if any is left, and None if `runs` is 0.
    """

    runs: int
    hours: float
    left: int
    seconds_to_next: float | None


class SolverRunState(StrEnum):
    """How far a run has got. Each state equals its name in lower case, and only `SUCCEEDED` has a verdict."""

    PENDING = "pending"
    """It waits for a worker, or is running."""
    SUCCEEDED = "succeeded"
    """The solver gave a valid result, which may or may not meet the requirements."""
    FAILED = "failed"
    """The solver failed for this design, or its result is not valid."""
    INTERRUPTED = "interrupted"
    """A fault of the machines kept the run from being made. Ask again."""
    OUTDATED = "outdated"
    """The deck or the study has changed since the design was asked for. Ask again."""


@dataclass(frozen=True, eq=False)
class SolverRun(Displayed):
    """A real run of one design, in all load cases of its study. It is true only if the design is crashworthy.

    Attributes:
        id: By which the result is fetched later.
        design: As the solver gets it. A deck's field may hold fewer digits than were asked for.
        verdict: `crashworthy` or `unworthy` once the run has succeeded, and None in every other state.
        governing: The requirement with the smallest margin for the size of its limit. Empty without a verdict.
        margins: For each requirement in its own unit, negative if it is violated. Like `responses` and `curves`, it
            has the load cases that have succeeded so far, with names as in `front.hic`.
        responses: What the requirements bound. A corridor's section that was not reached has none.
        curves: The solver's curves by the names of its outputs, such as `force` and `deformation`.
        failure: Why there is no verdict, if the run has ended without one.
        ledger_runs: The numbers under which the operator finds the runs. A table's rows have none.
    """

    id: str
    study: str
    state: SolverRunState
    design: dict[str, float | str]
    verdict: Verdict | None = None
    governing: str = ""
    margins: dict[str, float] = field(default_factory=dict)
    responses: dict[str, float] = field(default_factory=dict)
    curves: dict[str, Floats] = field(default_factory=dict, repr=False)
    failure: str = ""
    warnings: tuple[str, ...] = ()
    ledger_runs: tuple[int, ...] = ()

    @property
    def crashworthy(self) -> bool:
        return self.verdict == Verdict.CRASHWORTHY

    def __bool__(self) -> bool:
        """Without this, `if solver.ask(...)` would pass every design."""
        return self.crashworthy
