"""Find the table in a text file or workbook."""

import csv
import io
import math
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from crashworthy.errors import InputError, suggest
from crashworthy.files import decode, read_bytes
from crashworthy.tables.numbers import is_blank, readings
from crashworthy.tables.table import Cell, Table, matches, split_unit

MAX_BYTES = 256 * 2**20
MAX_ROWS = 2_000_000
MAX_COLUMNS = 5000
_ROWS_ABOVE_HEADER = 100
_SEPARATORS = (",", ";", "\t", "|", " ")
_SUMMARIES = {"total", "sum", "mean", "average", "summe", "gesamt", "mittelwert", "moyenne"}
_UNIT = re.compile(r"\[.*\]|\(.*\)|[kMGmcµn]?(m|g|N|Pa|J|s|t|Nm|W|Hz)([/*·]\w+|\^?[23²³])*|-|deg|rad|°C?|%")


@dataclass(frozen=True)
class _Layout:
    """One way to read the file: a separator of a text, or a sheet of a workbook."""

    source: str
    separator: str
    rows: Callable[[], Iterator[list[Cell]]]


def read_table(
    path: Path,
    expected: Sequence[str] = (),
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """The table whose header has the most of the `expected` names; titles and empty rows are passed over."""
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be a point or a comma, not {decimal!r}")
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old or encrypted Excel file; save it as xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        layouts = _sheets(data, path, sheet)
    else:
        layouts = _separations(decode(data, path, encoding), path)
    ranked = [(_find_header(layout, expected), layout) for layout in layouts]
    (rank, line), layout = max(ranked, key=lambda entry: entry[0][0])
    if not line:
        raise InputError(f"{path}: is empty")
    rivals = [other.source for (score, _), other in ranked if score[0] == rank[0] and not other.separator]
    if rank[0] and len(rivals) > 1:
        raise InputError(f"{' and '.join(rivals)} have the same columns; choose one with `sheet`")
    try:
        return _table(layout, line, expected, decimal)
    except csv.Error as error:
        raise InputError(f"{path}: is not valid CSV: {error}; is a quotation mark left open?") from error


def _separations(text: str, path: Path) -> list[_Layout]:
    def rows(separator: str) -> Iterator[list[Cell]]:
        lines: Iterator[str] = io.StringIO(text)
        if separator == " ":
            lines = (line.strip().lstrip("# ") for line in lines)
        # Padding after a closing quote is common; a quote that never closes would swallow the rows below.
        strict = text.count('"') % 2 == 1
        for row in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict):
            yield list(row)

    return [_Layout(str(path), separator, partial(rows, separator)) for separator in _SEPARATORS]


