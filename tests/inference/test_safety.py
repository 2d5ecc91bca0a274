import json
import queue
import ssl
import subprocess
from pathlib import Path

import grpc
import httpx
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

from crashworthy import Client
from crashworthy.errors import AccessError, UnavailableError
from crashworthy.rpc.endpoint import Endpoint
from crashworthy.rpc.gateway import GatewayClient
from crashworthy.rpc.trainer import TrainerClient
from crashworthy_inference.server import Serving, start_inference
from support.certificates import make_certificate
from support.processes import free_port, wait_until
from support.studies import python_study

GOOD = {"t1": 1.5, "t2": 2.0, "m": 30}
TLS = ("--tls-cert=tls.crt", "--tls-key=tls.key", "--port=0", "--json")


@pytest.mark.parametrize("command", [["serve"], ["gateway", "study.yaml"], ["trainer"]])
def test_another_address_needs_tls_and_a_token(command, cli, monkeypatch):
    make_certificate(Path())
    assert "--insecure" in cli(*command, "--host=0.0.0.0", *TLS, code=2).err
    monkeypatch.setenv("CRASHWORTHY_TOKEN", "secret")
    assert "--insecure" in cli(*command, "--host=0.0.0.0", code=2).err


def test_a_token_is_not_sent_over_a_network_in_clear():
    with pytest.raises(AccessError, match="in clear"):
        Client("service.invalid:1", token="secret")


def test_the_token_covers_every_route_but_health(home, exported, start):
    make_certificate(Path())
    metrics, token = free_port(), {"CRASHWORTHY_TOKEN": "secret"}
    server = start("serve", f"--folder={exported}", "--http-port=0", f"--metrics-port={metrics}", *TLS, env=token)
    gateway, trainer = start("gateway", python_study(), *TLS, env=token), start("trainer", *TLS, env=token)
    for kind, service, call in (
        (Client, server, "models"),
        (GatewayClient, gateway, "solvers"),
        (TrainerClient, trainer, "trainings"),
    ):
        getattr(kind(service.address, token="secret", tls_ca="tls.crt"), call)()
        stranger = kind(service.address, token="wrong", tls_ca="tls.crt")
        with pytest.raises(AccessError):
            getattr(stranger, call)()
        with pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
            ProtoReflectionDescriptorDatabase(stranger.channel).get_services()
        assert health_pb2_grpc.HealthStub(stranger.channel).Check(health_pb2.HealthCheckRequest()).status == 1
        with pytest.raises(UnavailableError):
            getattr(kind(service.address, token="secret", patience=0), call)()
    with pytest.raises(grpc.RpcError, match="UNAUTHENTICATED"):
        Client(server.address, tls_ca="tls.crt").channel.unary_unary("/inference.GRPCInferenceService/ServerMetadata")(
            b""
        )

    web = httpx.Client(
        base_url=server.addresses["http"], verify=ssl.create_default_context(cafile="tls.crt"), trust_env=False
    )
    assert web.get("/readyz").status_code == 200
    assert web.post("/models", json={}).status_code == 401
    Client(server.address, token="secret", tls_ca="tls.crt").check("crashbox", GOOD | {"m": 1})
    for route in ("/", "/docs.json", "/explorer", f"https://127.0.0.1:{metrics}/metrics"):
        assert web.get(route).status_code == 401
        page = web.get(route, headers={"Authorization": "Bearer secret"})
        assert page.status_code == 200
    assert web.get("/explorer", auth=("", "secret")).status_code == 200
    assert 'crashworthy_verdicts_total{model="crashbox",verdict="out_of_domain"} 1.0' in page.text
    assert 'crashworthy_model_version{alias="champion",model="crashbox"} 2.0' in page.text
    assert 'crashworthy_call_seconds_count{method="Check"} 1.0' in page.text
    assert json.loads(server.log.splitlines()[0])["event"] == "serving"
    assert "secret" not in server.log


def test_mutual_tls(exported, tmp_path):
    certificate, key = make_certificate(tmp_path)
    server, _ = start_inference(Serving(Endpoint(tls_cert=certificate, tls_key=key, client_ca=certificate), [exported]))
    try:
        assert (
            Client(server.address, tls_ca=certificate, tls_cert=certificate, tls_key=key)
            .check("crashbox", GOOD)
            .version
            == 2
        )
        with pytest.raises(UnavailableError):
            Client(server.address, tls_ca=certificate, patience=0).check("crashbox", GOOD)
    finally:
        server.stop(0)


def test_sigterm_lets_open_calls_finish(exported, start):
    server = start("serve", f"--folder={exported}", "--port=0", "--json")
    feed = queue.SimpleQueue()
    answers = Client(server.address).check_stream("crashbox", iter(feed.get, None))
    feed.put(GOOD)
    next(answers)
    server.process.terminate()

    def refuses():
        try:
            Client(server.address, patience=0).models()
        except Exception:
            return True

    wait_until(refuses)
    with pytest.raises(subprocess.TimeoutExpired):
        server.process.wait(0.3)
    feed.put(GOOD)
    feed.put(None)
    assert [answer.verdict for answer in answers] == ["crashworthy"]
    assert server.process.wait(10) == 0
