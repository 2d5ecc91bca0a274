"""Numbers as spreadsheets of any country spell them."""

import math
import re
import unicodedata
from collections.abc import Iterable

_NO_VALUE = {"", "-", "--", "\u2013", "\u2014", "nan", "na", "n/a", "#n/a", "null", "none"}
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_SPELLINGS = {
    decimal: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}"
    )
    for decimal, group in ((".", ","), (",", "."))
}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None, "\ufeff": None})


def is_blank(cell: str) -> bool:
    """Whether the cell says that there is no value."""
    return cell.strip().casefold() in _NO_VALUE


def readings(cell: str) -> dict[str, float]:
    """The cell's value for each decimal mark under which it is a finite number."""
    text = cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip()
    found = {}
    for decimal, pattern in _SPELLINGS.items():
        if len(text) < 400 and pattern.fullmatch(text):
            digits = re.sub(rf"[^-+\deEdD{decimal}]", "", text).replace(",", ".")
            value = float(digits.lower().replace("d", "e"))
            if math.isfinite(value):
                found[decimal] = value
    return found


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves: 1,5 and 1.234,5 do, and 1,234 does not."""
    marks: set[str] = set()
    for cell in cells:
        # Only a cell with a mark not yet proved, or with grouped digits, can tell anything new.
        if any(mark in cell for mark in {".", ","} - marks) and len(found := readings(cell)) == 1:
            marks |= found.keys()
    return marks
