"""Results as a table (CSV, LS-PrePost's and OpenRadioss's too) or as JSON."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crashworthy.errors import RunError
from crashworthy.files import read_text
from crashworthy.runs import Outcome
from crashworthy.tables import Table, read_table
from crashworthy.tables.table import matches
from crashworthy_gateway.results.channels import Channel, Channels, Series, check_last_cell

MAX_JSON_BYTES = 256 * 2**20
_MAX_DEPTH = 8
MAX_CURVE_VALUES = 10_000_000
_OF_THE_RUN = r"(?i)(?:(?:solver|run|job|meta|metadata|info|simulation|analysis)[/_])?"
_STATUS = re.compile(_OF_THE_RUN + "(?:status|state|termination|error)")
_FLAG = re.compile(_OF_THE_RUN + "(?:success|succeeded|finished|completed|converged)")
_BAD_STATUS = re.compile(
    r"(?i)(?:(?:solver|run|job|simulation|analysis) )?"
    r"(?:fail|error|abort|crash|diverg|kill|timed?[ _-]?out|running|cancel|interrupt|abnormal"
    r"|(?:(?:did )?no[tn][ _-]?|un|in)(?:converg|finish|complet|success))"
)
_NO = re.compile(r"(?i)false|no|0(?:\.0)?")
_CLOCKS = ("time", "zeit", "t", "total time", "step time", "temps")
_CLOCK_WITH_UNIT = re.compile(r"(?i)(?:time|zeit|temps|t)[\W_]+(?:in\W+)?(m|milli)?(?:s|sec|seconds)\W*")


def clock_among(names: Sequence[str]) -> str | None:
    """The name that stands for time: `time`, `t` or `Zeit`, also with a unit as in `Time_ms`."""
    plain = (names[k] for word in _CLOCKS for k in matches(names, word))
    return next(plain, None) or next((name for name in names if _CLOCK_WITH_UNIT.fullmatch(name.strip())), None)


def clock_of(name: str, curves: Sequence[str]) -> str | None:
    """A curve's clock is `time_<name>`, or the one beside it, as `head/time` is beside `head/ax`, or the common one."""
    group = name[: name.rfind("/") + 1]
    beside = clock_among([other.removeprefix(group) for other in curves if other.startswith(group)])
    return next((clock for clock in (f"time_{name}", f"{group}{beside}") if clock in curves), clock_among(curves))


def seconds_of(heading: str) -> float | None:
    """The length of a clock's unit, if its heading states one."""
    unit = _CLOCK_WITH_UNIT.fullmatch(heading.strip())
    return unit and (1e-3 if unit[1] else 1.0)


def read_csv(path: Path) -> Channels:
    """A channel a column."""
    table = read_table(path)
    clock = clock_among(table.header)
    names = {name: " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", name).split()) for name in table.header}
    return {plain: partial(_column, path, table, name, clock) for name, plain in names.items() if plain}


def _column(path: Path, table: Table, name: str, clock: str | None) -> Channel:
    values = table.numbers(name.strip())
    time = table.numbers(clock.strip()) if clock else np.arange(len(values), dtype=float)
    warnings = (*table.notes, *_check_end(path, table, [name, clock or name]))
    if len(values) == 1:
        return {"": Series(None, values, states=time if clock else None, warnings=warnings)}
    seconds = seconds_of(f"t {table.units[table.column(clock.strip())]}") or seconds_of(clock) if clock else None
    return {"": Series(time, values, clock is not None, seconds=seconds, warnings=warnings)}


def _check_end(path: Path, table: Table, used: Sequence[str]) -> tuple[str, ...]:
    """A file that stops without a line break may have been cut inside its last number."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4, 0))
        is_open = bool(table.separator) and bool(re.search(rb"[-+.\dEe]\0*\Z", file.read()))
    last = max(k for k, cell in enumerate(table.rows[-1]) if str(cell).strip())
    if is_open and len(table) > 1 and last in (table.column(name.strip()) for name in used):
        return check_last_cell(path, [str(row[last]) for row in table.rows[-20:]])
    return ()


def load_json(path: Path) -> dict[str, Any]:
    """The file's values; those of nested objects are named like `wall/force`."""
    try:
        content = json.loads(read_text(path, MAX_JSON_BYTES))
    except (ValueError, RecursionError) as error:
        raise RunError(f"{path.name} is not valid JSON: {error}") from error
    if not isinstance(content, dict):
        raise RunError(f"{path.name} must hold an object of numbers and lists of numbers")
    values = dict(_flattened(content, 0))
    for key, value in values.items():
        is_bad = _STATUS.fullmatch(key) and _BAD_STATUS.match(str(value))
        if is_bad or (_FLAG.fullmatch(key) and _NO.fullmatch(str(value))):
            raise RunError(f"{path.name} reports: {key} is {value}")
    return values


def _flattened(content: Mapping[str, Any], depth: int) -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        if isinstance(value, dict) and depth < _MAX_DEPTH:
            yield from ((f"{name}/{inner}", item) for inner, item in _flattened(value, depth + 1))
        else:
            yield name, value


def read_json(path: Path) -> Channels:
    content = load_json(path)
    curves = [name for name, value in content.items() if isinstance(value, list)]

    def channel(name: str) -> Channel:
        clock = clock_of(name, curves)
        try:
            values = np.asarray(content[name], dtype=float)
            time = np.asarray(content[clock] if clock else np.arange(values.size), dtype=float) if values.ndim else None
        except (TypeError, ValueError) as error:
            raise RunError(f"{path.name}: {name!r} is not a number or a list of numbers") from error
        if time is not None and time.shape != values.shape:
            raise RunError(f"{path.name}: {name!r} has {values.size} values for {time.size} times")
        seconds = seconds_of((clock or "").rpartition("/")[2])
        return {"": Series(time, np.atleast_1d(values), clock is not None, seconds=seconds)}

    return {name: partial(channel, name) for name in content}


def outcome_of(results: Any, source: str) -> Outcome:
    """A dict of numbers and curves as an outcome. Other values, such as a status text, are passed over."""
    if not isinstance(results, Mapping):
        raise RunError(f"{source} must give a dict of numbers and curves, not {type(results).__name__}")
    scalars, curves = {}, {}
    for name, value in results.items():
        try:
            array = np.array(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            continue
        if array.size == 1:
            scalars[str(name)] = array.item()
        elif array.ndim == 1 and array.size:
            curves[str(name)] = array
    if sum(curve.size for curve in curves.values()) > MAX_CURVE_VALUES:
        raise RunError(f"{source} gives more than {MAX_CURVE_VALUES:,} curve values")
    return Outcome(scalars, curves)
