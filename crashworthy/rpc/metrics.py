"""Prometheus metrics that every service has, and the page that shows them."""

import contextlib
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CONTENT_TYPE_LATEST, Counter, Histogram, generate_latest

from crashworthy.errors import AccessError
from crashworthy.rpc.endpoint import Endpoint

LATENCY = Histogram(
    "crashworthy_call_seconds",
    "Time spent on calls that succeeded.",
    ["method"],
    buckets=(0.00025, 0.0005, 0.001, 0.0025, 0.01, 0.05, 0.25, 1, 5),
)
ERRORS = Counter("crashworthy_call_errors", "Calls that failed.", ["method", "code"])


def serve_metrics(endpoint: Endpoint) -> Callable[[], None]:
    """Serve /metrics behind the endpoint's TLS and token; returns the function that stops it."""

    class Page(BaseHTTPRequestHandler):
        timeout = 10

        def handle(self) -> None:
            with contextlib.suppress(OSError):  # a failed handshake is the caller's business
                super().handle()

        def do_GET(self) -> None:
            try:
                endpoint.admit(self.headers.get("Authorization"))
            except AccessError:
                self.send_error(401)
                return
            self.send_response(200)
            self.send_header("Content-Type", CONTENT_TYPE_LATEST)
            self.end_headers()
            self.wfile.write(generate_latest())

        def log_message(self, format: str, *args: Any) -> None:
            """Scrapes are not worth a line each."""

    server = ThreadingHTTPServer((endpoint.host, 0), Page, bind_and_activate=False)
    server.socket.close()
    server.socket = endpoint.bind(endpoint.metrics_port or 0)
    server.socket.listen()
    if context := endpoint.tls_context():
        server.socket = context.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    threading.Thread(target=server.serve_forever, daemon=True).start()

    def stop() -> None:
        server.shutdown()
        server.server_close()

    return stop
