"""MLflow's own server on the home's registry."""

import os
import sys

from crashworthy.environment import home, tracking_uri
from crashworthy.errors import InputError
from crashworthy.rpc.endpoint import LOOPBACK, Endpoint
from crashworthy_registry.registry import Registry


def ui_command(port: int) -> tuple[list[str], dict[str, str]]:
    """Arguments and environment. It has no login, so it listens on loopback alone."""
    uri = tracking_uri()
    if uri.startswith("http"):
        raise InputError("MLFLOW_TRACKING_URI names a server, which has its own pages; open that address")
    Endpoint().bind(port).close()
    Registry(uri)
    arguments = [
        *(sys.executable, "-m", "mlflow", "server", "--host", LOOPBACK, "--port", str(port), "--workers", "1"),
        *(
            "--backend-store-uri",
            uri,
            "--no-serve-artifacts",
            "--default-artifact-root",
            (home() / "artifacts").as_uri(),
        ),
    ]
    # Its job runners would take two gigabytes.
    return arguments, os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
