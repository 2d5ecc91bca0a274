"""What the three servers share: binding, TLS, tokens, limits, health, error codes and shutdown."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NoReturn

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2

from crashworthy.errors import CrashworthyError, InputError, OverloadedError, UnavailableError
from crashworthy.rpc.endpoint import MAX_MESSAGE, Endpoint, Token
from crashworthy.rpc.metrics import ERRORS, LATENCY, serve_metrics
from crashworthy.rpc.status import status_of

GRACE = 20.0
"""Seconds that calls under way get to finish after SIGTERM."""
LIVENESS = "liveness"
"""The health service's name for "the process is alive", as against ready."""

_SPARE_CALLS = 256  # beyond the streams, so that they cannot crowd out short calls and health probes
_CONNECTION_SECONDS = 300  # then a client reconnects, between calls, and so finds replicas that are new
_HANDLERS = {
    (False, False): grpc.unary_unary_rpc_method_handler,
    (False, True): grpc.unary_stream_rpc_method_handler,
    (True, True): grpc.stream_stream_rpc_method_handler,
}

log = logging.getLogger("crashworthy")


class Slots:
    """At most so many of something at a time; one more is refused, not queued."""

    def __init__(self, count: int, what: str) -> None:
        self._free = threading.Semaphore(count)
        self._message = f"more than {count} {what} at a time; try again later"

    @contextmanager
    def taken(self) -> Iterator[None]:
        if not self._free.acquire(blocking=False):
            raise OverloadedError(self._message)
        try:
            yield
        finally:
            self._free.release()


