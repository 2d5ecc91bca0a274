"""The Open Inference Protocol over gRPC."""

import logging
from typing import Any

from google.protobuf.message_factory import GetMessageClass
from grpc import ServicerContext

from crashworthy.errors import InputError
from crashworthy_inference import open_inference_calls as calls
from crashworthy_inference.handlers import Handlers
from crashworthy_inference.open_inference_schema import FILE
from crashworthy_inference.tensors import TEXT, Tensor, decoded, raw_bytes

STOCK_LIMIT = 4 * 2**20
"""The largest reply that a gRPC channel takes unless it is told otherwise."""

_CONTENTS = {
    "FP64": "fp64_contents",
    "FP32": "fp32_contents",
    "INT64": "int64_contents",
    "INT32": "int_contents",
    TEXT: "bytes_contents",
}

log = logging.getLogger("crashworthy")


def _message(kind: str, /, **fields: Any) -> Any:
    return GetMessageClass(FILE.message_types_by_name[kind])(**fields)


class OpenInference:
    without_token = ("ServerLive", "ServerReady")
    """They are probes, and tell nothing of any model."""

    def __init__(self, handlers: Handlers) -> None:
        self._handlers = handlers
        self._warned: set[str] = set()

    def ServerLive(self, request: Any, context: ServicerContext) -> Any:
        return _message("ServerLiveResponse", live=True)

    def ServerReady(self, request: Any, context: ServicerContext) -> Any:
        return _message("ServerReadyResponse", ready=self._handlers.catalog.ready)

    def ServerMetadata(self, request: Any, context: ServicerContext) -> Any:
        return _message("ServerMetadataResponse", **calls.SERVER)

    def ModelReady(self, request: Any, context: ServicerContext) -> Any:
        model = calls.reference(request.name, request.version)
        return _message("ModelReadyResponse", ready=calls.is_ready(self._handlers, model))

    def ModelMetadata(self, request: Any, context: ServicerContext) -> Any:
        model = calls.reference(request.name, request.version)
        return _message("ModelMetadataResponse", **calls.metadata(self._handlers, model))

    def ModelInfer(self, request: Any, context: ServicerContext) -> Any:
        raw = request.raw_input_contents
        if raw and len(raw) != len(request.inputs):
            raise InputError(f"there are {len(raw)} raw contents for {len(request.inputs)} inputs")
        inputs = [(tensor.name, _input(tensor, raw[k] if raw else None)) for k, tensor in enumerate(request.inputs)]
        parameters = {entry.key: next((v for _, v in entry.value.ListFields()), None) for entry in request.parameters}
        model, wanted = calls.reference(request.model_name, request.model_version), [o.name for o in request.outputs]
        found = calls.infer(self._handlers, model, inputs, parameters, wanted)
        response = _message("ModelInferResponse", model_name=found.model, model_version=found.version, id=request.id)
        for name, values in found.outputs.items():
            tensor = response.outputs.add(name=name, datatype=calls.OUTPUTS[name], shape=values.shape)
            # Clients read the answer in the form in which they asked.
            if raw:
                response.raw_output_contents.append(raw_bytes(values))
            elif tensor.datatype == TEXT:
                tensor.contents.bytes_contents.extend([text.encode() for text in values])
            else:
                tensor.contents.fp64_contents.extend(values.ravel().tolist())
        for key, text in found.parameters.items():
            response.parameters.add(key=key).value.string_param = text
        # Triton's clients, which ask in the raw form, take replies of any size.
        if not raw:
            self._warn_if_large(response)
        return response

    def _warn_if_large(self, response: Any) -> None:
        """A channel's limit cannot be seen from here. One that drops the reply gives an error with no way out."""
        if response.model_name not in self._warned and (size := response.ByteSize()) > STOCK_LIMIT:
            self._warned.add(response.model_name)
            fitting = int(0.9 * response.outputs[0].shape[0] * STOCK_LIMIT / size)  # others may have longer names
            log.warning(
                "a reply has over 4 MiB, so its caller must raise grpc.max_receive_message_length, or ask for less",
                extra={"model": response.model_name, "designs_that_fit": fitting},
            )


def _input(tensor: Any, raw: bytes | None) -> Tensor:
    listed = getattr(tensor.contents, _CONTENTS.get(tensor.datatype, "fp64_contents"))
    return decoded(tensor.name, tensor.datatype, list(tensor.shape), list(listed) if raw is None else raw)
