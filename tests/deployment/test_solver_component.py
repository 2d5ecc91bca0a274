"""The Kustomize component by which CAD tools may ask for solver runs."""

import shutil
import subprocess

import yaml

from support.commands import parse
from support.outside import ROOT
from support.processes import BIN


def test_the_component_opens_to_clients_only_the_port_for_solver_runs(tmp_path):
    overlay = shutil.copytree(ROOT / "k8s", tmp_path / "k8s") / "overlays/small"
    with (overlay / "kustomization.yaml").open("a") as file:
        file.write("components: [../../components/solver-runs]\n")
    subprocess.run([BIN / "kubectl", "kustomize", overlay, "--output", tmp_path / "all.yaml"], check=True)
    items = {
        (item["kind"], item["metadata"]["name"]): item
        for item in yaml.safe_load_all((tmp_path / "all.yaml").read_text())
    }

    (trainer,) = items["Deployment", "trainer"]["spec"]["template"]["spec"]["containers"]
    parse(trainer["command"][1:] + trainer["args"])
    assert "--solver-port=50054" in trainer["args"]
    assert len({entry["valueFrom"]["secretKeyRef"]["name"] for entry in trainer["env"]}) == 2
    rules = [
        rule for (kind, _), item in items.items() if kind == "NetworkPolicy" for rule in item["spec"].get("ingress", [])
    ]
    assert {p["port"] for rule in rules if "crashworthy/client" in str(rule) for p in rule["ports"]} == {50051, 50054}
