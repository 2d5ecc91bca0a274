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
from crashworthy.tables import Table, read_table
from crashworthy.tables.table import matches
from crashworthy_gateway.results.channels import Channel, Channels, Series

MAX_JSON_BYTES = 256 * 2**20
_MAX_DEPTH = 8
_CLOCK_WITH_UNIT = re.compile(r"(time|zeit|t)[\W_]+(in\W+)?(m?s|m?sec|seconds)\W*", re.IGNORECASE)


def clock_among(names: Sequence[str]) -> str | None:
    """The name that stands for time: `time`, `t` or `Zeit`, also with a unit as in `Time_ms`."""
    plain = (names[k] for word in ("time", "zeit", "t") for k in matches(names, word))
    return next(plain, None) or next((name for name in names if _CLOCK_WITH_UNIT.fullmatch(name.strip())), None)


def read_csv(path: Path) -> Channels:
    """A channel a column."""
    table = read_table(path)
    clock = clock_among(table.header)
    return {" ".join(name.split()): partial(_column, table, name, clock) for name in table.header if name.strip()}


def _column(table: Table, name: str, clock: str | None) -> Channel:
    values = table.numbers(name.strip())
    if len(values) == 1:
        return {"": Series(None, values)}
    time = table.numbers(clock.strip()) if clock else np.arange(len(values), dtype=float)
    return {"": Series(time, values, clocked=clock is not None)}


def load_json(path: Path) -> dict[str, Any]:
    """The file's values; those of nested objects are named like `wall/force`."""
    try:
        content = json.loads(read_text(path, MAX_JSON_BYTES))
    except (ValueError, RecursionError) as error:
        raise RunError(f"{path.name} is not valid JSON: {error}") from error
    if not isinstance(content, dict):
        raise RunError(f"{path.name} must hold an object of numbers and lists of numbers")
    return dict(_flattened(content, 0))


def _flattened(content: Mapping[str, Any], depth: int) -> Iterator[tuple[str, Any]]:
    for name, value in content.items():
        if isinstance(value, dict) and depth < _MAX_DEPTH:
            yield from ((f"{name}/{inner}", item) for inner, item in _flattened(value, depth + 1))
        else:
            yield name, value


def read_json(path: Path) -> Channels:
    content = load_json(path)
    clock = clock_among([name for name, value in content.items() if isinstance(value, list)])

    def channel(name: str) -> Channel:
        try:
            values = np.asarray(content[name], dtype=float)
            time = np.asarray(content[clock] if clock else np.arange(values.size), dtype=float) if values.ndim else None
        except (TypeError, ValueError) as error:
            raise RunError(f"{path.name}: {name!r} is not a number or a list of numbers") from error
        if time is not None and time.shape != values.shape:
            raise RunError(f"{path.name}: {name!r} has {values.size} values for {time.size} times")
        return {"": Series(time, np.atleast_1d(values), clocked=clock is not None)}

    return {name: partial(channel, name) for name in content}
