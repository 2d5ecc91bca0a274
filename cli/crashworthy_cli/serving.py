"""Start the services."""

import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from crashworthy.rpc.endpoint import (
    GATEWAY_PORT,
    INFERENCE_PORT,
    LOOPBACK,
    QUOTA_HOURS,
    QUOTA_RUNS,
    TOKEN,
    TRAINER_PORT,
    Endpoint,
)
from crashworthy_cli.options import Json, Workers, read_token
from crashworthy_cli.output import say
from crashworthy_cli.solver_runs import Offered, QuotaHours, QuotaRuns, SolverPort, SolverTokenFile, offer_of

if TYPE_CHECKING:
    from crashworthy.rpc.server import Server

_NETWORK = "Network"
Host = Annotated[str, Option(help="Beyond loopback, TLS and a token are needed.", rich_help_panel=_NETWORK)]
Port = Annotated[int, Option(min=0, max=65535, help="0 takes a free one.", rich_help_panel=_NETWORK)]
TokenFile = Annotated[Path | None, Option(help="Holds the token; or set CRASHWORTHY_TOKEN.", rich_help_panel=_NETWORK)]
TlsCert = Annotated[Path | None, Option(help="The server's certificate chain (PEM).", rich_help_panel=_NETWORK)]
TlsKey = Annotated[Path | None, Option(help="Its private key (PEM).", rich_help_panel=_NETWORK)]
ClientCa = Annotated[
    Path | None, Option(help="Admit only clients that this authority signed.", rich_help_panel=_NETWORK)
]
Insecure = Annotated[
    bool, Option("--insecure", help="Listen beyond loopback without TLS or token.", rich_help_panel=_NETWORK)
]
MetricsPort = Annotated[int | None, Option(help="Serve Prometheus metrics here.", rich_help_panel=_NETWORK)]
HealthPort = Annotated[int | None, Option(help="Serve gRPC health alone here, without TLS.", rich_help_panel=_NETWORK)]
Studies = Annotated[list[Path], Argument(metavar="STUDY...", help="Each one's solver is offered under its name.")]

HTTP_PORT = 3000
MLFLOW_PORT = 5001 if sys.platform == "darwin" else 5000  # macOS keeps MLflow's usual port for AirPlay
Recording = Annotated[bool, Option("--record", help="Keep a sample of the designs asked, for `models drift`.")]
Shadowing = Annotated[bool, Option("--shadow", help="Also ask the challenger, and count where it differs.")]


def _run(start: Callable[[], tuple["Server", dict[str, str]]], as_json: bool) -> None:
    """Start a service, say where it is, and drain it on SIGTERM or Ctrl-C."""
    import json

    from crashworthy.rpc.logs import log_as_json
    from crashworthy.rpc.server import termination

    log_as_json()
    server, addresses = start()
    asked = termination()
    print(json.dumps(addresses) if as_json else "\n".join(f"{name}: {a}" for name, a in addresses.items()), flush=True)
    while not asked.wait(1):
        pass
    server.stop()


def serve(
    folders: Annotated[list[Path] | None, Option("--folder", help="Serve exported folders, with no MLflow.")] = None,
    http: Annotated[bool, Option("--http", help="Also serve HTTP and the explorer page.")] = False,
    http_port: Annotated[int | None, Option(help=f"The port of --http; by default {HTTP_PORT}.")] = None,
    workers: Annotated[int, Option(min=1, max=256, help="Processes that share the gRPC port (Linux).")] = 1,
    poll: Annotated[float, Option(min=0.05, help="Seconds between looks at the aliases.")] = 2.0,
    host: Host = LOOPBACK,
    port: Port = INFERENCE_PORT,
    token_file: TokenFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    client_ca: ClientCa = None,
    insecure: Insecure = False,
    metrics_port: MetricsPort = None,
    health_port: HealthPort = None,
    as_json: Json = False,
    record: Recording = False,
    shadow: Shadowing = False,
) -> None:
    """Answer over gRPC, following the registry's aliases."""
    endpoint = Endpoint(
        host, port, read_token(token_file, TOKEN), tls_cert, tls_key, client_ca, insecure, metrics_port, health_port
    )

    def start() -> tuple["Server", dict[str, str]]:
        from crashworthy_inference.server import Serving, start_inference

        front = HTTP_PORT if http and http_port is None else http_port
        server, url = start_inference(
            Serving(endpoint, folders or (), poll, workers, front, record=record, shadow=shadow)
        )
        return server, {"inference": server.address} | ({"http": url, "explorer": f"{url}/explorer"} if url else {})

    _run(start, as_json)


