"""The Open Inference Protocol over REST, with Triton's extension for binary tensors."""

import json
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route, Router

from crashworthy.errors import CrashworthyError, InputError
from crashworthy.rpc.metrics import ERRORS, LATENCY
from crashworthy.rpc.server import Slots
from crashworthy.rpc.status import http_status_of, status_of
from crashworthy_inference import open_inference_calls as calls
from crashworthy_inference.handlers import Handlers
from crashworthy_inference.tensors import Tensor, decoded, raw_bytes

PROBES = LIVE, READY = "/v2/health/live", "/v2/health/ready"

_JSON_LENGTH = "Inference-Header-Content-Length"
_MOST_CALLS = 256  # as for the other HTTP routes


class _Input(BaseModel, extra="forbid"):
    name: str
    shape: list[int]
    datatype: str
    parameters: dict[str, Any] | None = None
    data: list[Any] = []


class _Output(BaseModel, extra="forbid"):
    name: str
    parameters: dict[str, Any] | None = None


class _Question(BaseModel, extra="forbid"):
    """KServe's client repeats the model's name here. The one in the path counts."""

    id: str | None = None
    model_name: str | None = None
    parameters: dict[str, Any] | None = None
    inputs: list[_Input]
    outputs: list[_Output] | None = None


def rest_routes(handlers: Callable[[], Handlers]) -> Router:
    """All that lies under /v2."""
    slots = Slots(_MOST_CALLS, "calls")

    def route(path: str, call: Callable[[Handlers, Request, bytes], Response], method: str = "GET") -> Route:
        async def answer(request: Request) -> Response:
            began, name = time.perf_counter(), f"v2{call.__name__}"
            try:
                with slots.taken():
                    response = await run_in_threadpool(call, handlers(), request, await request.body())
            except CrashworthyError as error:
                ERRORS.labels(name, status_of(error)[0].name).inc()
                return JSONResponse({"error": str(error)}, http_status_of(error))
            LATENCY.labels(name).observe(time.perf_counter() - began)
            return response

        return Route(path, answer, methods=[method])

    # The probes take no slot and no thread, so that a busy server is not taken for a dead one.
    async def live(request: Request) -> Response:
        return JSONResponse({"live": True})

    async def ready(request: Request) -> Response:
        return _readiness(handlers().catalog.ready)

    routes = [Route(LIVE, live), Route(READY, ready), route("/v2", _server)]
    for model in ("/v2/models/{name}", "/v2/models/{name}/versions/{version}"):
        routes += [route(model, _metadata), route(f"{model}/ready", _ready), route(f"{model}/infer", _infer, "POST")]
    return Router(routes, redirect_slashes=False, default=JSONResponse({"error": "there is no such route"}, 404))


def _model(request: Request) -> str:
    return calls.reference(request.path_params["name"], request.path_params.get("version", ""))


def _readiness(ready: bool, **fields: str) -> Response:
    return JSONResponse({**fields, "ready": ready}, 200 if ready else 400)


def _server(handlers: Handlers, request: Request, body: bytes) -> Response:
    return JSONResponse(calls.SERVER)


def _ready(handlers: Handlers, request: Request, body: bytes) -> Response:
    return _readiness(calls.is_ready(handlers, _model(request)), name=request.path_params["name"])


def _metadata(handlers: Handlers, request: Request, body: bytes) -> Response:
    return JSONResponse(calls.metadata(handlers, _model(request)))


def _infer(handlers: Handlers, request: Request, body: bytes) -> Response:
    question, binary = _question(request, body)
    parameters, wanted = question.parameters or {}, {o.name: o.parameters or {} for o in question.outputs or ()}
    found = calls.infer(handlers, _model(request), _inputs(question, binary), parameters, list(wanted))
    outputs, raw = [], []
    for name, values in found.outputs.items():
        output: dict[str, Any] = {"name": name, "datatype": calls.OUTPUTS[name], "shape": values.shape}
        if wanted.get(name, {}).get("binary_data", parameters.get("binary_data_output")):
            raw.append(raw_bytes(values))
            output["parameters"] = {"binary_data_size": len(raw[-1])}
        elif values.dtype == object:
            output["data"] = values.tolist()
        else:
            # JSON has no NaN, which the margins are out of the domain.
            output["data"] = np.ma.masked_invalid(values.ravel()).tolist()
        outputs.append(output)
    reply = {"model_name": found.model, "model_version": found.version, "id": question.id or "", "outputs": outputs}
    text = json.dumps(reply | {"parameters": found.parameters}, separators=(",", ":")).encode()
    if not raw:
        return Response(text, media_type="application/json")
    return Response(b"".join([text, *raw]), 200, {_JSON_LENGTH: str(len(text))}, "application/octet-stream")


def _question(request: Request, body: bytes) -> tuple[_Question, bytes]:
    """The request's JSON, and the binary tensors that follow it."""
    if request.headers.get("content-encoding", "identity") != "identity":
        raise InputError("send the request without compression")
    length = request.headers.get(_JSON_LENGTH, str(len(body)))
    if not (length.isascii() and length.isdigit() and len(length) < 20 and int(length) <= len(body)):
        raise InputError(f"{_JSON_LENGTH} must be a number of bytes, up to the {len(body)} of the request")
    try:
        return _Question.model_validate_json(body[: int(length)]), body[int(length) :]
    except ValidationError as invalid:
        fault = invalid.errors(include_input=False)[0]
        raise InputError(f"{'.'.join(map(str, fault['loc']))[:200] or 'the request'}: {fault['msg']}") from None


def _inputs(question: _Question, binary: bytes) -> Iterator[tuple[str, Tensor]]:
    end = 0
    for given in question.inputs:
        data: bytes | list[Any] = given.data
        if (size := (given.parameters or {}).get("binary_data_size")) is not None:
            if not isinstance(size, int) or not 0 <= size <= len(binary) - end:
                raise InputError(f"input {given.name[:100]!r}: binary_data_size must be from 0 to {len(binary) - end}")
            data, end = binary[end : end + size], end + size
        yield given.name, decoded(given.name, given.datatype, given.shape, data)
    if end < len(binary):
        raise InputError(f"the last {len(binary) - end} bytes of the request belong to no input")
