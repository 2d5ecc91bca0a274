import json
import os
import subprocess
from pathlib import Path

import httpx
import psutil
import pytest

from crashworthy import Client
from crashworthy_inference.record import Record
from support.outside import ROOT
from support.processes import BIN, is_alive, wait_until


@pytest.mark.slow
def test_the_wheel_runs_the_demo_outside_the_checkout(wheel, install, tmp_path):
    def run(*arguments):
        return json.loads(
            subprocess.run([program, *arguments, "--json"], cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout
        )

    program = install([wheel]) / "crashworthy"
    result = run("demo")
    assert (result["model"], result["version"], result["error"] < 0.01) == ("crashbox", 1, True)
    assert Path(result["report"]).is_file()
    assert run("init", "crashbox", "mine") == {"files": ["mine/model.py", "mine/study.yaml"]}


def test_help_and_the_client_import_nothing_heavy():
    for module, heavy in (
        ("crashworthy_cli.main", "numpy grpc pydantic"),
        ("crashworthy.client", "mlflow onnxruntime scipy sklearn"),
    ):
        code = f"import sys, {module}; print(*sys.modules)"
        loaded = subprocess.run([BIN / "python", "-c", code], check=True, capture_output=True, text=True).stdout.split()
        assert not set(heavy.split()) & set(loaded)


def test_the_light_client_gets_a_verdict_in_an_environment_of_its_own(install, exported, start, tmp_path):
    programs, server = install([ROOT / "clients/python"]), start("serve", f"--folder={exported}", "--port=0", "--json")
    code = (
        "import os, sys; before = dict(os.environ)\n"
        "from crashworthy import *\n"
        "client, design = Client(sys.argv[1]), {'t1': 1.5, 't2': 2.0, 'm': 30}\n"
        "assert client.check_many('crashbox', [design]) and client.constraints('crashbox').names\n"
        "assert client.estimate_failure('crashbox', design, {'t1': Tolerance(0.01)}).pf < 0.5\n"
        "assert dict(os.environ) == before\n"
        "print(client.check('crashbox', design).verdict)\n"
        "from crashworthy import train"
    )
    bare = {"PATH": os.environ["PATH"], "LANG": "C.UTF-8"}
    ran = subprocess.run(
        [programs / "python", "-c", code, server.address], cwd=tmp_path, env=bare, capture_output=True, text=True
    )
    assert ran.stdout == "crashworthy\n", ran.stderr
    assert "crashworthy.train needs the whole package" in ran.stderr
    (packages,) = programs.parent.glob("lib/*/site-packages")
    names = {path.name.partition("-")[0] for path in packages.glob("*.dist-info")} - {"typing_extensions"}
    assert names == {"crashworthy_client", "grpcio", "numpy", "protobuf"}
    assert sum(path.stat().st_size for path in packages.rglob("*")) < 120e6


@pytest.mark.slow
def test_up_starts_the_whole_platform_and_stops_it(home, start, cli):
    cli("init", "crashbox")
    platform = start("up", "--port=0", "--record", "--json")
    addresses = platform.addresses
    cli("train", "study.yaml", "--budget=25", f"--trainer={addresses['trainer']}")
    assert (
        Client(addresses["inference"]).check("crashbox@challenger", {"t1": 1.5, "t2": 2, "m": 30}).verdict
        == "crashworthy"
    )
    assert "<canvas" in httpx.get(addresses["explorer"], trust_env=False).text
    wait_until(lambda: Record().totals() == {"crashbox": 1})
    listed = httpx.get(
        f"{addresses['mlflow']}/api/2.0/mlflow/registered-models/search", trust_env=False, timeout=60
    ).json()
    assert listed["registered_models"][0]["name"] == "crashbox"
    family = psutil.Process(platform.process.pid).children(recursive=True)
    platform.process.terminate()
    assert platform.process.wait(60) == 0
    wait_until(lambda: not any(is_alive(process.pid) for process in family), 10)
