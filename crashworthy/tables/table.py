"""A table of text cells whose columns are found by name and read as numbers."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.errors import InputError, listing
from crashworthy.tables.numbers import decimal_marks, is_blank, readings

Cell = str | float
_WITH_UNIT = re.compile(r"(.+?)\s*(?:\[(.*)\]|\((.*)\)|(?:/|,| in )\s*(\S+))")


def fold(text: str) -> str:
    """A name without what people vary: case, spacing, underscores and the form of accents."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("\u200b", "").replace("\ufeff", "")
    return re.sub(r"[\s_-]+", " ", plain.lstrip("#*' ")).strip()


def split_unit(heading: str) -> tuple[str, str]:
    """Name and unit of `t1 [mm]`, `t1 (mm)`, `t1 / mm` or `t1 in mm`."""
    heading = " ".join(heading.split())
    match = _WITH_UNIT.fullmatch(heading) if len(heading) < 200 else None
    return (match[1], (match[2] or match[3] or match[4] or "").strip()) if match else (heading, "")


def matches(header: Sequence[str], name: str) -> list[int]:
    """The columns that bear a name, by the strictest rule under which any does."""
    for spelled, wanted in (
        ([heading.strip() for heading in header], name),
        ([fold(heading) for heading in header], fold(name)),
        ([fold(split_unit(heading)[0]) for heading in header], fold(name)),
    ):
        if found := [k for k, heading in enumerate(spelled) if heading == wanted]:
            return found
    return []


def _same_unit(one: str, other: str) -> bool:
    """Letter case is passed over, but for milli and mega as in mJ and MJ."""
    return fold(one) == fold(other) and not (
        {one[0], other[0]} == {"m", "M"} and one[1:] == other[1:] and one[1:2].isupper()
    )


@dataclass(frozen=True)
class Table:
    """`lines` are the rows' numbers as a spreadsheet shows them. Cells are text, or a workbook's numbers."""

    source: str
    header: tuple[str, ...]
    units: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    lines: tuple[int, ...]
    separator: str = ","
    decimal: str | None = None
    notes: tuple[str, ...] = ()
    """On rows of which it was not certain whether they are data."""

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: str) -> int:
        found = matches(self.header, name)
        if not found:
            raise InputError(f"{self.source}: no column {name!r}; it has {listing(filter(None, self.header))}")
        if len(found) > 1:
            places = listing(k + 1 for k in found)
            raise InputError(f"{self.source}: columns {places} are all named {name!r}; rename all but one")
        return found[0]

    def cells(self, name: str) -> list[Cell]:
        column = self.column(name)
        return [row[column] for row in self.rows]

    def select(self, keep: Sequence[bool]) -> "Table":
        """Only the marked rows."""
        rows = tuple(row for row, kept in zip(self.rows, keep, strict=True) if kept)
        lines = tuple(line for line, kept in zip(self.lines, keep, strict=True) if kept)
        return replace(self, rows=rows, lines=lines, decimal=self.decimal_mark)

    def numbers(self, name: str, unit: str = "", *, blanks: bool = False) -> Floats:
        """A column's values. With `blanks`, an empty cell is NaN. Units are compared, never converted."""
        column = self.column(name)
        stated = self.units[column]
        # In a name such as `F/m` that is the whole heading, the last part is no unit.
        in_name = fold(self.header[column]) == fold(name) and stated == split_unit(self.header[column])[1]
        if unit and stated and not in_name and not _same_unit(stated, unit):
            raise InputError(f"{self.source}: column {name!r} is in {stated}, but {unit} is expected")
        values = np.empty(len(self))
        cause, bad = "", []
        for k, row in enumerate(self.rows):
            try:
                values[k] = self._number(row[column], blanks)
            except ValueError as error:
                cause = cause or str(error)
                bad.append(self.lines[k])
        if bad:
            rest = f"; see also {'rows' if bad[2:] else 'row'} {listing(bad[1:], 10)}" if bad[1:] else ""
            raise InputError(f"{self.source}: row {bad[0]}, column {self.header[column].strip()!r}: {cause}{rest}")
        return values

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that was stated or that the cells prove; None if it stays open."""
        if self.decimal:
            return self.decimal
        marks = decimal_marks(cell for row in self.rows for cell in row if isinstance(cell, str))
        return marks.pop() if len(marks) == 1 else None

    def _number(self, cell: Cell, blanks: bool) -> float:
        if isinstance(cell, float):
            return cell
        found = readings(cell)
        if len(set(found.values())) == 1:
            return found.popitem()[1]
        if found:
            # Where semicolons separate the cells, a point may well group thousands.
            mark = self.decimal_mark or ("." if "." in cell and self.separator != ";" else None)
            if mark:
                return found[mark]
            either = " or ".join(f"{value:g}" for value in sorted(found.values()))
            raise ValueError(f"{cell.strip()!r} could be {either}; state the decimal mark with `decimal`")
        if not is_blank(cell):
            raise ValueError(f"{cell.strip()[:60]!r} is not a number")
        if not blanks:
            raise ValueError("has no value")
        return np.nan
