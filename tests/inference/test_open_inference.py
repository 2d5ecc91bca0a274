"""Triton's own clients over gRPC and REST, and plain requests as the protocol's specification has them."""

import grpc
import httpx
import numpy as np
import pytest
import tritonclient.grpc
import tritonclient.http
from tritonclient.grpc import service_pb2, service_pb2_grpc
from tritonclient.utils import InferenceServerException, np_to_triton_dtype

from crashworthy.model.info import ParameterRange
from crashworthy.rpc.endpoint import Endpoint
from crashworthy_inference import tensors
from crashworthy_inference.server import Serving, start_inference
from support.rail import RULE

COLUMNS = {
    "t": np.array([2.0, 2.0, 2.0, 2.0]),
    "grade": np.array(["dp600", "AA6082", "Weißblech", "304"], dtype=object),
    "width": np.array([75, 75, 75, 85], dtype=np.int32),
    "height": np.array([90, 90, 90, 90], dtype=np.float32),
}
INFER = "/v2/models/crashbox/infer"


@pytest.fixture(params=["grpc", "http"])
def triton(request, served):
    """Triton's module for a transport, and a function that asks through its client."""
    module = getattr(tritonclient, request.param)
    with module.InferenceServerClient(served[request.param == "http"].removeprefix("http://")) as client:

        def infer(model, columns, **options):
            inputs = [
                module.InferInput(name, list(v.shape), np_to_triton_dtype(v.dtype)).set_data_from_numpy(v)
                for name, v in columns.items()
            ]
            return client.infer(model, inputs, **options).as_numpy

        client.ask = infer
        yield client


@pytest.fixture
def web(served):
    with httpx.Client(base_url=served[1], trust_env=False) as client:
        yield client


def question(**changes):
    return {
        "inputs": [
            {"name": "design", "datatype": "FP64", "shape": [2, 3], "data": [[1.5, 2, 30], [9, 2, 30]]} | changes
        ]
    }


def test_names_travel_as_bytes(triton):
    assert all([triton.is_server_live(), triton.is_server_ready(), triton.is_model_ready("rail", "champion")])
    assert not triton.is_model_ready("other")
    found = triton.ask("rail", COLUMNS)
    assert found("verdict").tolist() == [b"crashworthy", b"unworthy", b"out_of_domain", b"out_of_domain"]
    assert found("governing")[2:].tolist() == [b"grade", RULE.encode()]
    assert found("margins")[0] == pytest.approx([5, 30], abs=0.2)


def test_a_number_is_a_name_in_a_named_tensor_and_an_index_in_the_packed_one(triton):
    named = {name: values[:2] for name, values in COLUMNS.items()} | {"grade": np.array([304, 0])}
    assert triton.ask("rail", named)("verdict").tolist() == [b"crashworthy", b"out_of_domain"]
    packed = np.array([[2, 0, 75, 90], [2, 1, 75, 90]], dtype=np.float32)
    assert triton.ask("rail", {"design": packed})("verdict").tolist() == [b"crashworthy", b"unworthy"]


def test_fp32_on_a_bound_is_within_it(triton):
    assert float(np.float32(0.7)) < 0.7
    found = triton.ask("crashbox", {"design": np.array([[0.7, 0.7, 30], [0.6999, 0.7, 30]], dtype=np.float32)})
    assert [verdict == b"out_of_domain" for verdict in found("verdict")] == [False, True]


def test_fp32_gives_back_every_decimal_of_six_digits():
    rng = np.random.default_rng(0)
    meant = np.array(
        [float(f"{m}e{e}") for m, e in rng.integers([-999_999, -12], [999_999, 9], (5000, 2))] + [0, 1 / 3]
    )
    read = tensors.by_parameter({"x": meant.astype(np.float32)}, [ParameterRange("x", 1 / 3, 1)])
    assert read["x"].tolist() == meant.tolist()


def test_min_probability_is_honoured_and_a_misspelt_one_refused(triton, client):
    edge = {"design": np.array([list(client.nearest("crashbox", {"t1": 3, "t2": 2.5, "m": 60}).design.values())])}
    assert triton.ask("crashbox", edge)("verdict") == [b"crashworthy"]
    for value in (0.9, "0.9"):
        assert triton.ask("crashbox", edge, parameters={"min_probability": value})("verdict") == [b"unworthy"]
    with pytest.raises(InferenceServerException, match="did you mean 'min_probability'"):
        triton.ask("crashbox", edge, parameters={"min_probabilty": 0.9})


