"""The part of a model that predicts curves, and knows the real runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from crashworthy.arrays import Floats, Ints
from crashworthy.classifier.curve_kriging import CurveKriging, inputs_of
from crashworthy.classifier.curve_measures import Measure
from crashworthy.model.answers import Answer, Response, Verdict
from crashworthy.model.curves import Curve, Curves, RealRun
from crashworthy.space import DesignSpace

NEAREST_RUNS = 5
"""Of each load case."""
_ROOM = 0.75
"""The share of a response's interval, to either side of its median, for which the band has room.

Empirical: with room for all of it, the band holds up to 96.5 % of the points of the crashbox with scatter.
"""
_FAR = 1e100  # whose square is still a number
RESULTS = ("infeasible", "feasible", "failed")


@dataclass(frozen=True, eq=False)
class CurveModel:
    """One curve. If `depth` names a response, the curve stops at that response's median, as the verdict has it."""

    name: str
    x_name: str
    x_unit: str
    unit: str
    requirements: tuple[str, ...]
    measures: tuple[Measure, ...]
    depth: str
    kriging: CurveKriging

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        kriging = CurveKriging.from_fields(fields["kriging"])
        fields.update(kriging=kriging, measures=tuple(Measure(**each) for each in fields["measures"]))
        return cls(**fields)

    def predict(self, point: Floats, responses: Mapping[str, Response]) -> Curve:
        """The curve, with a band that has room for what is predicted of each response which follows from it."""
        stations = self.kriging.stations
        end = responses[self.depth].value if self.depth else self.kriging.end(point)
        end = end if end > stations[0] else stations[1]
        borders = [at for measure in self.measures for at in (measure.start, measure.end) if at is not None]
        x = np.union1d(stations, borders)
        x = np.append(x[x < end], end)
        y, low, high = self.kriging.band(point, x)
        for measure in self.measures:
            if response := responses.get(measure.requirement):
                least, most = (response.value + _ROOM * (at - response.value) for at in (response.low, response.high))
                measure.widen(x, low, high, (least, most))
                y = measure.trimmed(y, (least, most))
        lines = tuple(measure.requirement for measure in self.measures if measure.bounds_the_curve)
        return Curve(x, y, low, high, self.x_name, self.x_unit, self.unit, self.requirements, lines)


@dataclass(frozen=True, eq=False)
class CaseRuns:
    """The runs of one load case, and its curves. `results` are indices into RESULTS."""

    name: str
    parameters: tuple[str, ...]
    requirements: tuple[str, ...]
    ids: Ints
    designs: Floats
    responses: Floats
    results: Ints
    curves: tuple[CurveModel, ...]

    def nearest(self, space: DesignSpace, design: Floats) -> list[RealRun]:
        """By shares of the ranges, and a whole range for each other choice."""
        is_choice = np.array([name in space.choices for name in space.names])
        apart = space.to_unit(self.designs) - space.to_unit(design.clip(-_FAR, _FAR))
        distances = np.linalg.norm(np.where(is_choice, self.designs != design, apart), axis=1)
        return [
            RealRun(
                int(self.ids[k]),
                self.name,
                space.as_dict(self.designs[k]),
                float(distances[k]),
                RESULTS[self.results[k]],
                {n: float(v) for n, v in zip(self.requirements, self.responses[k], strict=True) if np.isfinite(v)},
            )
            for k in np.argsort(distances, kind="stable")[:NEAREST_RUNS]
        ]


@dataclass(frozen=True, eq=False)
class CurvesPart:
    KEY: ClassVar[str] = "crashworthy.curves"
    FORMAT: ClassVar[int] = 1
    PURPOSE: ClassVar[str] = "predict curves"

    cases: tuple[CaseRuns, ...]

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        cases = (case | {"curves": tuple(map(CurveModel.from_fields, case["curves"]))} for case in fields["cases"])
        return cls(tuple(CaseRuns(**case) for case in cases))

    def predict(self, space: DesignSpace, design: Floats, answer: Answer) -> Curves:
        """The curves of a design for which this is the answer, with its responses."""
        curves: dict[str, Curve] = {}
        runs: list[RealRun] = []
        for case in self.cases:
            own, row = space.part(case.parameters), design[space.columns(case.parameters)]
            runs += case.nearest(own, row)
            if answer.verdict != Verdict.OUT_OF_DOMAIN:
                point = inputs_of(own, row[None])[0]
                curves |= {curve.name: curve.predict(point, answer.responses) for curve in case.curves}
        return Curves(curves, answer, tuple(runs))
