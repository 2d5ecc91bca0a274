import glob
import json
import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

import crashworthy_examples
from crashworthy import load_study
from crashworthy.files.locks import locked
from crashworthy_cli.main import main
from crashworthy_gateway.server import gateway_for
from support.outside import program
from support.processes import Service, free_port, wait_until


@pytest.fixture(scope="session", autouse=True)
def _own_environment():
    for name in [name for name in os.environ if name.startswith(("CRASHWORTHY_", "MLFLOW_TRACKING"))]:
        del os.environ[name]
    os.environ["OMP_NUM_THREADS"] = "1"


@contextmanager
def _shared_home(tmp_path_factory, name):
    """A home that the first worker to need it fills, while the others wait. Gives it, and whether to fill it."""
    root = tmp_path_factory.getbasetemp()
    folder = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / name
    with locked(folder.with_suffix(".lock")) as mark, pytest.MonkeyPatch.context() as patch:
        patch.setenv("CRASHWORTHY_HOME", str(folder))
        yield folder, not mark.read()
        mark.write("filled")


@pytest.fixture(scope="session")
def _empty_registry(tmp_path_factory):
    """Creating MLflow's tables takes seconds, so homes start from a copy."""
    from crashworthy_registry import Registry

    with _shared_home(tmp_path_factory, "empty") as (folder, is_first):
        if is_first:
            Registry()
    return folder


@pytest.fixture
def home(tmp_path, monkeypatch, _empty_registry):
    """An empty home, with the test's folder as the working one."""
    shutil.copytree(_empty_registry, tmp_path / "home")
    monkeypatch.setenv("CRASHWORTHY_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "home"


@pytest.fixture(scope="session")
def _trained(tmp_path_factory, _empty_registry):
    from crashworthy_registry import Registry
    from crashworthy_registry.promotion import promote
    from crashworthy_trainer.training import train

    study = load_study(crashworthy_examples.folder("crashbox"))
    with _shared_home(tmp_path_factory, "trained") as (folder, is_first):
        if is_first:
            shutil.copytree(_empty_registry, folder)
            with gateway_for(study) as gateway:
                for budget in (40, 60):
                    train(study.changed("training", budget=budget, stop="budget"), gateway)
            promote(Registry(), "crashbox/1")
    return folder


@pytest.fixture
def trained(home, _trained):
    """A home with crashbox/1 (40 runs) as the champion and crashbox/2 (60 runs) as the challenger."""
    shutil.copytree(_trained, home, dirs_exist_ok=True)
    return home


@pytest.fixture(scope="session")
def exported(_trained, tmp_path_factory):
    """The folder of crashbox/2."""
    from crashworthy_registry import Registry

    folder, own_home = tmp_path_factory.mktemp("exported"), tmp_path_factory.mktemp("exporting") / "home"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CRASHWORTHY_HOME", str(shutil.copytree(_trained, own_home)))
        Registry().fetch("crashbox/2").save(folder)
    return folder


@pytest.fixture
def cli(home, capsys):
    """Run a command in this process and check its exit code; `.json` is its parsed output."""

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert ending.value.code == code, err
        return SimpleNamespace(out=out, err=err, json=json.loads(out) if "--json" in arguments and out else None)

    return run


@pytest.fixture
def start():
    """Start a command as a process of its own, which ends with the test."""
    services = []

    def started(*arguments, **options):
        services.append(Service(*arguments, **options))
        return services[-1]

    yield started
    for service in services:
        service.close()


@pytest.fixture
def postgresql(start):
    """The port of a real server whose user `mlflow` needs no password."""
    tools = Path(program("initdb", os.pathsep.join(glob.glob("/usr/lib/postgresql/*/bin")))).parent
    user = {"user": "nobody"} if os.getuid() == 0 else {}  # it refuses to run as root
    folder, port = tempfile.mkdtemp(), free_port()
    if user:
        shutil.chown(folder, "nobody")
    subprocess.run(
        [tools / "initdb", "-D", folder, "-U", "mlflow", "--no-sync"],
        check=True,
        capture_output=True,
        cwd=folder,
        **user,
    )
    server = start(
        "-D", folder, "-h", "127.0.0.1", "-p", port, "-k", folder, "-F", program=tools / "postgres", cwd=folder, **user
    )
    wait_until(lambda: "ready to accept connections" in server.log)
    yield port
    server.process.send_signal(2)
    server.process.wait()
    shutil.rmtree(folder)
