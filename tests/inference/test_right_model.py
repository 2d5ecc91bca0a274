"""Copies, renamings and swaps in a real MLflow, asked about over real gRPC."""

import shutil
from pathlib import Path

import httpx
import numpy as np
import onnx
import pytest
import tritonclient.grpc as triton

from crashworthy import Classifier, Client, InputError
from crashworthy.errors import NotFoundError, RefusedError, StorageError
from crashworthy.rpc.endpoint import Endpoint
from crashworthy_inference.catalog import Catalog
from crashworthy_inference.server import Serving, start_inference
from crashworthy_inference.sources import FolderSource
from crashworthy_registry import Registry
from support.mlflow_server import stored_graph
from support.processes import wait_until
from support.studies import SQUARE, python_study

GOOD = {"t1": 1.5, "t2": 2.0, "m": 30}


@pytest.fixture
def serve(home):
    servers = []

    def started(**options):
        server, url = start_inference(Serving(Endpoint(), poll=0.1, **options))
        servers.append(server)
        return Client(server.address), url

    yield started
    for server in servers:
        server.stop(0)


def copy(source, name):
    client = Registry().client
    client.set_registered_model_alias(name, "champion", client.copy_model_version(f"models:/{source}", name).version)


def infer(client, model, row, version=""):
    with triton.InferenceServerClient(client.address) as peer:
        tensor = triton.InferInput("design", [1, len(row)], "FP64").set_data_from_numpy(np.array([row], dtype=float))
        return peer.infer(model, [tensor], version)


def test_a_copy_answers_under_its_own_name_whatever_becomes_of_its_original(trained, serve, cli):
    registry = Registry()
    first, second = (registry.fetch(f"crashbox/{number}").check(GOOD).margins for number in (1, 2))
    assert first != second
    copy("crashbox/2", "front")
    client, url = serve(http_port=0)
    answer = client.check_many("front", [GOOD])[0]
    assert (answer.model, answer.version, answer.margins) == ("front", 1, pytest.approx(second))
    assert list(client.constraints("front", deviations=0).values(list(GOOD.values()))) == list(
        client.constraints("crashbox/2", deviations=0).values(list(GOOD.values()))
    )
    assert infer(client, "front", list(GOOD.values())).get_response().model_name == "front"
    assert httpx.post(f"{url}/describe", json={"model": "front"}, trust_env=False).json()["name"] == "front"
    remote = cli("check", "front", "t1=1.5", "t2=2", "m=30", f"--server={client.address}", "--json").json
    assert (remote["model"], remote["margins"]) == ("front", second)

    # crashbox/1 is in the server's memory, and now comes to mean what was crashbox/2.
    assert client.check("crashbox", GOOD).margins == first
    assert client.check("crashbox/2", GOOD).margins == second
    registry.client.rename_registered_model("crashbox", "old")
    registry.client.rename_registered_model("front", "crashbox")
    wait_until(lambda: set(client.models()) == {"old", "crashbox"})
    assert (client.check("crashbox", GOOD).margins, client.check("old", GOOD).margins) == (second, first)
    with pytest.raises(NotFoundError):
        client.check("crashbox/2", GOOD)
    assert [change["model"] for change in cli("models", "show", "old", "--json").json["history"]] == ["old"]
    copy("old/1", "not ours to name")
    assert {row["model"] for row in cli("models", "list", "--json").json["models"]} == {"old", "crashbox"}


def test_an_export_of_a_copy_has_its_name(trained, cli):
    copy("crashbox/2", "front")
    cli("models", "export", "front", "out")
    assert Catalog(FolderSource([Path("out")])).get("front").card.version == 1
    alone = shutil.copy("out/model.onnx", "alone.onnx")
    onnx.checker.check_model(alone)
    assert Classifier.load(alone).check(GOOD).model == "front"
    cli("models", "export", "front", "front")
    assert "the registry is not asked" in cli("check", "front", "t1=1.5", "t2=2", "m=30").err


def test_a_challenger_is_exported_only_when_asked_for(trained, cli):
    Registry().client.delete_registered_model_alias("crashbox", "champion")
    assert "has no champion yet" in cli("models", "export", "crashbox", "out", code=2).err
    assert not Path("out").exists()
    assert "crashbox/2 is not the champion" in cli("models", "export", "crashbox@challenger", "out").err


def test_folders_that_claim_the_same_version(trained):
    old, new = (Classifier(Registry().fetch(f"crashbox/{number}").graph, version=1) for number in (1, 2))
    old.save(Path("one"))
    new.save(Path("other"))
    with pytest.raises(InputError, match="both say that they are crashbox/1"):
        FolderSource([Path("one"), Path("other")])
    catalog = Catalog(FolderSource([Path("one")]))
    assert catalog.get("crashbox").card.runs == 40
    shutil.copy("other/model.onnx", "one")
    with pytest.raises(StorageError, match="describes another model"):
        Classifier.load("one")
    new.save(Path("one"))
    catalog.refresh()
    assert catalog.get("crashbox").card.runs == 60


def test_reordered_parameters_never_flip_an_array(cli, serve):
    row = [0.1, 0.7]  # a * a + sin(b) is 0.654 one way round and 0.590 the other, against a limit of 0.6
    cli("train", python_study(), "--budget=20")
    cli("models", "promote", "part")
    cli("train", python_study(parameters=dict(reversed(SQUARE.items()))), "--budget=20")
    client, _ = serve()
    assert not client.check_many("part", [row])
    assert "send a, b, in that order" in cli("models", "promote", "part", code=1).err

    cli("models", "promote", "part", "--force")
    wait_until(lambda: client.models()["part"]["champion"] == 2)
    with pytest.raises(RefusedError, match=r"now takes the columns b \[\], a \[\]"):
        client.verdicts("part", [row])
    with pytest.raises(triton.InferenceServerException, match="now takes the columns"):
        infer(client, "part", row)
    assert not client.check_many("part", [{"a": 0.1, "b": 0.7}])
    assert infer(client, "part", row, "1").as_numpy("verdict").tolist() == [b"unworthy"]
    assert client.describe("part").space.names == ("b", "a")
    assert not client.check_many("part", [row[::-1]])

    assert "in that order" in cli("models", "rollback", "part", code=1).err
    assert cli("models", "rollback", "part", "--force", "--json").json["overruled"]
    file = stored_graph("part/1")
    file.write_bytes(b"damaged")
    assert "in that order" in cli("models", "promote", "part/2", code=1).err
