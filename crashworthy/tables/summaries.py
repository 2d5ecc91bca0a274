"""Recognise rows of totals, means and other statistics, by their labels and by their numbers."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.tables.numbers import Cell, is_filled, is_number
from crashworthy.tables.table import Table, fold, rows_named

_LABELS = {
    "mean": r"mean|average|avg|ave|mittel(wert)?|mw|durchschnitt|moyenne|media|promedio|ø|μ",
    "sum": r"(grand |sub ?)?totale?|sum|summe|gesamt|somme|suma",
    "min": r"min(imum)?|lowest|smallest|lower",
    "max": r"max(imum)?|highest|largest|upper",
    "median": r"median|50 ?%",
    "quartile": r"[27]5 ?%",
    "other": r"sem|skew(ness)?|kurt(osis)?",
    "std": r"std?\.? ?(dev\w*)?(\.[sp])?|sd|standard ?(deviation|abweichung|error)|stabw\w*|sigma|\u03c3|écart type",
    "variance": r"var|variance|varianz",
    "cov": r"cov|cv",
    "range": r"range|spread|spannweite",
    "count": r"count|n|anzahl",
    "limit": r"(upper |lower )?(limit|bound)s?|requirement|target|grenzwert",
}
_LABEL = re.compile(
    r"(?:(?:column|overall|sample) )?(?:{})(?:\.|s| values?| of .*| ?\(.*\))?[ :=]*".format(
        "|".join(f"(?P<{kind}>{words})" for kind, words in _LABELS.items())
    )
)
_BAND = re.compile(r"(.+?) ?[-+± ] ?[1-6]? ?[*x]? ?(?:sigma|\u03c3|std|sd|s)")
_PERCENTILE = re.compile(r"[\d.]+ ?%|[pq]\d\d?|.*(?:percent|quant|quart)il.*")
_PERCENTILES = (1, 2.5, 5, 10, 25, 75, 90, 95, 97.5, 99)
_STATISTICS: dict[str, Callable[[Floats], list[float]]] = {
    "mean": lambda v: [v.mean()],
    "sum": lambda v: [v.sum()],
    "min": lambda v: [v.min()],
    "max": lambda v: [v.max()],
    "median": lambda v: [float(np.median(v))],
    "quartile": lambda v: list(np.percentile(v, _PERCENTILES)),
    "band": lambda v: [v.mean() + n * v.std(ddof=d) for n in (-6, -3, -2, -1, 1, 2, 3, 6) for d in (0, 1)],
    "std": lambda v: [v.std(ddof=1), v.std(), v.std(ddof=1) / len(v) ** 0.5],
    "variance": lambda v: [v.var(ddof=1), v.var()],
    "cov": lambda v: [scale * v.std(ddof=d) / (abs(v.mean()) or 1) for scale in (1, 100) for d in (0, 1)],
    "range": lambda v: [np.ptp(v)],
    "count": lambda v: [len(v)],
}
_MOST_ROWS = 12
"""Of statistics in one block. pandas' `describe` writes eight."""
_LABELLED_TOLERANCE = 0.03
"""A labelled statistic may be this far off, as when it was rounded by hand."""
_MOST_ADDED = 100
"""A labelled statistic is still known after so many runs were added below the range of its formula."""
_UNNAMED = 0.005
"""How often a run has no name in a table whose other runs all have one; a guess."""
_COARSE = 10
"""A column that spans fewer half digits than this, such as 1 to 5, cannot show a rounded statistic; a judgement."""
_SPREAD = 6
"""Median deviations that a column's bulk spans: 95 % of a normal one, and more than all of an even one."""
_ARITHMETIC = 1e-12
_LAST_STEP = 2.01  # of the largest other step, so that a sweep may double; a total lies further off
_SURE, _SUSPECT = 0.01, 0.05
"""Rows without a label are passed over, or named in a warning, if a run would match so well less often than this."""


def is_summary_label(cell: Cell) -> bool:
    return bool(_kind(cell))