def gateway(
    studies: Studies,
    workers: Workers = None,
    scheduler: Annotated[str | None, Option(help="Make the runs on this Dask scheduler.")] = None,
    host: Host = LOOPBACK,
    port: Port = GATEWAY_PORT,
    token_file: TokenFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    client_ca: ClientCa = None,
    insecure: Insecure = False,
    metrics_port: MetricsPort = None,
    health_port: HealthPort = None,
    as_json: Json = False,
) -> None:
    """Run designs on the studies' solvers, and keep every run."""
    endpoint = Endpoint(
        host, port, read_token(token_file, TOKEN), tls_cert, tls_key, client_ca, insecure, metrics_port, health_port
    )

    def start() -> tuple["Server", dict[str, str]]:
        from crashworthy.study import load_study
        from crashworthy_gateway.server import start_gateway

        loaded = [load_study(file).changed("execution", workers=workers, scheduler=scheduler) for file in studies]
        server = start_gateway(loaded, endpoint)
        return server, {"gateway": server.address}

    _run(start, as_json)


def trainer(
    gateway: Annotated[str, Option(help="The gateway's host:port.")] = f"localhost:{GATEWAY_PORT}",
    host: Host = LOOPBACK,
    port: Port = TRAINER_PORT,
    token_file: TokenFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    client_ca: ClientCa = None,
    insecure: Insecure = False,
    metrics_port: MetricsPort = None,
    health_port: HealthPort = None,
    as_json: Json = False,
    offer: Offered = None,
    solver_token_file: SolverTokenFile = None,
    quota: QuotaRuns = QUOTA_RUNS,
    quota_hours: QuotaHours = QUOTA_HOURS,
    solver_port: SolverPort = None,
) -> None:
    """Take studies over gRPC, train them against a gateway, and register the models."""
    endpoint = Endpoint(
        host, port, read_token(token_file, TOKEN), tls_cert, tls_key, client_ca, insecure, metrics_port, health_port
    )

    def start() -> tuple["Server", dict[str, str]]:
        from crashworthy.rpc.gateway import GatewayClient
        from crashworthy_registry import Registry
        from crashworthy_trainer.server import start_trainer

        client = GatewayClient(gateway, token=os.environ.get(TOKEN) or endpoint.token, timeout=600)
        offered = offer_of(offer, solver_token_file, quota, quota_hours, solver_port)
        server = start_trainer(client, Registry(), endpoint, offered)
        return server, {"trainer": server.address}

    _run(start, as_json)


def ui(port: Annotated[int, Option(min=1, max=65535)] = MLFLOW_PORT) -> None:
    """Open MLflow's pages on the local registry."""
    from crashworthy.rpc.children import has_process_groups, own_group, stop_group
    from crashworthy.rpc.server import termination
    from crashworthy_registry.ui import ui_command

    arguments, environment = ui_command(port)
    say(f"mlflow: http://{LOOPBACK}:{port}")
    if has_process_groups():
        os.execve(arguments[0], arguments, environment)
    # Windows cannot hand a process over to another program, so this one waits for it.
    asked = termination()
    with subprocess.Popen(arguments, env=environment, **own_group()) as child:
        while child.poll() is None:
            if asked.wait(0.3):
                stop_group(child, force=False)
                return
    sys.exit(child.returncode)


def up(
    studies: Annotated[
        list[Path] | None, Argument(metavar="[STUDY]...", help="By default ./study.yaml, or else the crashbox example.")
    ] = None,
    port: Annotated[
        int | None, Option(min=0, max=65530, help="The first of five ports in a row; 0 takes free ones.")
    ] = None,
    workers: Workers = None,
    as_json: Json = False,
    offer: Offered = None,
    quota: QuotaRuns = QUOTA_RUNS,
    quota_hours: QuotaHours = QUOTA_HOURS,
    record: Recording = False,
    shadow: Shadowing = False,
) -> None:
    """Start the whole platform on this machine: gateway, trainer, inference, explorer and MLflow."""
    import crashworthy_examples
    from crashworthy.study import load_study
    from crashworthy_cli.platform import Ports, run_platform

    files = studies or [Path("study.yaml") if Path("study.yaml").exists() else crashworthy_examples.folder("crashbox")]
    for file in files:
        load_study(file)
    usual = Ports(INFERENCE_PORT, GATEWAY_PORT, TRAINER_PORT, HTTP_PORT, MLFLOW_PORT)
    ports = usual if port is None else Ports(*(port and port + k for k in range(5)))
    offered = [*(f"--offer={file}" for file in offer or ()), f"--quota={quota}", f"--quota-hours={quota_hours}"]
    run_platform(files, ports, workers, as_json, offered, ["--record"] * record + ["--shadow"] * shadow)
