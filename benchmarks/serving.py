"""Latency and throughput of a 270-run crashbox model beside its peers, all in one run.

MLServer needs an environment of its own, with onnxruntime: give its program in MLSERVER.
"""

import json
import os
import queue
import socket
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.client import HTTPConnection
from multiprocessing import get_context
from pathlib import Path

import grpc
import numpy as np
import onnx
import psutil
from threadpoolctl import threadpool_limits

import crashworthy_examples
import problems
from crashworthy import Client, load_study
from crashworthy.v1 import inference_pb2 as pb
from crashworthy.v1.inference_pb2_grpc import InferenceServiceStub
from learners import Process
from trials import RESULTS, print_table

BIN = Path(sys.executable).parent
DESIGN = {"t1": 1.5, "t2": 2.0, "m": 30.0}
ROUNDS, CALLS = 20, 200
ECHO = """
import grpc, sys
from concurrent.futures import ThreadPoolExecutor
server = grpc.server(ThreadPoolExecutor(4))
handlers = {"Echo": grpc.unary_unary_rpc_method_handler(lambda request, context: request)}
server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("echo", handlers)])
server.add_insecure_port(f"127.0.0.1:{sys.argv[1]}")
server.start()
server.wait_for_termination()
"""
RUNTIME = """
import os
import queue
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
import onnxruntime
from mlserver import MLModel
from mlserver.codecs import NumpyCodec
from mlserver.types import InferenceResponse
NAMES = ["verdict", "probability", "governing", "margins"]
class Graph(MLModel):
    async def load(self):
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession("model.onnx", options)
        return True
    async def predict(self, request):
        results = self.session.run(NAMES, {"design": NumpyCodec.decode_input(request.inputs[0])})
        return InferenceResponse(model_name=self.name, outputs=list(map(NumpyCodec.encode_output, NAMES, results)))
"""


def trained():
    from crashworthy_gateway.server import gateway_for
    from crashworthy_registry import Registry
    from crashworthy_registry.promotion import promote
    from crashworthy_trainer.training import train

    os.environ["CRASHWORTHY_HOME"] = str(RESULTS / "serving")
    if "crashbox" not in Registry().aliases():
        study = load_study(crashworthy_examples.folder("crashbox")).changed("training", stop="budget")
        with gateway_for(study) as gateway:
            train(study, gateway)
        promote(Registry(), "crashbox")
    return Registry().fetch("crashbox")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def launch(stack, *command, **options):
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    stack.callback(lambda: [p.kill() for p in [*psutil.Process(process.pid).children(recursive=True), process]])
    return process


def when_up(call):
    for _ in range(600):
        try:
            call()
            return call
        except (grpc.RpcError, OSError):
            time.sleep(0.2)
    raise TimeoutError(call)


def posting(port, route, body):
    connection, content = HTTPConnection("127.0.0.1", port), json.dumps(body).encode()

    def post():
        try:
            connection.request("POST", route, content, {"Content-Type": "application/json"})
            response = connection.getresponse()
        except OSError:
            connection.close()
            raise
        assert response.status == 200, response.read()
        return json.loads(response.read())

    return post


def checking(port):
    options = [("grpc.use_local_subchannel_pool", 1), ("grpc.max_reconnect_backoff_ms", 500)]
    check = InferenceServiceStub(grpc.insecure_channel(f"127.0.0.1:{port}", options)).Check
    return lambda: check(pb.CheckRequest(model="crashbox", design=DESIGN))


def streaming(port):
    feed = queue.SimpleQueue()
    answers = InferenceServiceStub(grpc.insecure_channel(f"127.0.0.1:{port}")).CheckStream(iter(feed.get, None))
    return lambda: (feed.put(pb.CheckStreamRequest(check={"model": "crashbox", "design": DESIGN})), next(answers))