def without_summaries(table: Table, used: Sequence[int]) -> Table:
    """The table less its rows of statistics, with a note on each. With no `used` columns, only labels count."""
    labels = _labels(table, used)
    if not labels and not used:
        return table
    columns = list(used) or list(range(len(table.header)))
    values = np.column_stack([table.readable_numbers(k) for k in columns])
    rows = _Rows(table, columns, values)
    data = [k for k in range(len(table)) if k not in labels]
    with np.errstate(all="ignore"):  # a sentinel such as 1e308 overflows, and then matches nothing
        # `Mean steel` may be a subtotal, and `min mass` a design, so only the numbers decide.
        hints = _hints(table, used[0]) if used and used[0] else {}
        summaries = rows.matching(hints | labels, [k for k in data if k not in hints], exactly=True) & hints.keys()
        labels |= {k: hints[k] for k in summaries}
        data = [k for k in data if k not in summaries]
        unlabelled, suspects = rows.by_numbers(data) if used else ([], [])
        summaries |= {*unlabelled, *rows.by_label(labels, [k for k in data if k not in unlabelled])}
    doubtful = [k for k, kind in labels.items() if k not in summaries and kind != "count"]  # N follows test M
    notes = list(table.notes)
    for found, remark in (
        (summaries, "passed over as totals, means or other statistics"),
        (doubtful, "read as data, since the numbers are not the statistic that the label names"),
        (suspects, "read as data, though the numbers equal a statistic of the other rows; delete what is no run"),
    ):
        if lines := [table.lines[k] for k in sorted(found)]:
            notes.append(f"{table.source}: {rows_named(lines)} {'are' if lines[1:] else 'is'} {remark}")
    kept = [k for k in range(len(table)) if k not in summaries]
    return replace(
        table, rows=tuple(table.rows[k] for k in kept), lines=tuple(table.lines[k] for k in kept), notes=tuple(notes)
    )


def _kind(cell: Cell) -> str:
    if isinstance(cell, float) or len(cell) > 40 or cell[-1:].isdigit():
        return ""
    found = _LABEL.fullmatch(fold(cell))
    return next(kind for kind in _LABELS if found[kind]) if found else ""


