"""Runs made earlier, a row each."""

import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.errors import InputError, listing
from crashworthy.runs import Design, Outcome
from crashworthy.study import Study
from crashworthy.study.outputs import Output
from crashworthy.study.solvers import TableSpec, ValidRows
from crashworthy.tables import Table, read_table
from crashworthy.tables.numbers import is_blank, readings
from crashworthy.tables.table import Cell, fold
from crashworthy_gateway.results.extraction import extract
from crashworthy_gateway.solvers.base import Solver, digest, file_digest

_MOST_OTHER_COLUMNS = 200


class TableSolver(Solver):
    def __init__(self, study: Study, spec: TableSpec) -> None:
        self._spec = spec
        path = study.folder / spec.file
        responses = {name: unit for name, unit in study.response_units.items() if name not in spec.outputs}
        expected = [*study.parameters, *responses, *([spec.valid.column] if spec.valid else [])]
        whole = read_table(path, expected, sheet=spec.sheet, decimal=spec.decimal, encoding=spec.encoding)
        table, self.warnings = _usable(whole, spec.valid, responses)
        designs = np.column_stack([table.numbers(name, p.unit) for name, p in study.parameters.items()])
        columns = {name: table.numbers(name, unit) for name, unit in responses.items()}
        if columns and (zeros := ~np.column_stack(list(columns.values())).any(axis=1)).any():
            lines = listing(np.array(table.lines)[zeros], most=10)
            self.warnings.append(
                f"{table.source}: every response is 0 in row {lines}; if those runs failed, exclude them with `valid`"
            )
        columns = _other_columns(table, expected) | columns

        numbers = {line: number for number, line in enumerate(whole.lines, start=1)}
        repeats: Counter[tuple[float, ...]] = Counter()
        self._rows: dict[tuple[float, ...], tuple[dict[str, float], dict[str, Output]]] = {}
        for k, values in enumerate(map(tuple, designs.tolist())):
            outputs = {
                name: _for_row(output, table, k, numbers[table.lines[k]]) for name, output in spec.outputs.items()
            }
            self._rows[*values, repeats[values]] = (
                {name: float(column[k]) for name, column in columns.items()},
                outputs,
            )
            repeats[values] += 1
        self.rows = [Design(dict(zip(study.parameters, key, strict=False)), int(key[-1])) for key in self._rows]
        curves = sorted(
            {study.folder / o.file for _, outputs in self._rows.values() for o in outputs.values() if o.file}
        )
        if curves and not any(file.is_file() for file in curves):
            raise InputError(f"solver.outputs: none of the curve files exists, such as {curves[0]}")
        super().__init__(study, [path, *curves])
        self.fingerprint = digest(
            "table",
            [(key, scalars) for key, (scalars, _) in self._rows.items()],
            spec.model_dump(mode="json", include={"outputs", "time_unit"}, exclude_defaults=True),
            [file.is_file() and file_digest(file) for file in curves],
        )

    def fit(self, design: Design) -> Design:
        if self._key(design) not in self._rows:
            raise InputError(f"{self._spec.file} has no row with {design}; a table cannot make new runs")
        return design

    def run(self, design: Design, folder: Path, earlier: Path | None = None) -> Outcome:
        scalars, outputs = self._rows[self._key(design)]
        read = extract(self.study.folder, outputs, self._spec.time_unit)
        return Outcome({**scalars, **read.scalars}, read.curves)

    def _key(self, design: Design) -> tuple[float, ...]:
        return (*(design.values[name] for name in self.study.parameters), design.repeat)


def _usable(table: Table, valid: ValidRows | None, responses: Mapping[str, str]) -> tuple[Table, list[str]]:
    """The rows that are marked valid and have every response, and what to tell the user of the others."""
    warnings = list(table.notes)
    if valid:
        cells = table.cells(valid.column)
        keep = [_same(cell, valid.equals) for cell in cells]
        if not any(keep):
            found = listing(dict.fromkeys(cells), most=10)
            raise InputError(f"{table.source}: no row has {valid.column} = {valid.equals}; the column holds {found}")
        if not all(keep):
            warnings.append(
                f"{table.source}: {keep.count(False)} rows are left out, as {valid.column} is not {valid.equals}"
            )
        table = table.select(keep)
    blanks = np.zeros(len(table), dtype=bool)
    for name in responses:
        blanks |= [isinstance(cell, str) and is_blank(cell) for cell in table.cells(name)]
    if blanks.all():
        raise InputError(
            f"{table.source}: no row has all of {listing(responses)}; a formula needs its value saved with it"
        )
    if blanks.any():
        lines = listing(np.array(table.lines)[blanks], most=10)
        warnings.append(f"{table.source}: {blanks.sum()} rows are left out, as a response is empty: row {lines}")
    return table.select((~blanks).tolist()), warnings


def _same(cell: Cell, wanted: str) -> bool:
    numbers = {cell} if isinstance(cell, float) else set(readings(cell).values())
    return bool(numbers & set(readings(wanted).values())) or str(cell).strip().casefold() == wanted.strip().casefold()


def _other_columns(table: Table, used: list[str]) -> dict[str, Floats]:
    """The remaining columns of numbers, which another study may want to limit."""
    taken = {table.column(name) for name in used}
    columns: dict[str, Floats] = {}
    for name in [heading.strip() for k, heading in enumerate(table.header) if k not in taken][:_MOST_OTHER_COLUMNS]:
        with suppress(InputError):
            columns |= {name: table.numbers(name, blanks=True)} if name else {}
    return columns


def _for_row(output: Output, table: Table, row: int, number: int) -> Output:
    """`{row}` in a file's name is the row's number among the data, from 1; `{name}` is its cell."""

    def cell(match: re.Match[str]) -> str:
        value = number if fold(match[1]) == "row" else table.rows[row][table.column(match[1])]
        return f"{value:.15g}" if isinstance(value, float) else str(value).strip()

    return output.model_copy(update={"file": re.sub(r"\{([^{}]+)\}", cell, output.file)}) if output.file else output
