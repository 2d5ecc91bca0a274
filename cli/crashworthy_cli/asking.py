"""Ask a model: in this process, or through an inference service."""

import sys
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from crashworthy.errors import InputError, RefusedError
from crashworthy.model.reference import pinned
from crashworthy_cli.options import (
    AnyModel,
    Json,
    Maxima,
    Minima,
    Probability,
    Server,
    Values,
    open_model,
    parse_limits,
    parse_values,
)
from crashworthy_cli.output import design_text, emit, extent_text, note, say, table, verdict, warn

if TYPE_CHECKING:
    from crashworthy.criteria import Criterion
    from crashworthy.model.answers import Answer, Response
    from crashworthy.model.info import ModelInfo
    from crashworthy.model.limits import Limits


class Asked:
    """The same questions for a model here and a model behind a server."""

    def __init__(self, model: str, server: str | None, limits: "Limits | None" = None) -> None:
        from crashworthy.model.limits import CERTIFICATE, replaced

        if server:
            from crashworthy.client import Client

            client = Client(server)
            self.card = client.describe(model)
            model = pinned(model, self.card.version)
            self.check = partial(client.check, model, limits=limits)
            self.check_many = partial(client.check_many, model, limits=limits)
            self.nearest = partial(client.nearest, model, limits=limits)
            self.intervals = partial(client.intervals, model, limits=limits)
            self.curves, self.margins = partial(client.curves, model, limits=limits), partial(client.margins, model)
        else:
            from crashworthy.classifier import search

            own = open_model(model)
            self.card, classifier = own.card, own.with_limits(limits)
            self.check, self.check_many = partial(classifier.check), partial(classifier.check_many)
            self.nearest, self.intervals = (partial(search.nearest, classifier), partial(search.intervals, classifier))
            self.curves, self.margins = partial(classifier.curves), partial(classifier.margins)
        self.requirements = replaced(self.card.requirements, limits or {})
        if CERTIFICATE in self.card.metrics and self.requirements != self.card.requirements:
            warn([f"the certificate of {self.card.label} is for its own limits, and does not cover these"])

    def design(self, values: list[str] | None) -> dict[str, Any]:
        return parse_values(values, self.card.space.choices)

    def show(self, answer: "Answer") -> None:
        say(
            verdict(answer.verdict),
            f"with probability {answer.probability:.3f} of passing ({answer.model}/{answer.version})",
        )
        if not answer.margins:
            say(_why_outside(self.card, answer.governing))
            return
        try:
            responses = answer.responses
        except RefusedError:  # the model or the server is of an earlier release
            responses = {}
        header = ["Requirement", "Margin", *["Predicted", "90 % interval"] * bool(responses), ""]
        table(header, (_row(requirement, answer, responses) for requirement in self.requirements))


def _row(requirement: "Criterion", answer: "Answer", responses: Mapping[str, "Response"]) -> list[object]:
    predicted: list[object] = ["not reached", ""] if responses else []
    if response := responses.get(requirement.name):
        predicted = [response.value, extent_text((response.low, response.high))]
    return [
        str(requirement),
        answer.margins[requirement.name],
        *predicted,
        "governs" * (requirement.name == answer.governing),
    ]


def _why_outside(card: "ModelInfo", governing: str) -> str:
    from crashworthy.model.answers import FAR_FROM_ROWS

    if outside := next((p for p in card.parameters if p.name == governing), None):
        if outside.choices:
            return f"The model knows {outside.name} only as {extent_text(outside.choices)}."
        return f"The model knows {outside.name} from {outside.min:g} to {outside.max:g} {outside.unit}".strip() + "."
    if governing in card.rules:
        return f"The design breaks the rule {governing}, so it cannot be built."
    case, _, cause = governing.rpartition(".")
    where = f" in the load case {case}" if case else ""
    if cause == FAR_FROM_ROWS:
        return f"The table that the model learned from has no rows near this design{where}."
    return f"The solver is known to fail here{where}."


