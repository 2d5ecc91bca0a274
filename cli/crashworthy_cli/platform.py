"""The services as child processes of `crashworthy up`."""

import json
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple

from crashworthy.environment import home, tracking_uri
from crashworthy.errors import UnavailableError
from crashworthy.rpc.children import own_group, stop_group
from crashworthy.rpc.endpoint import LOOPBACK, Endpoint
from crashworthy.rpc.server import GRACE, termination
from crashworthy_cli.output import note


class Ports(NamedTuple):
    inference: int
    gateway: int
    trainer: int
    http: int
    mlflow: int


def run_platform(
    studies: Sequence[Path],
    wanted: Ports,
    workers: int | None,
    as_json: bool,
    offer: Sequence[str] = (),
    watch: Sequence[str] = (),
) -> None:
    """Runs until SIGTERM or Ctrl-C, or until a service ends; then all are stopped.

    `offer` has the trainer's options for solver runs on request, and `watch` the server's for what it is asked.
    """
    asked, ports = termination(), _free(wanted)
    own = [sys.executable, "-m", "crashworthy_cli"]
    commands = {
        "gateway": [
            *own,
            "gateway",
            *map(str, studies),
            f"--port={ports.gateway}",
            *([f"--workers={workers}"] if workers else []),
        ],
        "trainer": [*own, "trainer", f"--port={ports.trainer}", f"--gateway={LOOPBACK}:{ports.gateway}", *offer],
        "inference": [*own, "serve", f"--port={ports.inference}", f"--http-port={ports.http}", *watch],
    }
    addresses = {name: f"{LOOPBACK}:{getattr(ports, name)}" for name in commands}
    addresses |= {"http": f"http://{LOOPBACK}:{ports.http}", "explorer": f"http://{LOOPBACK}:{ports.http}/explorer"}
    addresses["mlflow"] = tracking_uri()
    if not tracking_uri().startswith("http"):
        commands["mlflow"] = [*own, "ui", f"--port={ports.mlflow}"]
        addresses["mlflow"] = f"http://{LOOPBACK}:{ports.mlflow}"
    logs = home() / "logs"
    logs.mkdir(parents=True, exist_ok=True)
    note(f"Starting; the logs are in {logs}. Ctrl-C stops everything.")
    children: dict[str, subprocess.Popen[bytes]] = {}
    try:
        for name, command in commands.items():
            with (logs / f"{name}.log").open("wb") as log:
                children[name] = subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **own_group()
                )
        waiting = [getattr(ports, name) for name in (*commands, "http")]
        while not asked.wait(0.3):
            _check_alive(children, logs)
            if waiting and not (waiting := [port for port in waiting if not _answers(port, port in ports[3:])]):
                print(
                    json.dumps(addresses) if as_json else "\n".join(f"{n}: {a}" for n, a in addresses.items()),
                    flush=True,
                )
    finally:
        _stop(list(children.values()))


def _free(wanted: Ports) -> Ports:
    """The ports, once it is sure that nobody has them; a 0 becomes a free one."""
    with ExitStack() as stack:
        return Ports(*(stack.enter_context(Endpoint().bind(port)).getsockname()[1] for port in wanted))


def _answers(port: int, speaks_http: bool) -> bool:
    connection = HTTPConnection(LOOPBACK, port, timeout=2)
    try:
        connection.connect()
        if speaks_http:
            connection.request("GET", "/health")
            connection.getresponse()
    except OSError:
        return False
    finally:
        connection.close()
    return True


def _check_alive(children: Mapping[str, subprocess.Popen[bytes]], logs: Path) -> None:
    for name, child in children.items():
        if child.poll() is not None:
            last = (logs / f"{name}.log").read_text("utf-8", errors="replace").strip().rpartition("\n")[2]
            raise UnavailableError(f"the {name} service has ended: {last.removeprefix('error: ')}")


def _stop(children: Sequence[subprocess.Popen[bytes]]) -> None:
    deadline = time.monotonic() + GRACE + 5
    for force in (False, True):
        for child in children:
            stop_group(child, force=force)
        for child in children:
            with suppress(subprocess.TimeoutExpired):
                child.wait(max(deadline - time.monotonic(), 1))
