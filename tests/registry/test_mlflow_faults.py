"""What MLflow, its storage and its administrators do to a registry over time."""

import logging
import shutil
import sqlite3
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import mlflow.cli
import mlflow.pyfunc
import pytest
from click.testing import CliRunner

from crashworthy import Classifier
from crashworthy.errors import AccessError, StorageError, UnavailableError
from crashworthy_registry import Registry, fetch_model, list_versions, promotion, turns
from support.mlflow_server import Proxy, start_mlflow, stored_graph
from support.studies import python_study

GOOD = {"t1": 1.5, "t2": 2.0, "m": 30}


@pytest.fixture(scope="module")
def server(tmp_path_factory, _empty_registry):
    folder = tmp_path_factory.mktemp("server")
    service, port = start_mlflow(f"sqlite:///{shutil.copy(_empty_registry / 'mlflow.db', folder)}", folder / "store")
    yield port, folder
    service.close()


@pytest.fixture
def proxy(server):
    front = Proxy(server[0])
    yield front
    front.close()


@pytest.fixture
def caplog(caplog, monkeypatch):
    """A server that an earlier test started in this process has taken the log for itself."""
    monkeypatch.setattr(logging.getLogger("crashworthy"), "propagate", True)
    return caplog


def register(registry, exported, name):
    model = Classifier(Classifier.load(exported).graph, name=name)
    run = registry.log_run(name, "training", {"budget": 60}, model.card.metrics, {"study.yaml": b"name: x"})
    return registry.register(run, model, {})


def collect_garbage(model, monkeypatch):
    """Delete the run of the model's training for good, as an administrator does."""
    registry = Registry()
    registry.client.delete_run(registry.resolve(model).run_id)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", registry.uri)
    assert "permanently deleted" in CliRunner().invoke(mlflow.cli.gc, [f"--backend-store-uri={registry.uri}"]).output


def test_a_model_outlives_the_run_of_its_training(trained, cli, monkeypatch):
    collect_garbage("crashbox/1", monkeypatch)
    assert len(list(trained.glob("artifacts/**/training.csv"))) == 1
    assert cli("check", "crashbox", "t1=1.5", "t2=2", "m=30", "--json").json["verdict"] == "crashworthy"
    assert [bool(entry["metrics"]) for entry in cli("models", "list", "--json").json["models"]] == [False, True]
    assert mlflow.pyfunc.load_model("models:/crashbox/1").predict([GOOD]).verdict[0] == "crashworthy"
    assert "no longer has the run of its training" in cli("models", "audit", "crashbox/1", code=2).err
    cli("models", "promote", "crashbox/2")
    assert "its audits are not known" in cli("models", "promote", "crashbox/1", code=1).err
    assert cli("models", "rollback", "crashbox", "--json").json["version"] == 1


def test_a_champion_without_its_run_must_still_be_beaten(trained, cli, monkeypatch):
    registry = Registry()
    registry.add_to_run(registry.resolve("crashbox/2").run_id, {"estimated_error": 0.2}, {}, [(1000, {})])
    collect_garbage("crashbox/1", monkeypatch)
    assert "worse than the champion" in cli("models", "promote", "crashbox", code=1).err


def test_a_version_whose_files_are_gone_harms_no_other(trained, cli):
    shutil.rmtree(stored_graph("crashbox/1").parent)
    assert len(list_versions()) == 2
    with pytest.raises(StorageError, match=r"crashbox/1: its model.onnx is gone"):
        fetch_model("crashbox")
    assert cli("models", "promote", "crashbox", "--json").json["version"] == 2


@pytest.mark.slow
def test_a_file_that_a_server_has_lost_is_not_taken_for_an_outage(proxy, server, exported):
    registry = Registry(proxy.uri, patience=5)
    version = register(registry, exported, "lost")
    (server[1] / "store" / version.source.removeprefix("mlflow-artifacts:/") / "model.onnx").unlink()
    with pytest.raises(StorageError, match=r"lost/1: its model.onnx is gone"):
        registry.fetch(version)


def test_an_outage_at_any_step_of_a_registration_is_waited_out(proxy, exported, monkeypatch, caplog):
    registry, seen = Registry(proxy.uri), {}

    def fault(method, path):
        # Each kind of request fails more often than MLflow's own client tries.
        return 503 if next(seen.setdefault((method, path.partition("?")[0][:45]), count())) < 4 else None

    monkeypatch.setattr("crashworthy_registry.faults._FIRST_PAUSE", 0.001)
    proxy.fault = fault
    version = register(registry, exported, "shaky")
    promotion.promote(registry, "shaky")
    assert len(seen) > 15
    assert "trying again for up to 600 s" in caplog.text
    assert (registry.aliases()["shaky"], len(registry.versions("shaky"))) == ({"challenger": 1, "champion": 1}, 1)
    assert registry.client.get_run(version.run_id).info.status == "FINISHED"
    assert registry.fetch("shaky").check(GOOD).verdict == "crashworthy"
    assert registry.file(version, "study.yaml") == b"name: x"