def check(
    model: AnyModel,
    values: Values = None,
    file: Annotated[
        Path | None, Option(help="A CSV, TSV or xlsx file with a design a row.", show_default=False)
    ] = None,
    out: Annotated[Path | None, Option(help="The CSV file to write; by default stdout.", show_default=False)] = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet.", show_default=False)] = None,
    decimal: Annotated[
        str | None, Option(help="The file's decimal mark, . or , if it is ambiguous.", show_default=False)
    ] = None,
    responses: Annotated[bool, Option("--responses", help="With --json, add each response and its interval.")] = False,
    minima: Minima = None,
    maxima: Maxima = None,
    min_probability: Probability = None,
    server: Server = None,
    as_json: Json = False,
) -> None:
    """Is this design crashworthy? Or every design in a file?"""
    if (file and values) or (out and not file):
        raise InputError("give a design as name=value, or --file with --out")
    if file and responses:
        raise InputError("--responses is for one design; for many, use `check_many(..., responses=True)` in Python")
    if file and as_json and not out:
        raise InputError("with --json, the verdicts need a file of their own: give --out")
    if out and out.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"--out: the verdicts are written as CSV; name the file {out.with_suffix('.csv')}")
    if file:
        from crashworthy.tables.reading import check_limits

        check_limits(file)
    asked = Asked(model, server, parse_limits(minima, maxima))
    if not file:
        answer = asked.check(asked.design(values), min_probability, responses=responses)
        (emit if as_json else asked.show)(answer)
        return
    from crashworthy.files import write_atomically
    from crashworthy.tables.checking import check_table

    content, counts, warnings = check_table(
        file, asked.card, lambda designs: asked.check_many(designs, min_probability), sheet, decimal
    )
    warn(warnings)
    if out:
        write_atomically(out, content)
    else:
        sys.stdout.buffer.write(content)
    if as_json:
        emit(
            {
                "model": asked.card.name,
                "version": asked.card.version,
                "rows": counts.total(),
                "verdicts": counts,
                "out": out,
                "warnings": warnings,
            }
        )
    else:
        note(f"{counts.total()} designs: " + ", ".join(f"{count} {word}" for word, count in sorted(counts.items())))


def nearest(
    model: AnyModel,
    values: Values = None,
    fix: Annotated[
        list[str] | None, Option(help="A parameter that must keep its value; may be repeated.", show_default=False)
    ] = None,
    minima: Minima = None,
    maxima: Maxima = None,
    min_probability: Probability = None,
    server: Server = None,
    as_json: Json = False,
) -> None:
    """Find the closest crashworthy design."""
    asked = Asked(model, server, parse_limits(minima, maxima))
    found = asked.nearest(asked.design(values), fix or (), min_probability)
    if as_json:
        emit(found)
    else:
        say(design_text(found.design))
        asked.show(found.answer)


def intervals(
    model: AnyModel,
    values: Values = None,
    minima: Minima = None,
    maxima: Maxima = None,
    min_probability: Probability = None,
    server: Server = None,
    as_json: Json = False,
) -> None:
    """Find each parameter's crashworthy ranges or names while the others stay."""
    asked = Asked(model, server, parse_limits(minima, maxima))
    found = asked.intervals(asked.design(values), min_probability)
    if as_json:
        emit({"intervals": found})
    else:
        rows = (
            [name, ", ".join(part if isinstance(part, str) else extent_text(part, 5) for part in good) or "nowhere"]
            for name, good in found.items()
        )
        table(["Parameter", "Crashworthy"], rows)


def margins(model: AnyModel, values: Values = None, server: Server = None, as_json: Json = False) -> None:
    """Show each requirement's margin, its deviation and its gradient."""
    asked = Asked(model, server)
    found = asked.margins(asked.design(values))
    if as_json:
        emit(found)
        return
    rows = zip(found.requirements, found.values, found.deviations, *found.gradients.T, strict=True)
    table(["Requirement", "Margin", "Deviation", *(f"d/d {name}" for name in found.parameters)], rows)
    if not found.in_domain:
        note("warning: the design is out of the model's domain")
