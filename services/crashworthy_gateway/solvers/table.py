"""Runs made earlier, a row each."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from crashworthy.arrays import Floats
from crashworthy.errors import InputError, counted
from crashworthy.files.paths import relative_name, sorted_paths
from crashworthy.runs import Design, Outcome
from crashworthy.study import Study
from crashworthy.study.outputs import Output
from crashworthy.study.solvers import TableSpec
from crashworthy.tables import Table
from crashworthy.tables.runs import columns_of, read_runs
from crashworthy.tables.table import fold
from crashworthy_gateway.results.returned import with_outputs
from crashworthy_gateway.results.selection import MissingFileError, find_files
from crashworthy_gateway.solvers.base import OtherDesignError, Solver, digest, file_digest
from crashworthy_gateway.solvers.makeup import Makeup, settings_of
from crashworthy_gateway.solvers.old_runs import OldRuns

_MOST_OTHER_COLUMNS = 200


class TableSolver(Solver):
    def __init__(self, study: Study, spec: TableSpec) -> None:
        self._spec = spec
        path = study.folder / spec.file
        runs = read_runs(study, spec)
        whole, table, designs = runs.whole, runs.table, runs.designs
        self.failed_rows = [Design(_named(study, row)) for row in runs.failed.tolist()]
        columns = _other_columns(table, columns_of(study, spec)) | runs.responses
        self.warnings = [*runs.warnings, *_check_row_numbers(whole, spec, study.folder)]

        numbers = {line: number for number, line in enumerate(whole.lines, start=1)}
        repeats: Counter[tuple[Any, ...]] = Counter()
        self._rows: dict[tuple[Any, ...], tuple[dict[str, float], dict[str, Output]]] = {}
        for k, values in enumerate(tuple(_named(study, row).values()) for row in designs.tolist()):
            outputs = {
                name: _for_row(output, table, k, numbers[table.lines[k]]) for name, output in spec.outputs.items()
            }
            self._rows[*values, repeats[values]] = (
                {name: float(column[k]) for name, column in columns.items()},
                outputs,
            )
            repeats[values] += 1
        self.rows = [Design(dict(zip(study.parameters, key, strict=False)), int(key[-1])) for key in self._rows]
        self._runs = OldRuns(study.folder, spec, [outputs for _, outputs in self._rows.values()])
        curves = sorted_paths({file for _, outputs in self._rows.values() for file in self._runs.results(outputs)})
        named = [output.file for _, outputs in self._rows.values() for output in outputs.values() if output.file]
        if named and not curves:
            raise InputError(f"solver.outputs: none of the curve files exists, such as {study.folder / named[0]}")
        beside = [file for _, outputs in self._rows.values() for file in self._runs.files(outputs)]
        super().__init__(study, [path, *curves])
        self._check_names(spec, is_complete=False)
        self.fingerprint = digest(
            "table",
            [(key, scalars) for key, (scalars, _) in self._rows.items()],
            spec.model_dump(
                mode="json",
                include={"outputs", "validity", "time_unit", "end_time", "success_mark"},
                exclude_defaults=True,
            ),
            [file_digest(file) for file in curves],
            *Makeup(selected=settings_of(self.options, [n for n in self.options.settings if n in spec.needs])).digests,
            # A log that has appeared or grown may tell another story.
            *((relative_name(file, study.folder), file.stat().st_size) for file in beside),
            # The same files may come to belong to other rows.
            *([output.file for output in outputs.values()] for _, outputs in self._rows.values() if outputs),
        )

    def fit(self, design: Design) -> Design:
        if self._key(design) not in self._rows:
            raise InputError(f"{self._spec.file} has no row with {design}; a table cannot make new runs")
        return design

    def run(self, design: Design, folder: Path, earlier: Path | None = None) -> Outcome:
        scalars, outputs = self._rows[self._key(design)]
        values = scalars | self.arguments(design)
        if self._spec.reads_files:
            read = self._runs.read(outputs, values)
        else:
            read = with_outputs(Outcome(), self._spec, values)
        return replace(read, scalars={**scalars, **read.scalars})

    def read_again(self, design: Design, folder: Path, stored: Outcome) -> Outcome | None:
        if self._key(design) not in self._rows:
            raise OtherDesignError("the table has no such row as it is read now")
        return self.run(design, folder)

    def _key(self, design: Design) -> tuple[Any, ...]:
        return (*(design.values[name] for name in self.study.parameters), design.repeat)


def _named(study: Study, row: list[float]) -> dict[str, Any]:
    """With each choice's name in place of its index."""
    pairs = zip(study.parameters.items(), row, strict=True)
    return {name: list(p.choices)[int(value)] if p.choices else value for (name, p), value in pairs}


def _check_row_numbers(table: Table, spec: TableSpec, folder: Path) -> list[str]:
    """Warnings if the files may be numbered otherwise than the rows, which would give designs each other's results.

    Raises:
        InputError: A row that is not read as data may be counted by the files.
    """
    numbered = [output for output in spec.outputs.values() if re.search(r"(?i)\{\s*row\s*\}", output.file or "")]
    if numbered and table.commented and table.commented[0] < table.lines[-1]:
        raise InputError(
            f"{table.source}: row {table.commented[0]} is commented out, so {{row}} is in doubt for the rows below; "
            "exclude it with `valid`, or name the curve files by a column"
        )
    surplus = None
    for output in numbered:
        with suppress(MissingFileError):
            surplus = find_files(folder, _for_row(output, table, -1, len(table) + 1).file or "")[0]
    if not surplus:
        return []
    doubt = (
        f"{table.source}: has {counted(len(table), 'row')} of data, but there is also {relative_name(surplus, folder)}"
    )
    if gap := next((above + 1 for above, line in pairwise(table.lines) if line > above + 1), None):
        raise InputError(
            f"{doubt}, and row {gap} is not read as data, so {{row}} is in doubt for the rows below; "
            "fill it in and exclude it with `valid`, or name the curve files by a column"
        )
    return [f"{doubt}; if a row was deleted or passed over, {{row}} gives the rows below it the wrong files"]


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