class Server:
    def __init__(self, endpoint: Endpoint, max_streams: int = 128, *, shared_port: bool = False) -> None:
        self.endpoint = endpoint
        self._shared_port = shared_port
        self._streams = Slots(max_streams, "streams")
        options = [
            ("grpc.so_reuseport", int(shared_port)),
            ("grpc.max_receive_message_length", MAX_MESSAGE),
            ("grpc.http2.min_ping_interval_without_data_ms", 20_000),
            ("grpc.max_connection_age_ms", 1000 * _CONNECTION_SECONDS),
        ]
        calls = max_streams + _SPARE_CALLS
        self._server = grpc.server(ThreadPoolExecutor(calls), options=options, maximum_concurrent_rpcs=calls)
        self._health = health.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        self._services = [""]
        self._closers: list[Callable[[], object]] = []
        self._warners: list[Callable[[], object]] = []
        self.address = ""

    def add(self, service: ServiceDescriptor, servicer: object, own_token: Token | None = None) -> None:
        """Serve the methods of that name. They get the request and the context, and raise our errors.

        They ask for the endpoint's token, or for the service's `own_token` in its place. Those that the servicer
        lists as `without_token` need none.
        """
        token = own_token or (Token(self.endpoint.token) if self.endpoint.token else None)
        # Wrapped once here, because gRPC's interceptors rebuild their chain for every call.
        handlers: dict[str, Any] = {}
        for method in service.methods:
            function, parse = getattr(servicer, method.name), GetMessageClass(method.input_type).FromString
            is_open = method.name in getattr(servicer, "without_token", ())
            guarded = (
                self._streaming(method.name, function, parse, token, method.client_streaming)
                if method.server_streaming
                else self._unary(method.name, function, parse, None if is_open else token)
            )
            kind = _HANDLERS[method.client_streaming, method.server_streaming]
            handlers[method.name] = kind(
                guarded, response_serializer=GetMessageClass(method.output_type).SerializeToString
            )
        self._server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(service.full_name, handlers)])
        self._services.append(service.full_name)

    def start(self, *, ready: bool = True) -> "Server":
        endpoint = self.endpoint
        listed = [name for name in self._services if name.startswith("crashworthy.")]
        described = reflection.ReflectionServicer([*listed, health.SERVICE_NAME, reflection.SERVICE_NAME])
        self.add(reflection_pb2.DESCRIPTOR.services_by_name["ServerReflection"], described)
        if not self._shared_port:
            endpoint.bind(endpoint.port).close()  # for its error: gRPC's does not say why it cannot bind
        try:
            if endpoint.tls_cert and endpoint.tls_key:
                authority = endpoint.client_ca.read_bytes() if endpoint.client_ca else None
                pair = (endpoint.tls_key.read_bytes(), endpoint.tls_cert.read_bytes())
                credentials = grpc.ssl_server_credentials([pair], authority, bool(authority))
                port = self._server.add_secure_port(endpoint.address(), credentials)
            else:
                port = self._server.add_insecure_port(endpoint.address())
        except RuntimeError as error:
            raise UnavailableError(f"cannot listen on {endpoint.address()}; choose another port") from error
        self.address = endpoint.address(port)
        if endpoint.metrics_port is not None:
            self.on_stop(serve_metrics(endpoint))
        if endpoint.health_port is not None:
            self._serve_health(endpoint.health_port)
        self._health.set(LIVENESS, health_pb2.HealthCheckResponse.SERVING)
        self.set_ready(ready)
        self._server.start()
        return self

    def set_ready(self, ready: bool) -> None:
        states = health_pb2.HealthCheckResponse
        for name in self._services:
            self._health.set(name, states.SERVING if ready else states.NOT_SERVING)

    def before_stop(self, warner: Callable[[], object]) -> None:
        """For work that open calls wait on, and that would outlast the grace."""
        self._warners.append(warner)

    def on_stop(self, closer: Callable[[], object]) -> None:
        self._closers.append(closer)

    def stop(self, grace: float = GRACE) -> None:
        """Take no new calls, let those under way finish, then release what the services hold."""
        self._health.enter_graceful_shutdown()
        for warner in self._warners:
            warner()
        self._server.stop(grace).wait()
        while self._closers:
            self._closers.pop()()

    def _serve_health(self, port: int) -> None:
        self.endpoint.bind(port).close()
        probes = grpc.server(ThreadPoolExecutor(4), options=[("grpc.so_reuseport", 0)])
        health_pb2_grpc.add_HealthServicer_to_server(self._health, probes)
        probes.add_insecure_port(self.endpoint.address(port))
        probes.start()
        self.on_stop(lambda: probes.stop(0))

    def _unary(
        self, name: str, function: Callable[..., Any], parse: Callable[[bytes], Any], token: Token | None
    ) -> Callable[..., Any]:
        observe = LATENCY.labels(name).observe

        def handle(request: bytes, context: grpc.ServicerContext) -> Any:
            began = time.perf_counter()
            try:
                if token:
                    token.admit(_authorization(context))
                response = function(parse(request), context)
            except Exception as error:
                _abort(name, error, context)
            observe(time.perf_counter() - began)
            return response

        return handle

    def _streaming(
        self, name: str, function: Callable[..., Any], parse: Callable[[bytes], Any], token: Token | None, many: bool
    ) -> Callable[..., Any]:
        def handle(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            try:
                if token:
                    token.admit(_authorization(context))
                with self._streams.taken():
                    yield from function(map(parse, request) if many else parse(request), context)
            except grpc.RpcError:
                return  # the caller has gone
            except Exception as error:
                _abort(name, error, context)

        return handle


def _authorization(context: grpc.ServicerContext) -> str | bytes | None:
    return next((value for key, value in context.invocation_metadata() if key == "authorization"), None)


def _abort(method: str, error: Exception, context: grpc.ServicerContext) -> NoReturn:
    if isinstance(error, DecodeError):
        error = InputError(f"the request is not a valid message for {method}")
    if not isinstance(error, CrashworthyError):
        log.error("call failed", exc_info=error, extra={"method": method})
    code, message = status_of(error)
    ERRORS.labels(method, code.name).inc()
    context.abort(code, message)


def termination() -> threading.Event:
    """An event that SIGTERM, Ctrl-C and on Windows Ctrl-Break set from now on."""
    asked = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGINT)):
        signal.signal(number, lambda *_: asked.set())
    return asked
