"""Show the curves that a model predicts."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from crashworthy.errors import InputError, RefusedError
from crashworthy_cli.asking import Asked
from crashworthy_cli.options import AnyModel, Json, Maxima, Minima, Probability, Server, Values, parse_limits
from crashworthy_cli.output import design_text, emit, note, say, table

if TYPE_CHECKING:
    from crashworthy.model.curves import Curve, Curves

_SHOWN_POINTS = 9


def curves(
    model: AnyModel,
    values: Values = None,
    out: Annotated[Path | None, Option(help="A CSV file for all points of the curves.", show_default=False)] = None,
    minima: Minima = None,
    maxima: Maxima = None,
    min_probability: Probability = None,
    server: Server = None,
    as_json: Json = False,
) -> None:
    """Predict a design's curves with their 90 % bands, and list the nearest real runs."""
    if out and out.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"--out: the curves are written as CSV; name the file {out.with_suffix('.csv')}")
    asked = Asked(model, server, parse_limits(minima, maxima))
    found = asked.curves(asked.design(values), min_probability)
    if found and out:
        _write(found, out)
    if as_json:
        emit(found.to_dict())
    else:
        asked.show(found.answer)
        for name, curve in found.items():
            _show(name, curve)
        if found.runs:
            _show_runs(found)
    if not found:
        if out:
            raise RefusedError(f"{out} was not written, as {found.why_none}")
        note(f"There is no curve, as {found.why_none}.")


def _write(found: "Curves", out: Path) -> None:
    from crashworthy.files import write_atomically
    from crashworthy.tables.writing import csv_bytes

    rows = (
        [name, *point]
        for name, curve in found.items()
        for point in zip(curve.x.tolist(), curve.y.tolist(), curve.low.tolist(), curve.high.tolist(), strict=True)
    )
    write_atomically(out, csv_bytes(["curve", "x", "y", "low", "high"], rows))


def _show(name: str, curve: "Curve") -> None:
    import numpy as np

    x = np.linspace(curve.x[0], curve.x[-1], _SHOWN_POINTS)
    columns = (np.interp(x, curve.x, values).tolist() for values in (curve.y, curve.low, curve.high))
    titles = (
        f"{title} ({unit})" if unit else title for title, unit in ((curve.x_name, curve.x_unit), (name, curve.unit))
    )
    say()
    table([*titles, "Low", "High"], zip(x.tolist(), *columns, strict=True))


def _show_runs(found: "Curves") -> None:
    rows = (
        [f"{run.id} {run.load_case}".strip(), design_text(run.design), run.result, f"{run.distance:.2f}"]
        for run in found.runs
    )
    say()
    table(["Nearest runs", "Design", "Result", "Distance"], rows)
