"""The built images, each run as its own user. `docker/check` builds them, and starts this in a network of its own."""

import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

import httpx
import psutil
import pytest
import yaml
from alembic.command import downgrade
from mlflow.store.db.utils import _get_alembic_config

from crashworthy import Client
from support.certificates import make_certificate
from support.outside import ROOT
from support.postgresql import demand_a_password
from support.processes import is_listening, wait_until

WORK = Path(os.environ["IMAGES_WORK"])
GOOD = {"t1": 1.5, "t2": 2.0, "m": 30}
LIMITS = ("--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096")
SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
# A server that listens on 127.0.0.1 alone does not answer here, just as it would not on a container's address.
OUTSIDE = "127.0.0.2"


def buildah(*arguments):
    return subprocess.run(["buildah", *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


@pytest.fixture
def run(start):
    """Start a container as `docker run` would. Every service of compose.yaml has its name."""
    assert [name for _, name in socket.if_nameindex() if psutil.net_if_stats()[name].isup] == ["lo"]
    containers, services = [], []
    hosts = [f"--add-host={name}:{'127.0.0.1' if name == 'postgres' else OUTSIDE}" for name in SERVICES]

    def started(image, *command, env=None, volumes=()):
        containers.append(buildah("from", *LIMITS, *hosts, f"localhost/{image}"))
        config = json.loads(buildah("inspect", containers[-1]))["OCIv1"]["config"]
        options = [f"--env={name}={value}" for name, value in (env or {}).items()] + [f"--volume={v}" for v in volumes]
        command = [*config.get("Entrypoint", []), *(command or config.get("Cmd", []))]
        services.append(start("run", *options, containers[-1], "--", *command, program="buildah"))
        return services[-1]

    yield started
    for service in services:
        service.kill()
    buildah("rm", *containers)


def wait_for(port, service):
    wait_until(lambda: is_listening(port) or service.process.poll() is not None, 300)
    assert is_listening(port), service.log


def first_process(service):
    """The container's own, below those of buildah."""
    family = psutil.Process(service.process.pid).children(recursive=True)
    return next(process for process in family if not process.cmdline()[0].startswith("buildah"))


def stop(service):
    """As Docker and Kubernetes do; returns the exit code."""
    first_process(service).terminate()
    return service.process.wait(30)


def test_the_main_image_explains_itself(run):
    assert "train" in run("crashworthy").process.communicate(timeout=120)[0]


def test_the_inference_image_wants_tls_and_can_then_be_reached(run, tmp_path):
    bare = run("crashworthy-inference")
    assert bare.process.wait(120) != 0
    assert "give --tls-cert and --tls-key" in bare.log

    shutil.copytree(WORK / "exported", shared := tmp_path / "shared")
    certificate, key = make_certificate(shared)
    key.chmod(0o644)
    options = ("--folder=/shared", f"--tls-cert=/shared/{certificate.name}", f"--tls-key=/shared/{key.name}")
    server = run("crashworthy-inference", *options, env={"CRASHWORTHY_TOKEN": "secret"}, volumes=[f"{shared}:/shared"])
    wait_for(50051, server)
    socket.create_connection((OUTSIDE, 50051)).close()
    assert first_process(server).uids().real == 10001
    client = Client("localhost:50051", token="secret", tls_ca=certificate)
    assert client.check("crashbox", GOOD).verdict == "crashworthy"
    assert client.verdicts("crashbox", [[1.5, 2, 30], [3.5, 3, 60]] * 2000).tolist() == [1, 2] * 2000
    assert stop(server) == 0


def test_the_bentos_image_answers_those_with_its_token(run):
    server = run("crashworthy-bento", env={"CRASHWORTHY_TOKEN": "secret\n"})
    wait_for(3000, server)
    assert first_process(server).environ()["BENTOML_DO_NOT_TRACK"] == "True"
    question = {"model": "crashbox", "design": GOOD}
    with httpx.Client(base_url=f"http://{OUTSIDE}:3000", trust_env=False, timeout=120) as web:
        assert web.post("/check", json=question).status_code == 401
        web.headers["Authorization"] = "Bearer secret"
        assert web.post("/check", json=question).json()["verdict"] == "crashworthy"
        for route, more in (("nearest", {}), ("intervals", {}), ("estimate_failure", {"std": {"t1": 0.1}})):
            assert web.post(f"/{route}", json=question | more).status_code == 200, server.log
        assert "<canvas" in web.get("/explorer").text
    assert stop(server) == 0


def test_the_mlflow_model_runs_on_its_own_requirements():
    (description,) = WORK.glob("artifacts/**/MLmodel")
    program = f"import mlflow, sys; print(mlflow.pyfunc.load_model(sys.argv[1]).predict([{GOOD}]).verdict[0])"
    command = [WORK / "pyfunc/bin/python", "-I", "-c", program, description.parent]
    assert subprocess.check_output(command, cwd=WORK, text=True) == "crashworthy\n"


def test_the_services_of_the_compose_file_take_a_study_to_a_verdict(run, postgresql, cli, monkeypatch):
    def compose(name):
        service = SERVICES[name]
        environment = {key: "secret\n" if "${" in value else value for key, value in service["environment"].items()}
        environment.pop("CRASHWORTHY_SOLVER_TOKEN", None)  # it is optional, and may not equal the platform's
        command = [word.replace("postgres:5432", f"postgres:{postgresql}") for word in service["command"]]
        return run(service["image"], *command, env=environment, volumes=[f"{ROOT}/k8s/base/studies:/studies:ro"])

    demand_a_password(postgresql, "secret")
    ports = {"mlflow": 5000, "gateway": 50052, "trainer": 50053, "inference": 3000}
    services = {name: compose(name) for name in ports}
    team = {"MLFLOW_TRACKING_URI": "http://mlflow:5000"}
    services["slim"], ports["slim"] = run("crashworthy-inference", "--insecure", "--port=50061", env=team), 50061
    for name, port in ports.items():
        wait_for(port, services[name])
    assert {first_process(service).uids().real for service in services.values()} == {10001}

    monkeypatch.setenv("CRASHWORTHY_TOKEN", "secret")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://localhost:5000")
    cli("train", ROOT / "k8s/base/studies", "--budget=25", f"--trainer={OUTSIDE}:50053")
    cli("models", "promote", "crashbox")
    for client in (Client(f"{OUTSIDE}:50051"), Client(f"{OUTSIDE}:50061")):
        wait_until(lambda client=client: "champion" in client.models().get("crashbox", {}))
        assert client.check("crashbox", GOOD).verdict == "crashworthy"
    assert [stop(services[name]) for name in ("slim", "inference", "trainer", "gateway")] == [0] * 4

    # A new image meets the tables that an older one has left.
    stop(services["mlflow"])
    wait_until(lambda: not is_listening(5000))
    downgrade(_get_alembic_config(f"postgresql+psycopg2://mlflow:secret@127.0.0.1:{postgresql}/postgres"), "-1")
    wait_for(5000, compose("mlflow"))
    assert cli("models", "list", "--json").json["models"][0]["aliases"] == ["challenger", "champion"]