def _labels(table: Table, used: Sequence[int]) -> dict[int, str]:
    """The statistic that each labelled row names. A word that stands in many rows is a category, and no label."""
    start = 0 if used else max(len(table) - _MOST_ROWS, 0)
    rows, labels = table.rows[start:], dict[int, str]()
    for column in (k for k, cell in enumerate(rows[-1]) if k < 3 or not is_number(cell)):
        counts = Counter(row[column] for row in rows)
        kinds = {cell: kind for cell, n in counts.items() if n <= max(1, len(rows) // 3) and (kind := _kind(cell))}
        if used and column > used[0]:  # further right stand remarks, in which `max` or `limit` may be said of a run
            kinds = {cell: kind for cell, kind in kinds.items() if kind in ("mean", "sum", "std")}
        labels |= {k: kinds[row[column]] for k, row in enumerate(rows, start) if row[column] in kinds}
    return labels if len(labels) < len(table) else {}


def _hints(table: Table, columns: int) -> dict[int, str]:
    """The statistic that a part of a name suggests, as in `DP600 Average`, `mean + 3 sigma` or `95%`."""

    def kind_in(name: str) -> str:
        words = name.split() or [""]
        if (band := _BAND.fullmatch(name)) and _kind(band[1]) == "mean":
            return "band"
        return "quartile" if _PERCENTILE.fullmatch(name) else _kind(words[0]) or _kind(words[-1])

    hints: dict[int, str] = {}
    for column in range(columns):
        names = [row[column] for row in table.rows]
        texts = (name for name in set(names) if isinstance(name, str) and len(name) < 60 and not name.isdecimal())
        kinds = {name: kind for name in texts if (kind := kind_in(fold(name)))}
        found = {k: kinds[name] for k, name in enumerate(names) if name in kinds}
        hints |= found if 2 * len(found) < len(table) else {}
    return hints


class _Statistics:
    """Of each column of some rows, computed when first asked for."""

    def __init__(self, values: Floats) -> None:
        self.columns = [column[np.isfinite(column)] for column in values.T]
        self._known: dict[tuple[str, int], Floats] = {}

    def miss(self, kind: str, column: int, value: float) -> float:
        """How far a value is from this statistic of the column."""
        if kind not in _STATISTICS or len(self.columns[column]) < 2:
            return np.inf
        if (kind, column) not in self._known:
            self._known[kind, column] = np.array(_STATISTICS[kind](self.columns[column]))
        return float(np.abs(self._known[kind, column] - value).min())

    @cached_property
    def resolutions(self) -> list[float]:
        return [min(map(_half_digit, column[:50]), default=0.0) for column in self.columns]

    @cached_property
    def spreads(self) -> list[float]:
        """The stretch in which a run may be expected. One far value widens the range, but not this."""
        deviations = (np.median(np.abs(v - np.median(v))) if len(v) else 0.0 for v in self.columns)
        return [
            min(np.ptp(values), _SPREAD * max(deviation, resolution)) if len(values) else 0.0
            for values, deviation, resolution in zip(self.columns, deviations, self.resolutions, strict=True)
        ]

    def is_level(self, column: int, value: float) -> bool:
        """Whether the value is one of a plan's few levels. Read as a rounded number, it would match any statistic."""
        values = self.columns[column]
        return value in values and np.ptp(values) < _COARSE * min(self.resolutions[column], _half_digit(value))

    def chance(self, kind: str, column: int, value: float) -> float:
        """How often a true run would come as near to the statistic as this value does."""
        values = self.columns[column]
        width = 2 * max(self.miss(kind, column, value), min(self.resolutions[column], _half_digit(value)))
        width *= len(self._known[kind, column])  # it could have matched any of the statistic's forms
        if not values.min() <= value <= values.max():
            return min(width / max(self.spreads[column], abs(value)), 1.0)
        # The centre and the corners of a planned design of experiments are means and extremes by construction.
        if kind == "mean" and abs(value - (values.min() + values.max()) / 2) > width:
            return min(width / np.ptp(values), 1.0)
        if kind in ("quartile", "band") and len(np.unique(values)) > len(values) / 2 + 1 and value not in values:
            return min(width / self.spreads[column], 1.0)
        if kind in ("min", "max") and len(np.unique(values)) > len(values) / 2 + 1:
            return float(np.mean(values == value)) or 1.0
        return 1.0


def _half_digit(value: float) -> float:
    """The most that rounding to the digits shown can have changed a value."""
    digits, _, exponent = f"{value:.12g}".partition("e")
    return 0.5000001 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def _are_round(row: Floats) -> bool:
    """Whether all values are such as people choose for bounds, like 60, 0.75 or 125. A run's results are not."""
    return all(any(float(f"{v:.2g}") == v for v in (value, 2 * value)) for value in row[np.isfinite(row)])


def _is_sweep(column: Floats) -> bool:
    """Whether it rises or falls steadily to its very ends. Such rows match statistics in all columns at once."""
    steps = np.diff(column) * np.sign(column[-1:] - column[:1])
    return len(steps) > 3 and bool((steps > 0).all() and max(steps[0], steps[-1]) <= _LAST_STEP * steps[1:-1].max())


class _Rows:
    def __init__(self, table: Table, columns: list[int], values: Floats) -> None:
        self._table, self._columns, self._values = table, columns, values

    def matching(self, labels: dict[int, str], data: list[int], exactly: bool = False) -> set[int]:
        """The labelled rows that are statistics of all data, or of the rows since the last such row."""
        whole, found = _Statistics(self._values[data]), set[int]()
        group, start = whole, 0
        for k, kind in sorted(labels.items()):
            if k - 1 not in labels:
                group = _Statistics(self._values[start:k])
            start = k + 1
            if any(self._equals(k, kind, of, labelled=not exactly) for of in (whole, group)):
                found.add(k)
        return found

    def by_label(self, labels: dict[int, str], data: list[int]) -> set[int]:
        """The labelled rows that are no runs."""
        whole, found = _Statistics(self._values[data]), self.matching(labels, data)
        found |= {k for k, kind in labels.items() if self._is_no_run(k, kind, whole)}
        found |= {k for k in sorted(labels.keys() - found)[-_MOST_ROWS:] if self._is_out_of_date(k, labels[k], data)}
        if not any(map(_are_round, self._values[data[:20]])):
            bounds = {k for k, kind in labels.items() if kind in ("min", "max") and _are_round(self._values[k])}
            found |= {k for k in bounds if {k - 1, k + 1} & bounds}
        # Beside a true statistic, one that is out of date or of an unknown kind is no run either.
        for k in (*sorted(labels), *sorted(labels, reverse=True)):
            found |= {k} if {k - 1, k + 1} & found and labels[k] != "count" else set()
        return found

    def by_numbers(self, data: list[int]) -> tuple[list[int], list[int]]:
        """The block of statistics at the end or the top of the data, and else the rows that may be one."""
        suspects: list[int] = []
        if any(map(_is_sweep, self._values[data].T)):
            return [], suspects
        # With a single column, chance matches are too frequent for the usual bound.
        sure = _SURE if len(self._columns) > 1 else _SURE / 5
        for order in (data[::-1], data):
            unnamed = next((n for n, k in enumerate(order[:_MOST_ROWS]) if self._is_named_as_run(k, data)), _MOST_ROWS)
            for size in range(min(unnamed, len(order) - 3, len(order) // 2), 0, -1):
                others = _Statistics(self._values[order[size:]])
                chance = _UNNAMED if self._lack_names(order[:size], order[size:]) else 1.0
                for k in order[:size]:
                    if (chance := chance * self._chance(k, others)) == np.inf:
                        break
                if chance < sure:
                    return order[:size], []
                if chance < _SUSPECT:
                    suspects = order[:size]
        return [], suspects

    def _chance(self, k: int, others: _Statistics) -> float:
        """Of a run matching some statistic as well as this row does; infinite if it matches none."""
        row = self._values[k]
        if not np.isfinite(row).any():
            return np.inf
        repeats = (self._values == row).all(axis=1).sum() > 1
        return min(
            (
                1.0 if repeats else float(np.prod([others.chance(kind, j, row[j]) for j in _finite(row)]))
                for kind in _STATISTICS
                if self._equals(k, kind, others, labelled=False)
            ),
            default=np.inf,
        )

    def _equals(self, k: int, kind: str, of: _Statistics, labelled: bool) -> bool:
        row, share = self._values[k], _LABELLED_TOLERANCE if labelled and kind not in ("min", "max") else 0.0
        # An extreme is copied and not computed, so it has no more digits than the data.
        exact = kind in ("min", "max", "count") and not labelled

        def tolerance(j: int) -> float:
            if not labelled and of.is_level(j, row[j]):
                return _ARITHMETIC * abs(row[j])
            return 0 if exact else max(_half_digit(row[j]), share * abs(row[j]))

        return all(of.miss(kind, j, row[j]) <= tolerance(j) for j in _finite(row))

    def _is_out_of_date(self, k: int, kind: str, data: list[int]) -> bool:
        """Whether the row is the statistic of the first runs alone."""
        values, counts = self._values[data], range(max(len(data) - _MOST_ADDED, 3), len(data))
        return len(self._columns) > 1 and any(
            self._equals(k, kind, _Statistics(values[:count]), labelled=False) for count in counts
        )

    def _is_no_run(self, k: int, kind: str, whole: _Statistics) -> bool:
        """Whether a labelled row cannot be a run, whatever its numbers."""
        row = self._values[k]
        numeric = [column for j, column in enumerate(self._columns) if len(whole.columns[j])]
        if any(_kind(self._table.rows[k][column]) for column in numeric):
            return True
        if kind == "limit":
            return _are_round(row) or len(_finite(row)) < len(numeric)
        sizes = [(abs(row[j]), np.abs(whole.columns[j])) for j in _finite(row)]
        is_apart = all(len(others) and not others.min() / 2 <= size <= 1.5 * others.max() for size, others in sizes)
        return is_apart and kind not in ("mean", "median", "min", "max", "count")

    def _lack_names(self, block: list[int], others: list[int]) -> bool:
        rows = self._table.rows
        is_unnamed = 0 not in self._columns and not any(is_filled(rows[k][0]) for k in block)
        return is_unnamed and all(is_filled(rows[k][0]) for k in others)

    def _is_named_as_run(self, k: int, data: list[int]) -> bool:
        """Whether the row's first cell goes on with the names of the others, as in `run 16` or `16`."""
        if 0 in self._columns or len(data) < 3:
            return False
        name, model = (self._table.rows[row][0] for row in (k, data[len(data) // 2]))
        if is_number(name) and is_number(model):
            near = [str(self._table.rows[row][0]) for row in (k - 1, k + 1) if 0 <= row < len(self._table)]
            own = str(name).removesuffix(".0")
            return own.isdecimal() and any(n.removesuffix(".0") in (str(int(own) - 1), str(int(own) + 1)) for n in near)
        return is_filled(name) and _shape(name) == _shape(model)


def _shape(name: Cell) -> str:
    return re.sub(r"\d+|\b[^\W\d]\b", "0", str(name))


def _finite(row: Floats) -> list[int]:
    return [int(j) for j in np.flatnonzero(np.isfinite(row))]
