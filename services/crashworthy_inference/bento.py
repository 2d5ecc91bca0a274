"""The BentoML service: HTTP and JSON over the same handlers as gRPC."""

import time
from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from typing import Any

import bentoml
import numpy as np
from pydantic import StrictFloat

from crashworthy.arrays import Floats
from crashworthy.errors import CrashworthyError, InputError, suggest
from crashworthy.model.answers import OUT_OF_DOMAIN
from crashworthy.model.tolerances import Tolerance
from crashworthy.rpc.endpoint import Endpoint
from crashworthy.rpc.metrics import ERRORS, LATENCY
from crashworthy.rpc.status import http_status_of, status_of
from crashworthy.space import DesignSpace
from crashworthy_inference.handlers import Handlers
from crashworthy_inference.http_middleware import STATUS, Guard
from crashworthy_inference.open_inference_rest import rest_routes

MAX_SLICE = 200

Design = dict[str, float | str]
"""A number for each parameter, and a name for each choice."""

Limits = dict[str, dict[str, StrictFloat | None]]
"""Such as {"hic": {"max": 600}}."""


def bento_service(handlers: Callable[[], Handlers], endpoint: Endpoint) -> Any:
    """`handlers` is called once, in the process that serves."""
    handlers = cache(handlers)

    def reporting(method: str, answer: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """The answer, timed; or one of our errors as `{"error": ...}` with its status."""
        began = time.perf_counter()
        try:
            result = answer()
        except CrashworthyError as error:
            ERRORS.labels(method, status_of(error)[0].name).inc()
            service.context.request.scope[STATUS].append(http_status_of(error))
            return {"error": str(error)}
        LATENCY.labels(method).observe(time.perf_counter() - began)
        return result

    @bentoml.service(
        name="crashworthy",
        threads=16,
        traffic={"timeout": 120, "max_concurrency": 256},
        metrics={"enabled": False},
        logging={"access": {"enabled": False}},
    )
    class Crashworthy:
        """Is this design crashworthy? A model is `name`, `name@alias` or `name/version`."""

        def __init__(self) -> None:
            self._handlers = handlers()
            self._catalog = self._handlers.catalog

        def __is_ready__(self) -> bool:
            return self._catalog.ready

        @bentoml.api
        def check(
            self,
            model: str,
            design: Design,
            min_probability: float | None = None,
            limits: Limits | None = None,
            responses: bool = False,
        ) -> dict[str, Any]:
            """The verdict, its probability and the margins of one design. On request, its responses too."""
            return reporting(
                "check", lambda: asdict(self._handlers.check(model, design, min_probability, limits, responses))
            )

        @bentoml.api
        def curves(
            self, model: str, design: Design, min_probability: float | None = None, limits: Limits | None = None
        ) -> dict[str, Any]:
            """The predicted curves with their 90 % bands, the answer, and the nearest real runs."""
            return reporting("curves", lambda: self._handlers.curves(model, design, min_probability, limits).to_dict())

        @bentoml.api
        def check_batch(
            self,
            model: str,
            designs: list[Design],
            min_probability: float | None = None,
            limits: Limits | None = None,
            responses: bool = False,
        ) -> dict[str, Any]:
            """An answer for each design."""

            def answers() -> dict[str, Any]:
                found = self._handlers.check_many(self._catalog.get(model), designs, min_probability, limits, responses)
                as_fields = vars if found.responses is None else asdict  # the first is many times faster
                return {"answers": [as_fields(answer) for answer in found]}

            return reporting("check_batch", answers)

        @bentoml.api
        def models(self) -> dict[str, Any]:
            """For each model, the version behind each alias."""
            return self._catalog.served

        @bentoml.api
        def describe(self, model: str) -> dict[str, Any]:
            """Parameters, requirements, rules, load cases and metrics."""
            return reporting("describe", lambda: asdict(self._catalog.get(model).card))

        @bentoml.api
        def nearest(
            self,
            model: str,
            design: Design,
            fixed: list[str] | None = None,
            min_probability: float | None = None,
            limits: Limits | None = None,
        ) -> dict[str, Any]:
            """The closest crashworthy design."""
            return reporting(
                "nearest", lambda: asdict(self._handlers.nearest(model, design, fixed or (), min_probability, limits))
            )

        @bentoml.api
        def intervals(
            self, model: str, design: Design, min_probability: float | None = None, limits: Limits | None = None
        ) -> dict[str, Any]:
            """Each parameter's crashworthy ranges, or a choice's crashworthy names, while the others stay."""
            return reporting(
                "intervals", lambda: self._handlers.intervals(self._catalog.get(model), design, min_probability, limits)
            )

        @bentoml.api
        def margins(self, model: str, design: Design) -> dict[str, Any]:
            """Margins with their deviations and gradients."""

            def found() -> dict[str, Any]:
                fields = vars(self._catalog.get(model).margins(design))
                return {name: v.tolist() if isinstance(v, np.ndarray) else v for name, v in fields.items()}

            return reporting("margins", found)

        @bentoml.api
        def estimate_failure(self, model: str, design: Design, std: dict[str, float]) -> dict[str, Any]:
            """The chance of failing when parameters scatter normally by `std`."""
            tolerances = {name: Tolerance(value) for name, value in std.items()}
            return reporting(
                "estimate_failure", lambda: asdict(self._handlers.estimate_failure(model, design, tolerances, 0))
            )

        @bentoml.api
        def rules(self, model: str, design: Design) -> dict[str, Any]:
            """For each of the model's rules, whether the design meets it."""

            def met() -> dict[str, Any]:
                card = self._catalog.get(model).card
                return dict(zip(card.rules, (card.space.slacks(card.space.as_row(design)) >= 0).tolist(), strict=True))

            return reporting("rules", met)

        @bentoml.api
        def roomy_design(self, model: str, min_probability: float | None = None) -> dict[str, Any]:
            """A design well inside the crashworthy region."""
            return reporting("roomy_design", lambda: {"design": self._handlers.roomy_design(model, min_probability)})

        @bentoml.api
        def plane(
            self, model: str, design: Design, x: str, y: str, size: int = 60, limits: Limits | None = None
        ) -> dict[str, Any]:
            """Probabilities on a grid through the design, a row for each y; -1 is out of the domain."""
            return reporting("plane", lambda: _plane(self._handlers, model, design, (x, y), size, limits))

    service: Any = Crashworthy
    inputs = {api.route: api.input_spec for api in service.apis.values()}
    service.add_asgi_middleware(Guard, endpoint=endpoint, inputs=inputs, open_inference=rest_routes(handlers))
    return service


def _plane(
    handlers: Handlers, model: str, design: Design, names: tuple[str, str], size: int, limits: Limits | None
) -> dict[str, Any]:
    classifier = handlers.catalog.get(model)
    space = classifier.card.space
    if not 2 <= size <= MAX_SLICE:
        raise InputError(f"size must be from 2 to {MAX_SLICE}")
    for name in set(names) - set(space.names):
        raise InputError(f"unknown parameter {name[:100]!r}; {suggest(name, space.names)}")
    i, j = map(space.names.index, names)
    grid = np.tile(space.as_row(design), (size, size, 1))
    grid[:, :, j], grid[:, :, i] = _axis(space, j, size)[:, None], _axis(space, i, size)
    with handlers.heavy():
        answers = classifier.check_many(grid.reshape(-1, len(space)), limits=limits)
    probabilities = np.where(answers.codes == OUT_OF_DOMAIN, -1, answers.probabilities).reshape(size, size)
    return {"probabilities": probabilities.round(3).tolist()}


def _axis(space: DesignSpace, column: int, size: int) -> Floats:
    """Evenly over a range, on its steps. Each value of a catalogue or name of a choice gets an equal share."""
    if space.names[column] not in space.catalogues.keys() | space.choices.keys():
        return space.snap(np.linspace(space.lower, space.upper, size))[:, column]
    values = space.allowed_values(column)
    return values[((np.arange(size) + 0.5) / size * len(values)).astype(int)]
