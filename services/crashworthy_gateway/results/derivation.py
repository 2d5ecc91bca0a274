"""Work out a study's outputs from each other: scaling and filters, formulas, and the numbers taken of curves."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.criteria.curves import CrushCurve
from crashworthy.criteria.injury import CRITERIA
from crashworthy.errors import InputError, MismatchError, RunError, suggest
from crashworthy.space.arithmetic import Formula
from crashworthy.study.outputs import PAIR, Output, ancestry, in_order
from crashworthy_gateway.results.channels import Series
from crashworthy_gateway.results.checks import output_interval
from crashworthy_gateway.results.signals import aligned, cfc_filter

SECONDS = {"s": 1.0, "ms": 1e-3}
NONE: Mapping[str, Any] = MappingProxyType({})
_LONGEST_CRASH = 3.0
"""Seconds. A crash lasts about 0.1 s and a rollover about 2, so a longer history is probably in milliseconds."""
_OTHER_SIDE = 0.1
"""A pulse's ringing and rebound stay below about this share of its peak; a judgement."""


@dataclass(frozen=True, eq=False)
class Derivation:
    """`given` is what outputs may use besides each other, such as parameters. `seconds` is the clocks' usual unit.

    `early` are the outputs that the checks of a run need, before numbers are taken of its curves.
    """

    outputs: Mapping[str, Output]
    seconds: float = 1.0
    given: Mapping[str, Series] = field(default_factory=dict)
    early: tuple[str, ...] = PAIR

    def histories(self, read: Mapping[str, Series]) -> dict[str, Series]:
        """Those read from files, and all others but the ones that have to wait for a number to be taken."""
        sources = ancestry(self.outputs)
        needed = set().union(*(sources.get(name, ()) for name in self.early))
        waiting = {name for name, own in sources.items() if any(self.outputs[n].take for n in own - {name})}
        waiting |= {name for name, output in self.outputs.items() if output.take == "absorbed_energy"}
        histories, results = dict(read), dict(self.given)
        for name in sources:
            if name in needed or name not in waiting:
                with about(name):
                    histories[name] = histories.get(name) or self._history(self.outputs[name], results)
                    if name in needed or not self.outputs[name].take:
                        results[name] = self._result(name, histories[name])
        return histories

    def results(self, histories: Mapping[str, Series]) -> dict[str, Series]:
        """Every output's curve, or its number as a series with no time."""
        results = dict(self.given)
        for name in in_order(self.outputs):
            with about(name):
                results[name] = self._result(name, histories.get(name) or self._history(self.outputs[name], results))
        return {name: results[name] for name in self.outputs}

    def _history(self, output: Output, known: Mapping[str, Series]) -> Series:
        for name in output.needs:
            if name not in known:
                raise MismatchError(f"there is no {name!r} to work it out from; {suggest(name, known)}")
        if not (formula := output.arithmetic):
            return number(output.scale * crush_of(known)[1].from_contact().work() + output.offset)
        used = {name: known[name] for name in output.needs}
        return processed(
            used[output.of] if output.of else _worked_out(formula, used, self.seconds), output, self.seconds
        )

    def _result(self, name: str, series: Series) -> Series:
        take, time, values = self.outputs[name].take, series.time, series.values
        if take in CRITERIA:
            if time is None or not series.clocked:
                raise MismatchError(f"`take: {take}` needs a curve with a column `time`")
            rating = CRITERIA[take](time * (series.seconds or self.seconds), values)
            return number(rating.value, *series.warnings, *(f"outputs.{name}: {text}" for text in rating.warnings))
        if not take or time is None:
            return series
        if take == "mean":
            return number(float(np.trapezoid(values, time) / np.ptp(time)), *series.warnings)
        extremes = {"max": values.max(), "min": values.min(), "absmax": np.abs(values).max()}
        return number(extremes.get(take, values[-1]), *series.warnings, *_doubts_of_sign(name, take, values))


def _doubts_of_sign(name: str, take: str, values: Floats) -> Iterator[str]:
    """The maximum of a pulse that points down is next to 0, and would pass any upper limit."""
    if take in ("max", "min"):
        signed, side = (values, "negative") if take == "max" else (-values, "positive")
        if np.abs([signed[0], signed.max()]).max() < -_OTHER_SIDE * signed.min():
            yield (
                f"outputs.{name}: the curve's peak is {side}, so `take: {take}` misses it; "
                "if the peak is meant, use `take: absmax` or `scale: -1`"
            )


def number(value: float, *warnings: str) -> Series:
    return Series(None, np.array([value], dtype=float), warnings=warnings)


def numbers(values: Mapping[str, Any]) -> dict[str, Series]:
    """Of a design or a row, all but its texts."""
    return {name: number(value) for name, value in values.items() if not isinstance(value, str)}


def origin(outputs: Mapping[str, Output], name: str) -> tuple[object, ...]:
    """The same for outputs that differ only in how a curve is scaled and filtered, and in what is taken of it."""
    while name in outputs and (source := outputs[name].of):
        name = source
    output = outputs.get(name)
    return (output.file, output.channel, output.id, output.formula) if output else (name,)


@contextmanager
def about(name: str) -> Iterator[None]:
    """Puts the output's name before the cause of a failure."""
    try:
        yield
    except (RunError, InputError) as error:
        kind = type(error) if isinstance(error, RunError) else RunError
        raise kind(f"outputs.{name}: {error}") from error


