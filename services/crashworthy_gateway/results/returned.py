"""Outputs of results that come whole: what a function returns, a results.json, or a table's row."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from crashworthy.errors import MismatchError, RunError
from crashworthy.runs import Outcome
from crashworthy.study.outputs import Output, Reading
from crashworthy_gateway.results.channels import Series
from crashworthy_gateway.results.checks import check_validity
from crashworthy_gateway.results.derivation import SECONDS, Derivation, in_time_order, numbers
from crashworthy_gateway.results.plain import clock_among, clock_of, seconds_of


def with_outputs(returned: Outcome, reading: Reading, values: Mapping[str, Any]) -> Outcome:
    """The outcome with the study's outputs added. `values` are the design's.

    Raises:
        RunError: An output cannot be worked out, or the run is not valid.
    """
    if not (reading.outputs or reading.validity):
        return returned
    for name in reading.outputs:
        if name in returned.scalars or name in returned.curves:
            raise MismatchError(f"outputs.{name}: the solver gives {name!r} itself; name the output otherwise")
    curves = {name: _series(returned, name) for name in reading.needs if name in returned.curves}
    # Only their names are used, to suggest one.
    unused = {name: Series(None, curve) for name, curve in returned.curves.items()}
    given = numbers(values) | numbers(returned.scalars) | unused | curves
    results = Derivation(reading.outputs, SECONDS[reading.time_unit], given).results({})
    check_validity(given | results, reading.validity)
    scalars, added = {}, {}
    clock = returned.curves.get(clock_among(list(returned.curves)) or "", np.empty(0))
    for name, series in results.items():
        if series.time is None:
            scalars[name] = float(series.values[-1])
        elif not series.clocked:
            added[name] = series.values
        elif np.array_equal(series.time, np.unique(clock)):
            added[name] = np.interp(clock, series.time, series.values)
        else:
            added |= {name: series.values, f"time_{name}": series.time}
    warnings = dict.fromkeys([*returned.warnings, *(text for series in results.values() for text in series.warnings)])
    return Outcome(
        {**returned.scalars, **scalars},
        {**added, **returned.curves},
        seconds=returned.seconds,
        warnings=tuple(warnings),
        derived=(*scalars, *(name for name in added if name not in returned.curves)),
    )


def with_other_outputs(
    stored: Outcome, before: Mapping[str, Mapping[str, Any]], reading: Reading, values: Mapping[str, Any]
) -> Outcome | None:
    """A command's outcome by new outputs, given the one by those `before`. None if its files would be needed."""
    read = {name: output for name, output in reading.outputs.items() if output.file}
    is_read_alike = all(name in before and Output(**before[name]) == output for name, output in read.items())
    if not is_read_alike or bool(read) != any("file" in keys for keys in before.values()):
        return None
    dropped = [own for name in before.keys() - read.keys() for own in (name, f"time_{name}")]
    kept = as_returned(replace(stored, derived=stored.derived if not read else tuple(dropped)))
    warnings = tuple(text for text in stored.warnings if not text.startswith("outputs."))
    others = reading.model_copy(update={"outputs": {n: o for n, o in reading.outputs.items() if n not in read}})
    try:
        return with_outputs(replace(kept, warnings=warnings), others, values)
    except RunError as error:
        # The files may have known more than the curves do, such as the unit of their clock.
        return (
            None if read and isinstance(error, MismatchError) else Outcome(failure=str(error), seconds=stored.seconds)
        )


def as_returned(outcome: Outcome) -> Outcome:
    """A function's outcome without what any outputs added to it."""
    scalars = {name: value for name, value in outcome.scalars.items() if name not in outcome.derived}
    curves = {name: curve for name, curve in outcome.curves.items() if name not in outcome.derived}
    return Outcome(scalars, curves, seconds=outcome.seconds)


def _series(returned: Outcome, name: str) -> Series:
    values, clock = returned.curves[name], clock_of(name, list(returned.curves))
    if not clock:
        return Series(np.arange(len(values), dtype=float), values, clocked=False)
    if len(time := returned.curves[clock]) != len(values):
        raise MismatchError(
            f"{name!r} has {len(values)} values for the {len(time)} of {clock!r}; give it a time_{name}"
        )
    return Series(*in_time_order(time, values), seconds=seconds_of(clock.rpartition("/")[2]))
