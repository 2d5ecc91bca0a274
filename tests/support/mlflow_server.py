"""A real MLflow server on loopback, behind a proxy that can be made to fail."""

import threading
from contextlib import closing, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.request import url2pathname

from crashworthy_registry import Registry
from support.processes import BIN, Service, free_port, is_listening, wait_until


class _Forwarder(BaseHTTPRequestHandler):
    def forward(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        status, content = self.server.fault(self.command, self.path), b"the proxy says no"
        if not status:
            with closing(HTTPConnection("127.0.0.1", self.server.target, timeout=120)) as connection:
                connection.request(self.command, self.path, body, dict(self.headers))
                reply = connection.getresponse()
                status, content = reply.status, reply.read()
            status = self.server.late_fault(self.command, self.path) or status
        with suppress(ConnectionError):
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = forward

    def log_message(self, *_):
        pass


class Proxy(ThreadingHTTPServer):
    """`fault(method, path)` gives the status to answer with, or None to pass the request on. It may also block.

    `late_fault` does the same after the server has acted on the request.
    """

    def __init__(self, target=None):
        super().__init__(("127.0.0.1", 0), _Forwarder)
        self.target, self.uri = target, f"http://127.0.0.1:{self.server_port}"
        self.mend()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def mend(self):
        self.fault = self.late_fault = lambda method, path: None

    def close(self):
        self.shutdown()
        self.server_close()


def stored_graph(model):
    """The ONNX file of a version in the home's registry."""
    return Path(url2pathname(Registry().resolve(model).source.removeprefix("file://")), "model.onnx")


def start_mlflow(database, artifacts):
    """The service and its port, once it listens."""
    port = free_port()
    options = [f"--port={port}", f"--backend-store-uri={database}", f"--artifacts-destination={artifacts}"]
    quiet = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    service = Service(
        "server", "--host=127.0.0.1", "--workers=1", *options, program=BIN / "mlflow", env=quiet, logs_stdout=True
    )
    wait_until(lambda: is_listening(port) or service.process.poll() is not None, 180)
    assert is_listening(port), service.log
    return service, port
