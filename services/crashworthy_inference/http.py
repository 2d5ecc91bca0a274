"""Run the BentoML service inside the inference process, so that both fronts share the loaded models."""

import ssl
import threading
import time
from collections.abc import Callable

import uvicorn

from crashworthy.errors import UnavailableError
from crashworthy.rpc.endpoint import Endpoint
from crashworthy.rpc.server import GRACE
from crashworthy_inference.bento import bento_service
from crashworthy_inference.handlers import Handlers


def serve_http(handlers: Handlers, endpoint: Endpoint) -> tuple[str, Callable[[], None]]:
    """The front's address, and the function that drains and stops it."""
    listener = endpoint.bind(endpoint.port)
    address = endpoint.address(listener.getsockname()[1])
    config = uvicorn.Config(
        bento_service(lambda: handlers, endpoint).to_asgi(),
        log_level="error",
        ws="none",
        timeout_graceful_shutdown=int(GRACE),
        ssl_certfile=endpoint.tls_cert,
        ssl_keyfile=endpoint.tls_key,
        ssl_ca_certs=str(endpoint.client_ca) if endpoint.client_ca else None,
        ssl_cert_reqs=ssl.CERT_REQUIRED if endpoint.client_ca else ssl.CERT_NONE,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    while not server.started:
        if not thread.is_alive():
            raise UnavailableError(f"the HTTP front on {address} did not start")
        time.sleep(0.02)

    def stop() -> None:
        server.should_exit = True
        thread.join()

    return f"{'https' if endpoint.tls_cert else 'http'}://{address}", stop
