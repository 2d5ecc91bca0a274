"""The rows of a study's table that are runs to learn from, and what to tell the user of the others."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from crashworthy.arrays import Floats, Mask
from crashworthy.criteria import Criterion
from crashworthy.errors import InputError, listing
from crashworthy.space.choices import UNKNOWN
from crashworthy.study import Study
from crashworthy.study.solvers import TableSpec, ValidRows
from crashworthy.study.training import MAX_RUNS
from crashworthy.tables.numbers import Cell, is_blank, is_ditto, is_failure, readings
from crashworthy.tables.reading import beginnings, check_limits, read_table
from crashworthy.tables.table import Table, rows_named
from crashworthy.tables.wild import CERTAIN_FACTOR, WildValue, looks_like_sentinel, two_groups, wild_values

_NEAR_LIMIT = 10.0
"""A value within this factor of its limit has a size that the engineer reckons with; a slip is at least tenfold."""


@dataclass(frozen=True, eq=False)
class TableRuns:
    """A study's table, sorted into runs with results, failed runs, and rows that are left out."""

    whole: Table
    """Every row of data, used or not."""
    table: Table
    """The rows that have all results."""
    designs: Floats
    """With each choice as its index."""
    responses: dict[str, Floats]
    failed: Floats
    """The designs whose run failed or gave a wild value."""
    warnings: list[str]


def columns_of(study: Study, spec: TableSpec) -> list[str]:
    """The names of the columns that the study needs."""
    return [*study.parameters, *_responses(study, spec), *([spec.valid.column] if spec.valid else [])]


def read_runs(study: Study, spec: TableSpec) -> TableRuns:
    """Read the table that `spec` names.

    Raises:
        InputError: The table cannot be read beyond doubt, or no row of it is a usable run.
    """
    path, expected = study.folder / spec.file, columns_of(study, spec)
    whole = read_table(path, expected, sheet=spec.sheet, decimal=spec.decimal, encoding=spec.encoding)
    return _Sorting(study, spec, whole).runs()


def check_trainable(study: Study) -> None:
    """Refuse a table past a limit, such as the runs that a training with no budget takes, before all is read."""
    spec = study.solver
    if not isinstance(spec, TableSpec):
        return
    if study.training.budget:
        check_limits(study.folder / spec.file)
        return
    most, path, expected = MAX_RUNS + study.training.holdout, study.folder / spec.file, columns_of(study, spec)
    for table in beginnings(path, expected, most, sheet=spec.sheet, decimal=spec.decimal, encoding=spec.encoding):
        try:
            designs = _Sorting(study, spec, table).runs().designs
        except InputError:
            continue  # later rows may settle it, and else the whole table's reading reports it
        if study.space.contains(designs).sum() > most:
            raise too_many_runs(study)


def too_many_runs(study: Study) -> InputError:
    return InputError(
        f"{study.source}: the table has more than {MAX_RUNS} rows; give training.budget to pick among them"
    )


def screened(
    table: Table,
    name: str,
    values: Floats,
    limit: Criterion | None,
    designs: Floats | None = None,
    keep: bool = False,
    chosen: Floats | None = None,
    keep_failing: bool = False,
) -> tuple[Mask, list[str]]:
    """Which of a column's values are wild and not to be used, and warnings that name every wild one.

    A value that may be true and breaks its limit is always used, since designs would look safer without it.
    `chosen` has a column for each choice, which is 1 in its rows. A choice may be far from the others as a whole.
    With `keep_failing`, only a sentinel is left out of the values that break the limit.

    Raises:
        InputError: So many values are in another unit that it is unclear which are the wrong ones.
    """

    def is_used(wild: WildValue) -> bool:
        value = values[wild.index]
        breaks = limit is None or bool(limit.margin(value) < 0)
        if limit is not None and breaks and not looks_like_sentinel(value):
            # A part that hardly yields in most runs and collapses in one: the limit shows that this size was feared.
            is_collapse = abs(value) > _NEAR_LIMIT**2 * usual and limit.margin(value / _NEAR_LIMIT) >= 0
            if keep_failing or is_collapse:
                return True
        return keep or (not wild.is_certain and (breaks or wild.is_in_cluster))

    groups = [] if chosen is None else [rows for rows in chosen.T == 1 if rows.sum() > 1]
    found = wild_values(values, designs if chosen is None or designs is None else np.hstack([designs, chosen]))
    is_far = np.isin(np.arange(len(values)), [w.index for w in found if not looks_like_sentinel(values[w.index])])
    found = [wild for wild in found if not any(rows[wild.index] and is_far[rows].all() for rows in groups)]
    usual = np.median(np.abs(values)) if found else 0.0
    used, unused = ([wild.index for wild in found if is_used(wild) == choice] for choice in (True, False))
    rest = np.delete(np.arange(len(values)), unused)
    small = None if keep else two_groups(values[rest])
    if small is not None and not _is_by_choice(small, [rows[rest] for rows in groups]):
        one, other = (_with_values(table, values, rest[group][:1]) for group in (small, ~small))
        raise InputError(
            f"{table.source}: {name} falls into two groups that are far from each other, like {one} and {other}; "
            "give all values in one unit, or state `wild_values: keep` for a table of runs that are all true"
        )
    remarks = (
        (unused, "taken for a sentinel or a wrong unit, and left out"),
        (used, "kept, as it may be a true result; correct it if it is not"),
    )
    return np.isin(np.arange(len(values)), unused), [
        f"{table.source}: {name} is far from all others in {_with_values(table, values, rows)}; this is {remark}"
        for rows, remark in remarks
        if rows
    ]


