"""The results of physical tests, a column for each quantity."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.criteria import Criterion
from crashworthy.errors import InputError
from crashworthy.tables.numbers import is_filled
from crashworthy.tables.reading import beginnings, read_table
from crashworthy.tables.runs import screened
from crashworthy.tables.table import matches, rows_named
from crashworthy.uncertainty.confidence import MAX_TESTS


def read_tests(
    path: Path, units: Mapping[str, str], least: int, decimal: str | None, limits: Mapping[str, Criterion] | None = None
) -> tuple[dict[str, Floats], list[str]]:
    """Each quantity's values, which may differ in number, and the warnings for the user.

    Args:
        path: A table.
        units: The unit of each quantity, by name.
        least: The fewest values that a column may have.
        decimal: The decimal mark, if the file leaves it in doubt.
        limits: For responses, their limits. Responses need not all have been tested.

    Raises:
        InputError: The table cannot be read beyond doubt, or a column has too few or too many values.
    """
    check_test_count(path, list(units), decimal)
    table = read_table(path, list(units), decimal=decimal)
    tested = [name for name in units if matches(table.header, name)] if limits else []
    columns, warnings = {}, list(table.notes)
    for name in tested or units:
        values = table.numbers(name, units[name], blanks=True)
        given = np.isfinite(values)
        cells = zip(table.lines, table.cells(name), given, strict=True)
        if lost := [line for line, cell, has_value in cells if not has_value and is_filled(cell)]:
            warnings.append(f"{table.source}: {name} has no value in {rows_named(lost)}, so that test does not count")
        # A run that is left out takes its design out of the domain, but a test that is left out raises the claim.
        limit = (limits or {}).get(name)
        wild, named = screened(table.select(given.tolist()), name, values[given], limit, keep_failing=True)
        columns[name] = values[given][~wild]
        warnings += named
        if not least <= len(columns[name]) <= MAX_TESTS:
            count = f"{path}: column {name!r} has {len(columns[name])} values; it needs from {least} to {MAX_TESTS}"
            raise InputError(". ".join([count, *warnings]))
    return columns, warnings


def check_test_count(path: Path, names: Sequence[str], decimal: str | None) -> None:
    """Refuse a file with too many tests of a quantity before all of it is read."""
    for table in beginnings(path, names, 2 * MAX_TESTS, decimal=decimal):
        for name in names:
            if any(np.isfinite(table.readable_numbers(k)).sum() > 2 * MAX_TESTS for k in matches(table.header, name)):
                raise InputError(f"{path}: column {name!r} has more than {MAX_TESTS} values, which is the limit")