def crush_of(read: Mapping[str, Series]) -> tuple[Floats, CrushCurve]:
    """The force over the deformation, and its clock."""
    depth, force = (read.get(name) for name in PAIR)
    if depth is None or force is None or depth.time is None or force.time is None:
        raise MismatchError("force and deformation must be curves")
    if not (depth.clocked and force.clocked):
        if depth.clocked or force.clocked or len(depth.time) != len(force.time):
            name = PAIR[depth.clocked]
            raise MismatchError(f"outputs.{name}: has no column `time` by which to match it with the other curves")
        return depth.time, CrushCurve(depth.values, force.values)
    both = aligned({"deformation": (depth.time, depth.values), "force": (force.time, force.values)})
    time, deformation = both["time"], both["deformation"]
    slack = 2 * max(output_interval(depth.time), output_interval(force.time))
    deepest = time[deformation.argmax()]
    if deepest > force.time[-1] + slack or (deepest >= depth.time[-1] and force.time[-1] > deepest + slack):
        raise RunError(
            f"the force stops at time {force.time[-1]:g} and the deformation at {depth.time[-1]:g}, "
            "with the impactor still moving"
        )
    covered = time >= max(force.time[0], depth.time[0])
    return time[covered], CrushCurve(deformation[covered], both["force"][covered])


def processed(series: Series, output: Output, seconds: float) -> Series:
    """Differentiated, scaled and filtered as the output says. `seconds` is the clock's unit, unless it states one."""
    time, values, warnings = series.time, series.values, series.warnings
    source = output.file or output.of or output.formula
    if not (np.isfinite(values).all() and (time is None or np.isfinite(time).all())):
        raise RunError("a value is not a finite number, so the solution has probably diverged")
    if time is None:
        if output.impulse or output.cfc:
            raise RunError("the curve has only one sample")
        return replace(series, values=output.scale * values + output.offset)
    if not series.clocked and (output.impulse or output.cfc):
        raise MismatchError(f"`{'cfc' if output.cfc else 'impulse'}` needs a column `time`, and the file has none")
    if not series.clocked and output.take == "mean":
        warnings += (f"{source} has no column `time`, so its mean is over rows and not over time",)
    time, values = in_time_order(time, values)
    if len(time) < 2 and (output.take in (None, "mean") or output.impulse or output.cfc):
        raise RunError("the curve has only one sample")
    if output.impulse:
        values = np.gradient(values, time)
    values = output.scale * values + output.offset
    if output.cfc:
        values = cfc_filter(time * (series.seconds or seconds), values, output.cfc)
        if not series.seconds and (duration := seconds * np.ptp(time)) > _LONGEST_CRASH:
            warnings += (
                f"{source} lasts {duration:g} s, which is long for a crash; if its clock is in ms, "
                "set `solver.time_unit: ms`, or the CFC filter does next to nothing",
            )
    return replace(series, time=time, values=values, warnings=warnings)


def in_time_order(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Of samples at the same time, the last."""
    if not (onward := np.diff(time) >= 0).all():
        raise RunError(f"time runs backwards after {time[onward.argmin()]:g}")
    last = np.append(np.diff(time) > 0, True)
    return time[last], values[last]


def _worked_out(formula: Formula, used: Mapping[str, Series], seconds: float) -> Series:
    """A number if it uses only numbers, and else a curve."""
    curves = {name: series for name, series in used.items() if series.time is not None}
    clock = _common_clock(curves, seconds) if curves else number(0)
    values = {name: series.values for name, series in used.items()}
    for name, series in curves.items():
        if series.clocked and clock.time is not None:
            values[name] = np.interp(clock.time, _time_in(series, clock.seconds or seconds, seconds), series.values)
    result = np.broadcast_to(formula.of_arrays(values), clock.values.shape)
    if not (finite := np.isfinite(result)).all():
        k = int(finite.argmin())
        given = ", ".join(f"{name} = {np.broadcast_to(own, result.shape)[k]:g}" for name, own in values.items())
        when = "" if clock.time is None else f" at {'time' if clock.clocked else 'sample'} {clock.time[k]:g}"
        hint = "; for a ratio of curves that start at 0, divide numbers taken of them" * bool(when and not k)
        raise RunError(f"{formula.text} is {result[k]}{when}, with {given or 'these numbers'}{hint}")
    return replace(clock, values=result, warnings=tuple(text for series in used.values() for text in series.warnings))


def _common_clock(curves: Mapping[str, Series], seconds: float) -> Series:
    """Every sample of any of the curves. None may be led on past its end, so they must span the same time."""
    first = next(iter(curves.values()))
    if loose := [name for name, series in curves.items() if not series.clocked]:
        if len(loose) < len(curves) or len({len(series.values) for series in curves.values()}) > 1:
            raise MismatchError(f"{loose[0]} has no column `time` by which to match it with the other curves")
        return Series(first.time, first.values, clocked=False)
    stated = {series.seconds for series in curves.values()}
    unit = first.seconds if len(stated) == 1 else seconds
    times = {name: _time_in(series, unit or seconds, seconds) for name, series in curves.items()}
    start, end = max(time[0] for time in times.values()), min(time[-1] for time in times.values())
    # Files that are written at different rates need not have their first and last states together.
    slack = 1.01 * max(map(output_interval, times.values()))
    if start >= end or any(time[0] < start - slack or time[-1] > end + slack for time in times.values()):
        spans = "; ".join(f"{name} {time[0]:g} to {time[-1]:g}" for name, time in times.items())
        raise RunError(f"its curves do not span the same time: {spans}")
    common = np.unique(np.concatenate(list(times.values())))
    common = common[(common >= start) & (common <= end)]
    # The same moment, rounded in two ways, would give steps of next to nothing.
    common = common[np.append(True, np.diff(common) > 1e-9 * (end - start))]
    return Series(common, np.zeros(len(common)), seconds=unit)


def _time_in(series: Series, unit: float, usual: float) -> Floats:
    assert series.time is not None
    return series.time * ((series.seconds or usual) / unit)
