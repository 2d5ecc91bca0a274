"""Find the curves that a load case's requirements are taken from, and each run's trace of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.classifier.curve_measures import OF_MAGNITUDE, SIGNED, Measure
from crashworthy.criteria import DEFORMATION
from crashworthy.criteria.curves import CrushCurve
from crashworthy.runs import Outcome
from crashworthy.study import Study
from crashworthy.study.outputs import PAIR, Output, Reading
from crashworthy_training.curves.fitting import Trace
from crashworthy_training.surrogates.kriging import thinned

_TRIED_RUNS = 8
_AGREEMENT = 0.05  # a solver takes a peak at every time step, and writes its curve at few of them
_CRASH_SECONDS = (0.003, 60.0)  # the shortest and the longest signal that an injury criterion is taken from
_WIDEST_STEP = 0.002  # an injury criterion needs a sample each millisecond, so a clock with wider steps counts those
_PLAIN_TAKES = ("max", "min", "absmax", "final")


@dataclass
class Source:
    """A curve of the ledger. With a `free_travel` it is the force over the deformation, and otherwise a history."""

    name: str
    free_travel: float | None = None
    requirements: list[str] = field(default_factory=list)
    measures: list[Measure] = field(default_factory=list)

    def x_name(self, outcome: Outcome) -> str:
        if self.free_travel is not None:
            return "deformation"
        return "sample" if self._clock(outcome) is None else "time"

    def x_unit(self, study: Study, outcome: Outcome) -> str:
        """Empty if the study does not say, or if no crash lasts so long in its unit, as when a file has its own."""
        if self.free_travel is not None:
            return study.requirements.corridor.length_unit if study.requirements.corridor else ""
        solver, clock = study.solver, self._clock(outcome)
        if clock is None or not isinstance(solver, Reading):
            return ""
        seconds = np.ptp(clock) * (1e-3 if solver.time_unit == "ms" else 1)
        is_likely = _CRASH_SECONDS[0] <= seconds <= _CRASH_SECONDS[1]
        return solver.time_unit if is_likely and "time_unit" in solver.model_fields_set else ""

    def trace(self, outcome: Outcome) -> Trace | None:
        """None if the run has no such curve. A crush is taken from first contact to its deepest point."""
        y = outcome.curves.get(self.name)
        x = self._clock(outcome) if self.free_travel is None else outcome.curves.get(PAIR[0])
        if y is not None and x is None and self.free_travel is None:
            x = np.arange(len(y), dtype=float)
        if x is None or y is None or len(x) != len(y) or len(y) < 2 or not np.isfinite([x, y]).all():
            return None
        if self.free_travel is not None:
            crush = CrushCurve(x - self.free_travel, y).from_contact()
            x, y = crush.deformation, crush.force
        is_new = np.append(True, x[1:] > np.maximum.accumulate(x)[:-1])
        x, y = x[is_new], y[is_new]
        if self.free_travel is not None:
            x, y = np.append(0.0, x[x > 0]), np.append(np.interp(0.0, x, y), y[x > 0])
        return Trace(x, y) if len(x) > 1 else None

    def _clock(self, outcome: Outcome) -> Floats | None:
        clock = outcome.curves.get(f"time_{self.name}", outcome.curves.get("time"))
        return clock if clock is not None and len(clock) == len(outcome.curves.get(self.name, ())) else None


def sources_of(study: Study, outcomes: Sequence[Outcome]) -> list[Source]:
    """The corridor's force, and the curves behind the limits. `outcomes` are those of runs that did not fail.

    The study's `outputs` say which curve a limit is taken from. For a number that comes straight from the solver, it
    is the curve whose peak or last value it is in the runs.
    """
    found: dict[str, Source] = {}
    if corridor := study.requirements.corridor:
        criteria = corridor.criteria()
        levels = [Measure(c.name, "mean", start=c.start, end=c.end) for c in criteria if c.name != DEFORMATION]
        found["force"] = Source("force", corridor.free_travel, [c.name for c in criteria], levels)
    outputs = study.solver.outputs if isinstance(study.solver, Reading) else {}
    tried = [outcomes[k] for k in thinned(len(outcomes), _TRIED_RUNS)]
    curves = sorted({name for outcome in tried for name in outcome.curves if name.split("_")[0] != "time"})
    if any(output.take == "absorbed_energy" for name, output in outputs.items() if name in study.requirements.limits):
        found.setdefault("force", Source("force", 0.0))
    for limit in study.requirements.limits:
        if limit in outputs:
            take: str = outputs[limit].take or ""
            for name in dict.fromkeys(_behind(limit, outputs, curves)):
                source = found.setdefault(name, Source(name))
                source.requirements.append(limit)
                if take in SIGNED | OF_MAGNITUDE and (trace := source.trace(tried[0])):
                    is_ms = source.x_unit(study, tried[0]) == "ms" or np.diff(trace.x).mean() > _WIDEST_STEP
                    measure = Measure(limit, take, x_scale=1e-3 if is_ms and source.free_travel is None else 1.0)
                    source.measures += _confirmed(source, measure, tried, is_declared=True)
            continue
        candidates = ((found.get(name, Source(name)), take) for name in curves for take in _PLAIN_TAKES)
        for source, take in candidates:
            if measures := _confirmed(source, Measure(limit, take), tried, is_declared=False):
                found[source.name] = source
                source.requirements.append(limit)
                source.measures += measures
                break
    return list(found.values())


def _behind(name: str, outputs: Mapping[str, Output], curves: Sequence[str]) -> Iterator[str]:
    """The curves that a number is taken from, directly or by way of other numbers."""
    if name in curves:
        yield name
    elif name in outputs:
        for needed in ["force"] if outputs[name].take == "absorbed_energy" else outputs[name].needs:
            yield from _behind(needed, outputs, curves)


def _confirmed(source: Source, measure: Measure, outcomes: Sequence[Outcome], *, is_declared: bool) -> list[Measure]:
    """The measure with its factor, if it gives the runs' responses. Unless it is declared, the factor is 1 or -1."""
    traces = [source.trace(outcome) for outcome in outcomes]
    taken = np.array([measure.taken(*trace) if trace else np.nan for trace in traces])
    given = np.array([outcome.scalars[measure.requirement] for outcome in outcomes])
    if not np.isfinite(taken).all() or not taken.any() or not np.ptp(given):
        return []
    fitted = float(given @ taken / (taken @ taken))
    for factor in (1.0, -1.0, *[fitted] * is_declared):
        if (np.abs(factor * taken - given) <= _AGREEMENT * np.minimum(np.abs(given), np.ptp(given) / _AGREEMENT)).all():
            return [replace(measure, factor=factor)]
    return []
