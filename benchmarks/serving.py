"""Latency and throughput of two crashbox models beside their peers, all in one run and with recording on.

The arguments name the parts to run, of `latency`, `batches`, `load` and `workers`; by default all are run.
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
from functools import partial
from http.client import HTTPConnection
from itertools import cycle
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
STUDY = load_study(crashworthy_examples.folder("crashbox"))
FULL, DEFAULT = "whole budget", "default stop"
TRAININGS = {FULL: STUDY.changed("training", stop="budget"), DEFAULT: STUDY}
DESIGNS = [STUDY.space.as_dict(design) for design in STUDY.space.sample(10_000, np.random.default_rng(0))]
ROUNDS, CALLS, WARMING_CALLS = 80, 50, 10
BATCH_ROUNDS = 15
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


def home(training):
    return RESULTS / "serving" / training.replace(" ", "-")


def trained(training):
    from crashworthy_gateway.server import gateway_for
    from crashworthy_registry import Registry
    from crashworthy_registry.promotion import promote
    from crashworthy_trainer.training import train

    os.environ["CRASHWORTHY_HOME"] = str(home(training))
    if "crashbox" not in Registry().aliases():
        with gateway_for(TRAININGS[training]) as gateway:
            train(TRAININGS[training], gateway)
        promote(Registry(), "crashbox")
    return Registry().fetch("crashbox")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def launch(stack, *command, **options):
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options)
    stack.callback(lambda: [p.kill() for p in [*psutil.Process(process.pid).children(recursive=True), process]])
    return process


def serve(stack, training, *options):
    """The port and the process of a server that records. Its record starts empty, which is when it costs most."""
    (home(training) / "asked.db").unlink(missing_ok=True)
    port, environment = free_port(), os.environ | {"CRASHWORTHY_HOME": str(home(training))}
    process = launch(stack, BIN / "crashworthy", "serve", "--record", f"--port={port}", *options, env=environment)
    when_up(checking(port))
    return port, psutil.Process(process.pid)


def when_up(call):
    for _ in range(600):
        try:
            call(DESIGNS[0])
            return call
        except (grpc.RpcError, OSError):
            time.sleep(0.2)
    raise TimeoutError(call)


def channel(port):
    options = [("grpc.use_local_subchannel_pool", 1), ("grpc.max_reconnect_backoff_ms", 500)]
    return grpc.insecure_channel(f"127.0.0.1:{port}", options)


def posting(port, route, body_of):
    connection = HTTPConnection("127.0.0.1", port)

    def post(design):
        try:
            connection.request(
                "POST", route, json.dumps(body_of(design)).encode(), {"Content-Type": "application/json"}
            )
            response = connection.getresponse()
        except OSError:
            connection.close()
            raise
        assert response.status == 200, response.read()
        return json.loads(response.read())

    return post


def echoing(stack):
    launch(stack, sys.executable, "-c", ECHO, port := free_port())
    echo = channel(port).unary_unary("/echo/Echo")
    return lambda _: echo(b"")


def checking(port):
    check = InferenceServiceStub(channel(port)).Check
    return lambda design: check(pb.CheckRequest(model="crashbox", design=design))


def streaming(port):
    feed = queue.SimpleQueue()
    answers = InferenceServiceStub(channel(port)).CheckStream(iter(feed.get, None))

    def check(design):
        feed.put(pb.CheckStreamRequest(check={"model": "crashbox", "design": design}))
        return next(answers)

    return check


def peers(stack, classifier):
    import mlflow.onnx
    from tritonclient.grpc import service_pb2, service_pb2_grpc

    folder, (rest, *ports) = Path(stack.enter_context(tempfile.TemporaryDirectory())), [free_port() for _ in range(4)]
    mlflow.onnx.save_model(
        onnx.load_from_string(classifier.graph),
        folder / "mlflow",
        pip_requirements=[],
        save_as_external_data=False,
        onnx_session_options={"intra_op_num_threads": 1},
    )
    command = ["models", "serve", "-m", folder / "mlflow", "--env-manager=local", "--host=127.0.0.1", f"--port={rest}"]
    launch(stack, BIN / "mlflow", *command, env=os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"})
    calls = {"mlflow models serve": posting(rest, "/invocations", lambda design: {"inputs": [list(design.values())]})}
    if program := os.environ.get("MLSERVER"):
        classifier.save(folder)
        (folder / "runtime.py").write_text(RUNTIME)
        (folder / "model-settings.json").write_text(json.dumps({"name": "crashbox", "implementation": "runtime.Graph"}))
        settings = dict(zip(("grpc_port", "http_port", "metrics_port"), ports, strict=True))
        (folder / "settings.json").write_text(
            json.dumps(settings | {"host": "127.0.0.1", "parallel_workers": 0, "debug": False})
        )
        launch(stack, program, "start", ".", cwd=folder)
        infer = service_pb2_grpc.GRPCInferenceServiceStub(channel(ports[0])).ModelInfer

        def ask(design):
            tensor = {"name": "design", "datatype": "FP64", "shape": [1, 3]}
            inputs = [tensor | {"contents": {"fp64_contents": design.values()}}]
            return infer(service_pb2.ModelInferRequest(model_name="crashbox", inputs=inputs))

        calls["MLServer gRPC"] = ask
    return calls


def seconds(call, *arguments):
    began = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - began


def print_latencies(calls, rounds=ROUNDS):
    """Each beside the first. They take short turns with the same designs, so that a busy moment hits all alike."""
    times, designs = {name: [] for name in calls}, cycle(DESIGNS)
    for _ in range(rounds):
        turn = [next(designs) for _ in range(WARMING_CALLS + CALLS)]
        for name, call in calls.items():
            when_up(call)  # an idle HTTP connection may have been closed meanwhile
            times[name] += [1e3 * seconds(call, design) for design in turn][WARMING_CALLS:]
    found = np.quantile(list(times.values()), [0.5, 0.99], axis=1).T
    rows = ([name, *(f"{x:.2f}" for x in (*own, own[0] / found[0, 0]))] for name, own in zip(calls, found, strict=True))
    print_table(["One design", "p50 ms", "p99 ms", "p50 over the first row's"], rows)


def latency(stack, models):
    (port, _), (default, _) = serve(stack, FULL), serve(stack, DEFAULT)
    serve(stack, FULL, f"--http-port={(http := free_port())}")
    calls = {
        "empty gRPC echo": echoing(stack),
        "Check": checking(port),
        f"Check, {models[DEFAULT].card.runs} runs": checking(default),
        "Client.check": partial(Client(f"127.0.0.1:{port}").check, "crashbox"),
        "CheckStream": streaming(port),
        "our HTTP front": posting(http, "/check", lambda design: {"model": "crashbox", "design": design}),
    }
    print_latencies({name: when_up(call) for name, call in (calls | peers(stack, models[FULL])).items()})


def batches(stack, models):
    for training, classifier in models.items():
        port, _ = serve(stack, training)
        print_batch_times(classifier, Client(f"127.0.0.1:{port}"))


def print_batch_times(classifier, client):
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
        times = np.median([[seconds(call) for call in calls.values()] for _ in range(BATCH_ROUNDS)], axis=0)
    print_table(
        [f"10,000 designs, {classifier.card.runs} runs", "ms", "Times faster"],
        ([n, f"{1e3 * t:.0f}", f"{times[0] / t:.1f}"] for n, t in zip(calls, times, strict=True)),
    )


def load(stack, _):
    port, server = serve(stack, FULL)
    client, million = Client(f"127.0.0.1:{port}"), STUDY.space.sample(1_000_000, np.random.default_rng(0))
    print(f"\nThe server's CPU time for one Check: {1e3 * cpu_per_check(server, port):.2f} ms.")
    resting, done = server.memory_info().rss, threading.Event()
    request = pb.CheckBatchRequest(
        model="crashbox", parameters=STUDY.space.names, values=million[:100_000].ravel().tolist()
    ).SerializeToString()
    send = client.channel.unary_unary("/crashworthy.v1.InferenceService/CheckBatch")
    with ThreadPoolExecutor() as pool, ExitStack() as sending:
        sending.callback(done.set)
        pool.submit(lambda: [send(request) for _ in iter(done.is_set, True)])
        print_latencies({"empty gRPC echo": echoing(stack), "Check beside batches of 100,000": checking(port)}, 40)
    print(f"\nA million designs over gRPC: {seconds(client.check_many, 'crashbox', million):.1f} s.")
    status = Path(f"/proc/{server.pid}/status").read_text().splitlines()
    peak = next(int(line.split()[1]) for line in status if "VmHWM" in line)
    print(f"The server's memory: {resting / 1e6:.0f} MB, and {peak / 1e3:.0f} MB at its peak.")
    print(f"Its process for MLflow: {server.children()[0].memory_info().rss / 1e6:.0f} MB.")


def cpu_per_check(server, port):
    check, before = checking(port), sum(server.cpu_times()[:2])
    for design in DESIGNS:
        check(design)
    return (sum(server.cpu_times()[:2]) - before) / len(DESIGNS)


def workers(*_):
    for count in (1, 2):
        with ExitStack() as stack, get_context("spawn").Pool(6) as pool:
            port, _ = serve(stack, FULL, f"--workers={count}")
            time.sleep(10)
            rate = sum(pool.map(check_rate, [port] * 6, chunksize=1))
            print(f"{count} workers, six streaming clients: {rate:,.0f} checks a second.")


def check_rate(port):
    """A client that costs as little as can be, because it shares the cores with the server."""
    checks = ({"model": "crashbox", "design": design} for design in DESIGNS[:3000])
    requests = [pb.CheckStreamRequest(check=check).SerializeToString() for check in checks]
    send = channel(port).stream_stream("/crashworthy.v1.InferenceService/CheckStream")
    return len(requests) / seconds(lambda: list(send(iter(requests))))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (latency, batches, load, workers)}
    chosen = [parts[name] for name in sys.argv[1:] or parts]
    models = {training: trained(training) for training in TRAININGS}
    for part in chosen:
        print(f"\n{part.__name__}, with a load average of {psutil.getloadavg()[0]:.1f} before it:", flush=True)
        with ExitStack() as stack:
            part(stack, models)
