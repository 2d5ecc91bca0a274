"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from itertools import chain

from crashworthy.tables.numbers import readings


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """The table as UTF-8. Numbers keep every digit, NaN is an empty cell, and no text can be a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_cell(value) for value in row] for row in chain([header], rows))
    content = text.getvalue()
    # Excel reads UTF-8 only behind a byte-order mark, which other tools would rather not see.
    return content.encode("utf-8" if content.isascii() else "utf-8-sig")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    text = "" if value is None else str(value).replace("\r", "\n")
    formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith("\t")
    return f"'{text}" if formula and not readings(text) else text