def test_a_lost_reply_registers_no_second_version(proxy, exported, monkeypatch):
    registry, tries = Registry(proxy.uri), count()
    monkeypatch.setattr("crashworthy_registry.faults._FIRST_PAUSE", 0.001)
    proxy.late_fault = lambda method, path: 503 if path.endswith("model-versions/create") and next(tries) < 2 else None
    assert register(registry, exported, "echoed").number == 1
    assert next(tries) == 3
    assert ([v.number for v in registry.versions("echoed")], registry.aliases()["echoed"]) == ([1], {"challenger": 1})


def test_waiting_ends_and_a_refusal_is_not_waited_for(proxy, caplog):
    proxy.fault = lambda *_: 503
    with pytest.raises(UnavailableError):
        Registry(proxy.uri).check("part")
    proxy.mend()
    registry = Registry(proxy.uri, patience=0.2)
    registry.check("part")
    proxy.fault = lambda *_: 401
    with pytest.raises(AccessError):
        registry.aliases()
    assert "trying again" not in caplog.text
    proxy.fault = lambda *_: 503
    with pytest.raises(UnavailableError):
        registry.aliases()
    assert "trying again" in caplog.text


def test_a_server_without_logged_models_keeps_the_model_in_the_run(proxy, exported):
    proxy.fault = lambda method, path: 404 if "logged-models" in path else None
    version = register(registry := Registry(proxy.uri), exported, "older")
    assert version.source.endswith(f"{version.run_id}/artifacts/model")
    assert registry.fetch(version).check(GOOD).verdict == "crashworthy"


def test_storage_that_cannot_be_written_shows_in_the_early_check(proxy, monkeypatch):
    registry = Registry(proxy.uri, patience=5)
    registry.client.create_experiment("bucket", "s3://bucket/models")
    monkeypatch.setitem(sys.modules, "boto3", None)
    monkeypatch.setitem(sys.modules, "botocore", None)
    with pytest.raises(UnavailableError, match=r"needs the Python package boto"):
        registry.check("bucket")
    proxy.fault = lambda method, path: 403 if method == "PUT" else None
    with pytest.raises(AccessError):
        registry.check("part")


def test_promotions_at_the_same_time_follow_one_another(proxy, exported):
    for _ in range(3):
        register(Registry(proxy.uri), exported, "raced")
    together = threading.Barrier(3)

    def promote(number):
        registry = Registry(proxy.uri)
        together.wait()
        promotion.promote(registry, f"raced/{number}")

    with ThreadPoolExecutor() as threads:
        list(threads.map(promote, (1, 2, 3)))
    changes = promotion.history(registry := Registry(proxy.uri), "raced")
    assert sorted(change.version for change in changes) == [1, 2, 3]
    champions = [None, *(change.version for change in changes)]
    assert [*(change.previous for change in changes), registry.aliases()["raced"]["champion"]] == champions


def test_the_claim_of_a_killed_promotion_lapses(trained):
    registry, key = Registry(), f"{turns.CLAIM}killed"
    registry.client.set_registered_model_tag("crashbox", key, int(time.time() - turns.LAPSE + 1))
    assert promotion.promote(registry, "crashbox").version == 2
    assert not [key for key in registry.client.get_registered_model("crashbox").tags if key.startswith(turns.CLAIM)]


def test_models_go_to_the_registrys_own_address(proxy, home, exported, monkeypatch):
    apart = f"sqlite:///{home / 'mlflow.db'}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", proxy.uri)
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", apart)
    register(Registry(), exported, "apart")
    assert fetch_model("apart/1").check(GOOD).verdict == "crashworthy"
    assert list(Registry(apart).aliases()) == ["apart"]
    assert "apart" not in Registry(proxy.uri).aliases()


def test_a_home_may_have_any_sign_in_its_path(cli, monkeypatch, tmp_path):
    home = tmp_path / "50%25 off? #1%41"
    monkeypatch.setenv("CRASHWORTHY_HOME", str(home))
    before = {*tmp_path.iterdir(), python_study().resolve(), tmp_path / "model.py", tmp_path / "__pycache__"}
    cli("train", "study.yaml", "--budget=12")
    cli("models", "promote", "part")
    assert fetch_model("part").checksum == Registry().fetch("part").checksum
    assert set(tmp_path.iterdir()) - before == {home}


def test_too_old_a_sqlite_is_named(home, cli, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 26, 0))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.26.0")
    assert "needs SQLite 3.31, and this Python has 3.26.0" in cli("train", python_study(), code=1).err
