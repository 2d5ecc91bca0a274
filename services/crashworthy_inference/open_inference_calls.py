"""The calls of the Open Inference Protocol (KServe V2), whether they come by gRPC or by REST.

The input is a tensor for each parameter, or one tensor `design` with a column a parameter in the model's order.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from pydantic import TypeAdapter, ValidationError

from crashworthy import __version__
from crashworthy.errors import InputError, NotFoundError, UnavailableError, listing, suggest
from crashworthy.model.limits import Limits, checked
from crashworthy_inference import tensors
from crashworthy_inference.handlers import Handlers
from crashworthy_inference.tensors import TEXT, Tensor

OUTPUTS = {"verdict": TEXT, "probability": "FP64", "governing": TEXT, "margins": "FP64"}
SERVER = {"name": "crashworthy", "version": __version__, "extensions": ["binary_tensor_data"]}

_QUESTION = ("min_probability", "limits")
"""The request parameters that change a verdict."""
_MISSPELT = 0.85  # difflib's likeness of a name that is a letter or two off
_MOST_PARAMETERS = 1000
_JSON = TypeAdapter[Any](Any)  # unlike the standard library's reader, it bounds the nesting


@dataclass(frozen=True)
class Inferred:
    model: str
    version: str
    outputs: dict[str, Tensor]
    parameters: dict[str, str]


def reference(name: str, version: str) -> str:
    """The protocol's version may be an alias too."""
    return name + ("" if not version else f"/{version}" if version.isdigit() else f"@{version}")


def is_ready(handlers: Handlers, model: str) -> bool:
    try:
        handlers.catalog.get(model)
    except (NotFoundError, UnavailableError):
        return False
    return True


def metadata(handlers: Handlers, model: str) -> dict[str, Any]:
    card = handlers.catalog.get(model).card
    shapes = {"margins": [-1, len(card.requirements)]}
    return {
        "name": card.name,
        "versions": [str(card.version)],
        "platform": "onnx_onnxv1",
        "inputs": [{"name": p.name, "datatype": TEXT if p.choices else "FP64", "shape": [-1]} for p in card.parameters],
        "outputs": [
            {"name": name, "datatype": kind, "shape": shapes.get(name, [-1])} for name, kind in OUTPUTS.items()
        ],
    }


def infer(
    handlers: Handlers,
    model: str,
    inputs: Iterable[tuple[str, Tensor]],
    parameters: Mapping[str, Any],
    wanted: Sequence[str],
) -> Inferred:
    """The `wanted` outputs, or else all.

    Raises:
        InputError: An input or output is unknown, or a parameter that would change the verdict is misspelt.
    """
    classifier, given = handlers.catalog.get(model), dict[str, Tensor]()
    card, ignored = classifier.card, _ignored(parameters)
    for name in (name for name in wanted if name not in OUTPUTS):
        raise InputError(f"unknown output {name[:100]!r}; {suggest(name, OUTPUTS)}")
    for name, tensor in inputs:
        if given.setdefault(name, tensor) is not tensor:
            raise InputError(f"input {name[:100]!r} is given twice")
    designs: Any = tensors.by_parameter(given, card.parameters)
    if list(given) == ["design"] and "design" not in card.space.names:
        handlers.catalog.check_columns(model, classifier)
        designs = tensors.packed(given["design"], card.parameters)
    answers = handlers.check_many(classifier, designs, _min_probability(parameters), _limits(parameters))
    found = dict(
        zip(OUTPUTS, (answers.verdicts, answers.probabilities, answers.governing, answers.margins), strict=True)
    )
    told = {"ignored_parameters": listing(ignored)} if ignored else {}
    return Inferred(card.name, str(card.version), {name: found[name] for name in wanted or found}, told)


def _ignored(parameters: Mapping[str, Any]) -> list[str]:
    """Those that mean nothing here. Clients and gateways add their own, so only a misspelling of ours is refused."""
    names = sorted(name[:100] for name in parameters.keys() - {*_QUESTION, "binary_data_output"})
    if len(names) > _MOST_PARAMETERS:
        raise InputError(f"a request may have {_MOST_PARAMETERS} parameters, not {len(names)}")
    for name in names:
        if meant := get_close_matches(name.casefold(), _QUESTION, cutoff=_MISSPELT):
            raise InputError(f"unknown request parameter {name!r}; did you mean {meant[0]!r}?")
    return names


def _min_probability(parameters: Mapping[str, Any]) -> float | None:
    if "min_probability" not in parameters:
        return None
    try:
        # The protocol's own parameters have no fractions, so many clients can send one only as text.
        return float(str(parameters["min_probability"]))
    except ValueError:
        raise InputError('min_probability must be a number, or text such as "0.9"') from None


def _limits(parameters: Mapping[str, Any]) -> Limits | None:
    """The protocol's parameters cannot be nested, so they may come as JSON text."""
    if "limits" not in parameters:
        return None
    given = parameters["limits"]
    try:
        return checked(_JSON.validate_json(given) if isinstance(given, str) else given)
    except ValidationError:
        raise InputError('limits must be JSON text such as {"hic": {"max": 700}}') from None