def test_limits_are_honoured_and_a_gateways_own_parameters_passed_over(triton):
    tighter = {"limits": '{"front.intrusion": {"max": 30}}', "trace_id": "7", "explain": True}
    assert triton.ask("rail", COLUMNS, parameters=tighter)("verdict")[0] == b"unworthy"
    assert triton.ask("rail", COLUMNS, parameters={"trace_id": "7"})("verdict")[0] == b"crashworthy"


def test_plain_json(web):
    reply = web.post("/v2/models/crashbox/versions/2/infer", json=question() | {"id": "7"}).json()
    outputs = {output["name"]: output for output in reply["outputs"]}
    assert (reply["id"], reply["model_version"]) == ("7", "2")
    assert outputs["verdict"]["data"] == ["crashworthy", "out_of_domain"]
    assert (outputs["margins"]["shape"], outputs["margins"]["data"][3:]) == ([2, 3], [None] * 3)
    described = web.get("/v2/models/rail").json()
    assert described["platform"] == "onnx_onnxv1"
    assert [tensor["datatype"] for tensor in described["inputs"]] == ["FP64", "BYTES", "FP64", "FP64"]
    assert web.get("/v2").json()["extensions"] == ["binary_tensor_data"]
    assert web.get("/v2/models/other").status_code == web.get("/v2/nothing").status_code == 404


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (question(shape=[3, 3]), "it has 6 values"),
        (question(shape=[-2, -3]), "it has 6 values"),
        (question(data=[[1, 2, 3], [1, 2]]), "does not fit"),
        (question(data=[1, 2, 3, 1, 2, None]), "not every value is a number"),
        (question(datatype="INT32"), "not every value is a whole number"),
        (question(datatype="BYTES"), "not every value is text"),
        (question(datatype="FP16"), "send FP64"),
        (question(parameters={"binary_data_size": 48}), "binary_data_size must be from 0 to 0"),
        ({"inputs": question()["inputs"] * 2}, "given twice"),
        (question() | {"outputs": [{"name": "verdicts"}]}, "did you mean 'verdict'"),
        (question() | {"min_probability": 0.9}, "min_probability: Extra inputs"),
        (question() | {"parameters": {"min_probability": None}}, "must be a number"),
        (question() | {"parameters": {"limit": "{}"}}, "did you mean 'limits'"),
        (question() | {"parameters": {"limits": "[" * 10_000}}, "must be JSON text"),
        (question() | {"parameters": {"limits": {"section_1": 50}}}, "say which side"),
        ({"inputs": []}, "missing parameter"),
    ],
)
def test_a_wrong_request_is_told_its_fault(web, body, cause):
    reply = web.post(INFER, json=body)
    assert reply.status_code == 400
    assert cause in reply.json()["error"]


def test_a_large_reply_reaches_a_channel_that_takes_it_and_the_log_says_what_fits_a_stock_one(served, caplog):
    def ask(count, **limit):
        request = service_pb2.ModelInferRequest(model_name="rail")
        request.parameters["trace"].string_param = "7"
        design = request.inputs.add(name="design", datatype="FP64", shape=[count, 4])
        design.contents.fp64_contents.extend([2, 0, 75, 99] * count)
        with grpc.insecure_channel(served[0], [(f"grpc.{key}", size) for key, size in limit.items()]) as channel:
            return service_pb2_grpc.GRPCInferenceServiceStub(channel).ModelInfer(request)

    reply = ask(70_000, max_receive_message_length=2**24)
    assert reply.ByteSize() > 4 * 2**20
    assert reply.parameters["ignored_parameters"].string_param == "trace"
    fitting = caplog.records[-1].designs_that_fit
    assert ask(fitting).outputs[0].shape == [fitting]


def test_only_the_probes_need_no_token(rail_folder):
    server, url = start_inference(Serving(Endpoint(token="secret"), [rail_folder], http_port=0))
    try:
        with tritonclient.grpc.InferenceServerClient(server.address) as client:
            assert all([client.is_server_live(), client.is_server_ready()])
            with pytest.raises(InferenceServerException, match="UNAUTHENTICATED"):
                client.is_model_ready("rail")
        with httpx.Client(base_url=url, trust_env=False) as web:
            paths = ["/v2/health/live", "/v2/health/ready", "/v2", "/v2/models/rail"]
            assert [web.get(path).status_code for path in paths] == [200, 200, 401, 401]
            assert web.get(paths[-1], headers={"Authorization": "Bearer secret"}).status_code == 200
    finally:
        server.stop(0)
