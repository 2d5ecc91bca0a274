"""Arguments that several commands share."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from crashworthy.errors import InputError
from crashworthy.files import read_text
from crashworthy.rpc.endpoint import TRAINER_PORT
from crashworthy_api.models import load_model
from crashworthy_cli.output import warn_of

if TYPE_CHECKING:
    from crashworthy.classifier import Classifier

StudyFile = Annotated[Path, Argument(metavar="STUDY", help="A study file, or its folder.", show_default=False)]
Model = Annotated[str, Argument(help="name (its champion), name@alias or name/version.", show_default=False)]
AnyModel = Annotated[str, Argument(help="name, name@alias, name/version, or an exported folder.", show_default=False)]
Values = Annotated[list[str] | None, Argument(metavar="NAME=VALUE...", help="The design.", show_default=False)]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int, Option(min=0, help="Seed of the random numbers.")]
Workers = Annotated[int | None, Option(help="Solver runs at a time.", show_default=False)]
Gateway = Annotated[str | None, Option(help="Use the gateway at host:port, not a private one.", show_default=False)]
Trainer = Annotated[str, Option(help="The trainer's host:port.", envvar="CRASHWORTHY_TRAINER")]
LOCAL_TRAINER = f"localhost:{TRAINER_PORT}"
Server = Annotated[
    str | None, Option(help="Ask the inference service at host:port.", envvar="CRASHWORTHY_SERVER", show_default=False)
]
Probability = Annotated[
    float | None,
    Option("--min-probability", help="Call crashworthy only from this probability up.", show_default=False),
]
Minima = Annotated[
    list[str] | None,
    Option("--min", metavar="RESPONSE=VALUE", help="Another lower limit; may be repeated.", show_default=False),
]
Maxima = Annotated[
    list[str] | None,
    Option("--max", metavar="RESPONSE=VALUE", help="Another upper limit; may be repeated.", show_default=False),
]
StudyOption = Annotated[
    Path | None, Option("--study", help="By default the file that the model was trained from.", show_default=False)
]


def parse_values(pairs: list[str] | None, choices: Collection[str] | None = None) -> dict[str, Any]:
    """The design that `name=value` pairs give.

    The parameters in `choices` keep their text, and all others must be numbers. If it is not yet known which
    those are, any text that is no number is passed on, for the design space to take or to refuse.
    """
    values: dict[str, Any] = {}
    for pair in pairs or []:
        name, equals, text = pair.rpartition("=")
        if not equals:
            raise InputError(f"{pair!r}: write a parameter as name=value, with no spaces")
        if name in values:
            raise InputError(f"parameter {name!r} is given twice")
        if not text.strip():
            raise InputError(f"parameter {name!r} has no value")
        values[name] = text if name in (choices or ()) else _number(name, text, may_be_name=choices is None)
    return values


def parse_limits(minima: list[str] | None, maxima: list[str] | None) -> dict[str, dict[str, float]] | None:
    """The limits that `--min` and `--max` give."""
    limits: dict[str, dict[str, float]] = {}
    for side, pairs in (("min", minima), ("max", maxima)):
        try:
            values = parse_values(pairs, choices=())
        except InputError as error:
            raise InputError(f"--{side}: {str(error).replace('parameter', 'limit', 1)}") from None
        for name, value in values.items():
            limits.setdefault(name, {})[side] = value
    return limits or None


def _number(name: str, text: str, *, may_be_name: bool) -> float | str:
    from crashworthy.tables.numbers import readings

    found = readings(text)
    if "," in text and len(set(found.values())) > 1:
        raise InputError(f"parameter {name!r}: {text!r} is ambiguous; write decimals with a point")
    if found:
        return found["."] if "." in found else found[","]
    try:
        float(text)  # Python would go on to read "1_5" as 15, and "inf" as a number
    except ValueError:
        if may_be_name:
            return text
    raise InputError(f"parameter {name!r} is {text!r}, not a finite number")


def open_model(model: str) -> "Classifier":
    """An exported folder or file, or else a version in the registry."""
    return load_model(model, on_warning=warn_of)


def read_token(file: Path | None, variable: str) -> str | None:
    """From the file if one is named, and else from the environment variable."""
    return read_text(file, 2**16).strip() if file else os.environ.get(variable, "").strip() or None
