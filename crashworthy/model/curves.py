"""The curves that a model predicts for a design, and the real runs nearest to it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from crashworthy.arrays import Floats
from crashworthy.display import Displayed
from crashworthy.errors import NotFoundError, suggest
from crashworthy.model.answers import Answer, Verdict


class NoCurveError(NotFoundError, KeyError):
    """There is no such curve, or none for this design."""

    __str__ = Exception.__str__


@dataclass(frozen=True, eq=False)
class Curve(Displayed):
    """A predicted curve, which runs straight from point to point.

    Attributes:
        x: The deformation from first contact for a crush force, and otherwise the time. It rises.
        y: The median at each x.
        low: The band's lower edge. Nine in ten points of a solver run are expected between the two edges.
        high: Its upper edge.
        x_name: `deformation`, `time`, or `sample` for a curve that has no clock.
        x_unit: Empty where the study does not say.
        unit: That of y, likewise.
        requirements: Those whose responses are taken from this curve.
        bounded_by: Those among them whose limits apply to the curve's own peak, and so can be drawn as lines.
    """

    x: Floats
    y: Floats
    low: Floats
    high: Floats
    x_name: str = ""
    x_unit: str = ""
    unit: str = ""
    requirements: tuple[str, ...] = ()
    bounded_by: tuple[str, ...] = ()


@dataclass(frozen=True)
class RealRun(Displayed):
    """A solver run that the model has learned from.

    Attributes:
        id: Its number in the ledger.
        load_case: Empty for a study without any.
        design: The parameters of its load case.
        distance: From the design that was asked, in shares of the ranges. Another choice counts as a whole range.
        result: `feasible`, `infeasible` or `failed`, by the limits that the model was trained for.
        responses: What the solver gave. A section that was not reached has none.
    """

    id: int
    load_case: str
    design: dict[str, Any]
    distance: float
    result: str
    responses: dict[str, float]


@dataclass(frozen=True, eq=False)
class Curves(Displayed, Mapping[str, Curve]):
    """The curves by their names, such as `force` or `front.head`. Out of the domain there are none.

    Attributes:
        curves: The same as a dict.
        answer: The verdict on the design, with its predicted responses.
        runs: The five nearest real runs of each load case, the nearest first. The study may keep them unlisted.
    """

    curves: dict[str, Curve]
    answer: Answer
    runs: tuple[RealRun, ...]

    @property
    def why_none(self) -> str:
        """Why there is no curve at all, if there is none."""
        if self.answer.verdict == Verdict.OUT_OF_DOMAIN:
            return f"the design is out of the domain ({self.answer.governing})"
        return "no requirement is taken from a curve that enough runs have, or the study leaves the real runs out"

    def __getitem__(self, name: str) -> Curve:
        if name in self.curves:
            return self.curves[name]
        if not self.curves:
            raise NoCurveError(f"there is no curve, as {self.why_none}")
        raise NoCurveError(f"{self.answer.model} predicts no curve {name!r}; {suggest(str(name), self.curves)}")

    def __iter__(self) -> Iterator[str]:
        return iter(self.curves)

    def __len__(self) -> int:
        return len(self.curves)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as in JSON."""
        fields = asdict(self)
        for curve in fields["curves"].values():
            curve |= {name: curve[name].tolist() for name in ("x", "y", "low", "high")}
        return fields