def _sheets(data: bytes, path: Path, sheet: str | None) -> list[_Layout]:
    from openpyxl import load_workbook

    def rows(name: str) -> Iterator[list[Cell]]:
        book[name].reset_dimensions()  # some writers state a wrong size
        try:
            for row in book[name].iter_rows(values_only=True):
                yield [float(v) if type(v) in (int, float) else "" if v is None else str(v) for v in row]
        except (SyntaxError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: sheet {name!r} is damaged: {error}") from error

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > 2 * MAX_BYTES:
            raise ValueError(f"it unpacks to more than {2 * MAX_BYTES >> 20} MiB")
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(f"{path}: cannot be read as an xlsx workbook: {error}") from error
    names = [page.title for page in book.worksheets]
    if sheet is not None and sheet not in names:
        raise InputError(f"{path}: no sheet {sheet!r}; {suggest(sheet, names)}")
    return [_Layout(f"{path}[{name}]", "", partial(rows, name)) for name in ([sheet] if sheet else names)]


def _find_header(layout: _Layout, expected: Sequence[str]) -> tuple[tuple[int, ...], int]:
    """The best header row's rank and number. Expected names count first, then numbers below it."""
    head: list[tuple[int, list[Cell]]] = []
    try:
        for line, row in enumerate(islice(layout.rows(), _ROWS_ABOVE_HEADER), start=1):
            if _filled(row):
                head.append((line, row[:MAX_COLUMNS]))
    except csv.Error:
        pass  # a wrong separator misreads quotes; with the right one the fault is reported later
    numeric = [sum(_is_number(cell) for cell in row) for _, row in head]
    best: tuple[tuple[int, ...], int] = ((0,), 0)
    for k, (line, row) in enumerate(head):
        if best[1] and numeric[k] == _filled(row):
            continue
        header = [str(cell) for cell in row]
        named = sum(bool(matches(header, name)) for name in expected) if k < 30 or not numeric[k] else 0
        words = _filled(row) - numeric[k]
        # A header stands right above the numbers, or above a row of units; a title does not.
        below = k + 1 + (k + 1 < len(head) and _are_units(head[k + 1][1]))
        adjacent = any(numeric[below : below + 1])
        rank = (named, min(words, max(numeric[k + 1 : k + 3], default=0)), -numeric[k], adjacent)
        if rank > best[0]:
            best = (rank, line)
    return best


def _table(layout: _Layout, header_line: int, expected: Sequence[str], decimal: str | None) -> Table:
    numbered = islice(enumerate(layout.rows(), start=1), header_line - 1, None)
    header = tuple(str(cell) for cell in next(numbered)[1])
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{layout.source}: has more than {MAX_COLUMNS} columns")
    units = tuple(split_unit(heading)[1] for heading in header)
    used = [k for name in expected for k in matches(header, name)] or range(len(header))
    rows: list[tuple[Cell, ...]] = []
    lines: list[int] = []
    notes: list[str] = []
    for line, row in numbered:
        if line > MAX_ROWS:
            raise InputError(f"{layout.source}: has more than {MAX_ROWS} rows")
        filled = _filled(row)
        if not filled or tuple(row) == header or _is_comment(row):
            continue
        if layout.separator and _filled(row[len(header) :]):
            hint = "; decimal commas need quotes or another separator" if layout.separator == "," else ""
            raise InputError(f"{layout.source}: row {line} has {len(row)} cells for {len(header)} columns{hint}")
        cells = (*row[: len(header)], *[""] * (len(header) - len(row)))
        if not rows and _are_units([cells[k] for k in used]):
            units = tuple("" if is_blank(str(cell)) else str(cell).strip(" []()") for cell in cells)
            if not any(units[k] for k in used):
                notes.append(f"{layout.source}: row {line} is passed over as a row of empty units")
            continue
        rows.append(cells)
        lines.append(line)
    while len(rows) > 2 and _is_summary(rows[-1], rows[:-1]):
        notes.append(f"{layout.source}: row {lines[-1]} is passed over as a row of totals or means")
        del rows[-1], lines[-1]
    if not rows:
        raise InputError(f"{layout.source}: has no rows below its header in row {header_line}")
    if _is_labelled_summary(rows[-1]):
        notes.append(
            f"{layout.source}: row {lines[-1]} is labelled as a total or mean but is none, so it counts as data"
        )
    return Table(layout.source, header, units, tuple(rows), tuple(lines), layout.separator, decimal, tuple(notes))


def _filled(row: Sequence[Cell]) -> int:
    return sum(isinstance(cell, float) or bool(cell.strip()) for cell in row)


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or bool(readings(cell))


def _is_comment(row: Sequence[Cell]) -> bool:
    return str(row[0]).startswith("# ") and not any(_is_number(cell) for cell in row[1:])


def _is_summary(row: Sequence[Cell], above: Sequence[Sequence[Cell]]) -> bool:
    """Whether a row is labelled as a total or a mean, and each of its numbers really is its column's."""
    if not _is_labelled_summary(row):
        return False
    data = [cells for cells in above if not _is_labelled_summary(cells)]
    numeric = [k for k, cell in enumerate(row) if _is_number(cell)]
    return bool(numeric) and all(_sums_up(row[k], [cells[k] for cells in data]) for k in numeric)


def _is_labelled_summary(row: Sequence[Cell]) -> bool:
    return any(str(cell).strip(" :").casefold() in _SUMMARIES for cell in row)


def _sums_up(cell: Cell, column: Sequence[Cell]) -> bool:
    """Whether the cell is the column's sum or mean, as a spreadsheet would round it."""
    for mark in ".,":
        own, *others = (c if isinstance(c, float) else readings(c).get(mark) for c in (cell, *column))
        values = [value for value in others if value is not None]
        if (
            own is not None
            and values
            and any(math.isclose(own * n, sum(values), rel_tol=0.03) for n in (1, len(values)))
        ):
            return True
    return False


def _are_units(cells: Sequence[Cell]) -> bool:
    return not any(map(_is_number, cells)) and any(_UNIT.fullmatch(str(cell).strip()) for cell in cells)
