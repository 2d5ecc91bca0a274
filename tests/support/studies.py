"""Small studies written to a folder."""

import json
import sys
from pathlib import Path

import numpy as np

from crashworthy import load_study
from crashworthy.runs import Design, Purpose
from crashworthy_gateway.server import gateway_for

SQUARE = {"a": {"min": 0, "max": 1}, "b": {"min": 0, "max": 1}}
WALLS = {"a": {"min": 1, "max": 3}, "b": {"min": 1, "max": 3}}
LIMIT = {"limits": {"y": {"max": 0.6}}}

MODEL = """
import math
def simulate(a, b):
    return {"y": a * a + math.sin(b)}
"""

# Logs each start and end, and waits while a file `hold` lies beside the log.
SCRIPT = """
import contextlib, json, math, os, pathlib, sys, time
design, log = json.load(open("parameters.json")), pathlib.Path(sys.argv[1])
def note(event):
    with log.open("a") as file:
        print(json.dumps([event, os.getpid(), design]), file=file)
note("start")
hold = log.with_name("hold")
with contextlib.suppress(FileNotFoundError):
    while log.read_text().count("end") >= int(hold.read_text() or 0):
        time.sleep(0.05)
json.dump({"y": design["a"] ** 2 + math.sin(design["b"])}, open("results.json", "w"))
note("end")
"""


def write_study(solver, files=None, folder=".", **blocks):
    folder = Path(folder)
    for name, text in (files or {}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    study = {"name": "part", "parameters": SQUARE, "solver": solver, "requirements": LIMIT} | blocks
    (folder / "study.yaml").write_text(json.dumps(study, default=str))
    return folder / "study.yaml"


def wall_runs(count):
    """Rows of two wall thicknesses and an intrusion that falls with both, with 1 % of scatter."""
    rng = np.random.default_rng(1)
    walls = rng.uniform(1, 3, (count, 2)).round(4)
    return np.column_stack([walls, (230 / walls.sum(axis=1) * rng.normal(1, 0.01, count)).round(2)]).tolist()


def python_study(model=MODEL, solver=None, **blocks):
    return write_study(
        {"kind": "python", "function": "model.py:simulate"} | (solver or {}), {"model.py": model}, **blocks
    )


def command_study(script=SCRIPT, solver=None, files=None, **blocks):
    run = [sys.executable, "-S", "solve.py", str(Path("calls.log").resolve())]
    return write_study({"kind": "command", "run": run} | (solver or {}), {"solve.py": script} | (files or {}), **blocks)


def calls(event):
    """The (process, design) of each start or end that SCRIPT has logged."""
    lines = Path("calls.log").read_text().splitlines() if Path("calls.log").exists() else []
    return [(pid, tuple(design.values())) for kind, pid, design in map(json.loads, lines) if kind == event]


def run_designs(study_file, *designs):
    study = load_study(study_file)
    with gateway_for(study) as gateway:
        runs = dict(gateway.run(gateway.describe(study.solver_name), [Design(d) for d in designs], Purpose.TRAINING))
    return [runs[place] for place in range(len(designs))]