def peers(stack, classifier):
    import mlflow.onnx
    from tritonclient.grpc import service_pb2, service_pb2_grpc

    folder, (echo, rest, *ports) = (
        Path(stack.enter_context(tempfile.TemporaryDirectory())),
        [free_port() for _ in range(5)],
    )
    launch(stack, sys.executable, "-c", ECHO, echo)
    empty = grpc.insecure_channel(f"127.0.0.1:{echo}").unary_unary("/echo/Echo")
    mlflow.onnx.save_model(
        onnx.load_from_string(classifier.graph),
        folder / "mlflow",
        pip_requirements=[],
        save_as_external_data=False,
        onnx_session_options={"intra_op_num_threads": 1},
    )
    serve = ["models", "serve", "-m", folder / "mlflow", "--env-manager=local", "--host=127.0.0.1", f"--port={rest}"]
    launch(stack, BIN / "mlflow", *serve, env=os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"})
    calls = {
        "empty gRPC echo": lambda: empty(b""),
        "mlflow models serve": posting(rest, "/invocations", {"inputs": [list(DESIGN.values())]}),
    }
    if program := os.environ.get("MLSERVER"):
        classifier.save(folder)
        (folder / "runtime.py").write_text(RUNTIME)
        (folder / "model-settings.json").write_text(json.dumps({"name": "crashbox", "implementation": "runtime.Graph"}))
        settings = dict(zip(("grpc_port", "http_port", "metrics_port"), ports, strict=True))
        (folder / "settings.json").write_text(
            json.dumps(settings | {"host": "127.0.0.1", "parallel_workers": 0, "debug": False})
        )
        launch(stack, program, "start", ".", cwd=folder)
        infer = service_pb2_grpc.GRPCInferenceServiceStub(grpc.insecure_channel(f"127.0.0.1:{ports[0]}")).ModelInfer
        tensor = {"name": "design", "datatype": "FP64", "shape": [1, 3], "contents": {"fp64_contents": DESIGN.values()}}
        calls["MLServer gRPC"] = lambda: infer(service_pb2.ModelInferRequest(model_name="crashbox", inputs=[tensor]))
    return calls


def seconds(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def latencies(calls):
    """The contenders take turns, so that a busy moment of the machine hits all alike."""
    times = {name: [] for name in calls}
    for _ in range(ROUNDS):
        for name, call in calls.items():
            when_up(call)  # an idle HTTP connection has been closed meanwhile
            times[name] += [seconds(call) for _ in range(CALLS + 10)][10:]
    return {name: 1e3 * np.quantile(values, [0.5, 0.99]) for name, values in times.items()}


def batches(classifier, client):
    problem = problems.crashbox()
    runs = problem.space.latin_hypercube(classifier.card.runs, np.random.default_rng(0))
    models = [Process(3).fit(problem.space.to_unit(runs), column) for column in np.nan_to_num(problem.solve(runs)).T]
    designs, points = problem.designs, problem.space.to_unit(problem.designs)
    calls = {
        "scikit-learn, three processes with deviation": lambda: [model.predict(points, True) for model in models],
        "check_many": lambda: classifier.check_many(designs),
        "check_many over gRPC": lambda: client.check_many("crashbox", designs),
        "verdicts": lambda: classifier.verdicts(designs),
        "verdicts over gRPC": lambda: client.verdicts("crashbox", designs),
    }
    with threadpool_limits(1):
        times = np.median([[seconds(call) for call in calls.values()] for _ in range(11)], axis=0)
    print_table(
        ["10,000 designs", "ms", "Times faster"],
        ([n, f"{1e3 * t:.0f}", f"{times[0] / t:.1f}"] for n, t in zip(calls, times, strict=True)),
    )


def under_load(port, client, designs):
    done = threading.Event()
    request = pb.CheckBatchRequest(
        model="crashbox", parameters=DESIGN, values=designs[:100_000].ravel().tolist()
    ).SerializeToString()
    send = client.channel.unary_unary("/crashworthy.v1.InferenceService/CheckBatch")
    with ThreadPoolExecutor() as pool:
        pool.submit(lambda: [send(request) for _ in iter(done.is_set, True)])
        found = latencies({"Check beside batches of 100,000": checking(port)})
        done.set()
    return found


def check_rate(port, _):
    """A client that costs as little as can be, because it shares the cores with the server."""
    request = pb.CheckStreamRequest(check={"model": "crashbox", "design": DESIGN}).SerializeToString()
    send = grpc.insecure_channel(f"127.0.0.1:{port}").stream_stream("/crashworthy.v1.InferenceService/CheckStream")
    return 3000 / seconds(lambda: list(send(iter([request] * 3000))))


def cpu_per_check(server, port):
    check, before = checking(port), sum(server.cpu_times()[:2])
    for _ in range(10_000):
        check()
    return (sum(server.cpu_times()[:2]) - before) / 10_000


if __name__ == "__main__":
    classifier = trained()
    with ExitStack() as stack:
        port, http, plain = free_port(), free_port(), free_port()
        launch(stack, BIN / "crashworthy", "serve", f"--port={plain}", f"--http-port={http}")
        server = psutil.Process(launch(stack, BIN / "crashworthy", "serve", f"--port={port}").pid)
        calls = {
            "Check": when_up(checking(port)),
            "CheckStream": streaming(port),
            "our HTTP front": posting(http, "/check", {"model": "crashbox", "design": DESIGN}),
        }
        found = latencies({name: when_up(call) for name, call in (calls | peers(stack, classifier)).items()})
        client, million = Client(f"127.0.0.1:{port}"), classifier.card.space.sample(1_000_000, np.random.default_rng(0))
        resting = server.memory_info().rss
        found |= under_load(port, client, million)
        rows = (
            [name, *(f"{t:.2f}" for t in times), *(f"{r:.2f}" for r in times / found["Check"])]
            for name, times in found.items()
        )
        print_table(["One design", "p50 ms", "p99 ms", "p50 over Check's", "p99 over Check's"], rows)
        batches(classifier, client)
        print(f"\nA million designs over gRPC: {seconds(lambda: client.check_many('crashbox', million)):.1f} s.")
        peak = next(
            int(line.split()[1])
            for line in Path(f"/proc/{server.pid}/status").read_text().splitlines()
            if "VmHWM" in line
        )
        print(f"The server's memory: {resting / 1e6:.0f} MB, and {peak / 1e3:.0f} MB at its peak.")
        print(f"Its agent for MLflow: {server.children()[0].memory_info().rss / 1e6:.0f} MB.")
        print(f"The server's CPU time for one Check: {1e3 * cpu_per_check(server, port):.2f} ms.")
    for workers in (1, 2):
        with ExitStack() as stack, get_context("spawn").Pool(6) as pool:
            launch(stack, BIN / "crashworthy", "serve", f"--port={(port := free_port())}", f"--workers={workers}")
            when_up(checking(port))
            time.sleep(10)
            rate = sum(pool.starmap(check_rate, [(port, k) for k in range(6)]))
            print(f"{workers} workers, six streaming clients: {rate:,.0f} checks a second.")