def _is_by_choice(marked: Mask, groups: Sequence[Mask]) -> bool:
    """Whether the marked rows are just those of some choices."""
    return bool(groups) and np.array_equal(
        marked, sum(rows for rows in groups if marked[rows].all()) > np.zeros(len(marked))
    )


def _with_values(table: Table, values: Floats, rows: Iterable[int]) -> str:
    return listing((f"row {table.lines[k]} ({values[k]:.10g})" for k in rows), 20)


def _responses(study: Study, spec: TableSpec) -> dict[str, str]:
    """The columns of results that the requirements bound or that outputs are worked out from, with their units."""
    of_design = {
        *study.parameters,
        *(key for p in study.parameters.values() for own in p.choices.values() for key in own),
    }
    units = {name: "" for name in spec.needs if name not in of_design} | study.response_units
    for name, output in spec.outputs.items():
        # An output that only gives a column another name is in that column's unit.
        if output.of in units and output.scale == 1 and not units[output.of]:
            units[output.of] = study.response_units.get(name, "")
    return {name: unit for name, unit in units.items() if name not in spec.outputs}


class _Sorting:
    def __init__(self, study: Study, spec: TableSpec, whole: Table) -> None:
        self._study, self._spec, self._whole = study, spec, whole
        self._table, self._warnings = whole, list(whole.notes)
        self._units = _responses(study, spec)
        self._choices = {name: list(p.choices) for name, p in study.parameters.items() if p.choices}
        # Worked out before any row is left out, since a ditto mark goes by the row above it.
        self._indices = {
            name: dict(zip(whole.lines, whole.indices(name, choices), strict=True))
            for name, choices in self._choices.items()
        }
        self._failed = [np.empty((0, len(study.parameters)))]

    def runs(self) -> TableRuns:
        for name in columns_of(self._study, self._spec):
            self._whole.column(name)
        if self._spec.valid:
            self._keep_valid(self._spec.valid)
        self._keep_listed_choices()
        self._keep_complete()
        self._keep_plausible_designs()
        self._keep_plausible_responses()
        responses = self._numbers(self._units)
        if responses and (zeros := np.abs(list(responses.values())).max(axis=0) == 0).any():
            self._warn(f"every response is 0 in {self._rows(zeros)}; if those runs failed, exclude them with `valid`")
        return TableRuns(self._whole, self._table, self._designs(), responses, np.vstack(self._failed), self._warnings)

    def _keep_valid(self, valid: ValidRows) -> None:
        cells = self._table.cells(valid.column)
        for k in range(1, len(cells)):
            cells[k] = cells[k - 1] if is_ditto(str(cells[k])) else cells[k]
        is_valid = {cell: _same(cell, valid.equals) for cell in cells}
        invalid = np.array([not is_valid[cell] for cell in cells])
        if invalid.all():
            found = listing(is_valid, most=10)
            raise InputError(
                f"{self._table.source}: no row has {valid.column} = {valid.equals}; the column holds {found}"
            )
        if invalid.any():
            self._warn(f"{_left_out(invalid)}, as {valid.column} is not {valid.equals}: {self._rows(invalid)}")
        self._leave_out(invalid)

    def _keep_listed_choices(self) -> None:
        for name, choices in self._choices.items():
            indices = self._chosen(self._table, name)
            if (empty := np.isnan(indices)).any():
                self._warn(f"{_left_out(empty)}, as {name} is empty: {self._rows(empty)}")
            if (other := indices == UNKNOWN).any():
                found = listing(
                    dict.fromkeys(repr(str(c).strip()) for c in compress(self._table.cells(name), other)), 10
                )
                self._warn(
                    f"{_left_out(other)}, as {name} is {found} and the study lists only {listing(choices, 10)}: "
                    f"{self._rows(other)}"
                )
            self._leave_out(empty | other)
            if missing := [choice for k, choice in enumerate(choices) if k not in indices]:
                self._warn(f"no row has {name} = {listing(missing, 10)}")

    def _chosen(self, table: Table, name: str) -> Floats:
        return np.array([self._indices[name][line] for line in table.lines])

    def _keep_complete(self) -> None:
        failed, empty = np.zeros((2, len(self._table)), dtype=bool)
        marks: dict[str, None] = {}
        for name in self._units:
            cells = self._table.cells(name)
            for k in np.flatnonzero(np.isnan(self._table.readable_numbers(self._table.column(name)))):
                if _says_failed(text := str(cells[k]).strip()):
                    failed[k], marks[text] = True, None
                empty[k] |= is_blank(text)
        if (failed | empty).all():
            raise InputError(
                f"{self._table.source}: no row has a number for all of {listing(self._units)}; "
                "a formula needs its value saved with it"
            )
        if failed.any():
            self._warn(f"the run failed, as a response is {listing(marks, 5)}, in {self._rows(failed)}")
            self._note_failures(failed)
        if (empty := empty & ~failed).any():
            self._warn(f"{_left_out(empty)}, as a response is empty: {self._rows(empty)}")
        self._leave_out(failed | empty)

    def _keep_plausible_designs(self) -> None:
        """A wild parameter within its range may be a true design, so only a slip by a thousand is left out there."""
        unused = np.zeros(len(self._table), dtype=bool)
        for (name, parameter), values in zip(self._study.parameters.items(), self._designs().T, strict=True):
            if parameter.choices:
                continue
            bounds = (
                (min(parameter.values), max(parameter.values)) if parameter.values else (parameter.min, parameter.max)
            )
            within = Criterion(name, *bounds).margin(values) >= 0
            sizes, usual = np.abs(values), np.median(np.abs(values))
            is_slip = (sizes > 0) & ((sizes / CERTAIN_FACTOR > usual) | (sizes < usual / CERTAIN_FACTOR))
            rows = [wild.index for wild in wild_values(values) if is_slip[wild.index] or not within[wild.index]]
            # A few values at a multiple of the range are named as well; many are runs that the study leaves aside.
            ends = np.abs(values[within]) if within.any() else sizes
            is_off = ~within & ((sizes / 4 > ends.max()) | (sizes < ends.min() / 4))
            rows = sorted({*rows, *(np.flatnonzero(is_off).tolist() if 10 * (~within).sum() <= len(values) else ())})
            if rows and self._spec.wild_values != "keep":
                place = "" if within[rows].any() else ", and outside the parameters' ranges"
                self._warn(
                    f"{name} is far from all others in {_with_values(self._table, values, rows)}{place}; "
                    "this is taken for a sentinel or a wrong unit, and left out"
                )
                unused[rows] = True
        self._leave_out(unused)

    def _keep_plausible_responses(self) -> None:
        limits = {criterion.name: criterion for criterion in self._study.requirements.criteria()}
        designs, keep = self._designs(), self._spec.wild_values == "keep"
        is_choice = np.isin(list(self._study.parameters), list(self._choices))
        chosen = np.hstack([designs[:, :0], *(column[:, None] == np.unique(column) for column in designs.T[is_choice])])
        unused = np.zeros(len(self._table), dtype=bool)
        for name, values in self._numbers(self._units).items():
            wild, warnings = screened(self._table, name, values, limits.get(name), designs[:, ~is_choice], keep, chosen)
            unused |= wild
            self._warnings += warnings
        self._note_failures(unused)
        self._leave_out(unused)

    def _numbers(self, units: Mapping[str, str]) -> dict[str, Floats]:
        return {name: self._table.numbers(name, unit) for name, unit in units.items()}

    def _designs(self) -> Floats:
        table, parameters = self._table, self._study.parameters.items()
        return np.column_stack(
            [self._chosen(table, n) if p.choices else table.numbers(n, p.unit) for n, p in parameters]
        )

    def _note_failures(self, rows: Mask) -> None:
        if rows.any():
            table = self._table.select(rows.tolist())
            designs = np.column_stack(
                [
                    self._chosen(table, name) if name in self._choices else table.readable_numbers(table.column(name))
                    for name in self._study.parameters
                ]
            )
            self._failed.append(designs[np.isfinite(designs).all(axis=1)])

    def _leave_out(self, rows: Mask) -> None:
        if rows.all():
            raise InputError(f"{self._warnings[-1]}; no row remains")
        if rows.any():
            self._table = self._table.select((~rows).tolist())

    def _rows(self, marked: Mask) -> str:
        return rows_named(np.array(self._table.lines)[marked].tolist())

    def _warn(self, text: str) -> None:
        self._warnings.append(f"{self._table.source}: {text}")


def _says_failed(text: str) -> bool:
    """Any word in a response's place says so. A cell with a digit may be a mistyped number, and is an error."""
    return is_failure(text) or not (is_blank(text) or is_ditto(text) or re.search(r"\d", text))


def _same(cell: Cell, wanted: str) -> bool:
    numbers = {cell} if isinstance(cell, float) else set(readings(cell).values())
    return bool(numbers & set(readings(wanted).values())) or str(cell).strip().casefold() == wanted.strip().casefold()


def _left_out(rows: Mask) -> str:
    return "1 row is left out" if rows.sum() == 1 else f"{rows.sum()} rows are left out"
