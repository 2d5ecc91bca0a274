"""Repeat a trial over seeds in worker processes, keeping each result so that a long run can be resumed."""

import json
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits

RESULTS = Path(__file__).parent / "results"


def _kept(trial, arguments):
    file = RESULTS / trial.__name__ / f"{'_'.join(map(str, arguments))}.json"
    if not file.exists():
        with threadpool_limits(1):
            result = json.dumps(trial(*arguments))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(result)
    return json.loads(file.read_text())


def run_all(trial, cases):
    """The result of `trial(*case)` for each case. Delete benchmarks/results to measure anew."""
    jobs = int(os.environ.get("JOBS", os.cpu_count()))
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        return dict(zip(cases, pool.map(_kept, [trial] * len(cases), cases), strict=True))


def print_table(header, rows):
    print(f"\n| {' | '.join(map(str, header))} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |")
