"""No run is lost or repeated, and no solver outlives its owner."""

import os
import re
import signal
import sqlite3
from pathlib import Path

import psutil
import pytest

from crashworthy.errors import StorageError
from crashworthy.runs import Design, Outcome, Purpose
from crashworthy_gateway.ledger import Ledger
from support.marks import slow
from support.processes import BIN, free_port, is_alive, is_listening, wait_until
from support.studies import MODEL, SCRIPT, calls, command_study, python_study, run_designs

TRAINING = {"budget": 10, "initial": 5}

pytestmark = pytest.mark.usefixtures("home")


def held(after=6):
    """Let this many runs finish; the next then waits. Returns a function that waits for that one."""
    Path("hold").write_text(str(after))
    return lambda: wait_until(lambda: len(calls("start")) > after and calls("start")[-1][0])


def assert_each_run_finished_once(result, runs=10):
    finished = [design for _, design in calls("end")]
    assert (result["runs"], result["failed_runs"]) == (runs, 0)
    assert len(finished) == len(set(finished)) == runs
    assert {design for _, design in calls("start")} == set(finished)
    assert not any(is_alive(pid) for pid, _ in calls("start"))


@pytest.mark.parametrize("number", [signal.SIGKILL, *slow(signal.SIGINT)])
def test_a_stopped_training_goes_on(number, start, cli):
    study, solver = command_study(training=TRAINING), held()
    training = start("train", study, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    pid = solver()
    training.process.send_signal(number)
    assert training.process.wait(20) != 0
    assert "Traceback" not in training.log
    wait_until(lambda: not is_alive(pid), 10)
    Path("hold").unlink()
    result = cli("train", study, "--json").json
    assert result["new_runs"] == 4
    assert_each_run_finished_once(result)


@pytest.mark.slow
def test_a_killed_worker_takes_its_solver_along_and_the_training_carries_on(start):
    study, solver = command_study(training=TRAINING), held()
    training = start("train", study, "--json")
    pid = solver()
    psutil.Process(pid).parent().kill()
    wait_until(lambda: not is_alive(pid), 10)
    Path("hold").unlink()
    assert_each_run_finished_once(training.result())


@pytest.mark.slow
def test_a_solver_whose_owners_all_died_at_once_is_ended_by_the_next_start(start):
    study, solver = command_study(training=TRAINING), held()
    training = start("train", study)
    pid = solver()
    owners = [psutil.Process(training.process.pid), psutil.Process(pid).parent()]
    for action in ("suspend", "kill"):
        for owner in owners:
            getattr(owner, action)()
    assert is_alive(pid)
    again = start("train", study, "--json")
    wait_until(lambda: not is_alive(pid))
    Path("hold").unlink()
    assert_each_run_finished_once(again.result())


def test_a_result_that_the_gateway_did_not_live_to_record_is_not_made_again(start, cli, home):
    study, solver = command_study(training=TRAINING), held()
    training = start("train", study)
    solver()
    training.process.send_signal(signal.SIGSTOP)
    Path("hold").unlink()
    wait_until(lambda: list(home.glob("spool/*.npz")))
    training.process.kill()
    assert_each_run_finished_once(cli("train", study, "--json").json)


@pytest.mark.slow
def test_a_training_waits_for_a_killed_gateway_to_come_back(start):
    study, solver, port = command_study(training=TRAINING), held(), free_port()
    gateway = start("gateway", study, f"--port={port}", "--json")
    training = start("train", study, f"--gateway={gateway.address}", "--json")
    pid = solver()
    gateway.process.kill()
    wait_until(lambda: not is_alive(pid), 10)
    Path("hold").unlink()
    start("gateway", study, f"--port={port}")
    assert_each_run_finished_once(training.result())


def test_a_run_outlives_its_killed_trainer(start, cli):
    study, solver = command_study(training=TRAINING), held()
    gateway = start("gateway", study, "--port=0", "--json")
    training = start("train", study, f"--gateway={gateway.address}")
    solver()
    training.kill()
    Path("hold").unlink()
    assert_each_run_finished_once(cli("train", study, f"--gateway={gateway.address}", "--json").json)
    assert len(calls("start")) == 10


@pytest.mark.slow
def test_two_trainings_share_one_ledger(start):
    study = command_study(SCRIPT.replace("hold = ", "time.sleep(0.2)\nhold = "), training={"budget": 12, "initial": 8})
    results = [training.result() for training in [start("train", study, "--json") for _ in range(2)]]
    assert sorted(result["version"] for result in results) == [1, 2]
    started = [design for _, design in calls("start")]
    assert len(started) == len(set(started)) < 24


@pytest.mark.slow
def test_runs_go_to_dask_and_survive_a_killed_worker(start):
    study, solver, port = command_study(training=TRAINING), held(), free_port()
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    start("scheduler", f"--port={port}", *local, program=BIN / "dask")
    wait_until(lambda: is_listening(port))
    workers = [
        start("worker", f"127.0.0.1:{port}", "--nthreads=1", "--no-nanny", *local, program=BIN / "dask")
        for _ in range(2)
    ]
    training = start("train", study, f"--scheduler=127.0.0.1:{port}", "--json")
    pid = solver()
    owner = psutil.Process(pid).parent().parent()
    assert owner.pid in [worker.process.pid for worker in workers]
    owner.kill()
    wait_until(lambda: not is_alive(pid), 10)
    Path("hold").unlink()
    assert_each_run_finished_once(training.result())


@pytest.mark.slow
def test_a_queue_gets_a_batch_job_with_the_studys_options(start, tmp_path):
    """Slurm is stood in for by two scripts: one runs a job on this machine, and the other ends it."""
    scripts = {"sbatch": 'cp "$1" job.sh; bash job.sh >job.log 2>&1 & echo $!', "scancel": 'kill "$1"'}
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    options = {"cores": 4, "memory": "2GB", "walltime": "02:00:00", "queue": "crash", "nanny": False}
    loopback = {"scheduler_options": {"host": "127.0.0.1"}, "worker_extra_args": ["--host", "127.0.0.1"]}
    execution = {"queue": "slurm", "workers": 1, "options": options | loopback | {"python": f"exec {BIN / 'python'}"}}
    study = command_study(training=TRAINING, execution=execution)
    training = start("train", study, "--json", env={"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"})
    assert_each_run_finished_once(training.result())
    job = Path("job.sh").read_text()
    for line in ("#SBATCH -p crash", "#SBATCH --cpus-per-task=4", "#SBATCH -t 02:00:00", "tls://127.0.0.1"):
        assert line in job
    assert re.findall(r"--nthreads (\d+)", job)[-1] == "1"  # one run a job, whatever its cores


def test_a_full_disk_is_a_clear_error_and_loses_nothing(tmp_path):
    ledger = Ledger(tmp_path / "ledger.sqlite")
    ledger.introduce("f", "part", "")
    first, second = ledger.ask("f", [Design({"a": 1}), Design({"a": 2})], Purpose.TRAINING)
    ledger.record([(first.id, Outcome({"y": 1.0}))])
    ledger._db.execute("PRAGMA max_page_count = 1")
    with pytest.raises(StorageError, match="disk is full; free some space"):
        ledger.record([(second.id, Outcome({f"y{k}": 1.0 for k in range(9999)}))])
    assert [entry.state for entry in ledger.entries()] == ["succeeded", "pending"]


def test_a_ledger_from_a_newer_release_is_refused_by_name(cli, home):
    sqlite3.connect(home / "ledger.sqlite").execute("PRAGMA user_version = 99")
    assert "ledger.sqlite: has ledger format 99" in cli("runs", "list", code=1).err


def test_failed_runs_are_listed_and_retried(cli):
    model = MODEL.replace(
        "    return", "    assert a < 0.6 or __import__('os').path.exists('fixed'), 'mesh'\n    return"
    )
    study = python_study(model, training=TRAINING)
    failed = cli("train", study, "--json").json["failed_runs"]
    listed = cli("runs", "list", study, "--failed", "--json").json["runs"]
    assert failed == len(listed) > 0
    assert listed[0]["failure"] == "model.py, line 4: AssertionError: mesh"
    Path("fixed").touch()
    assert cli("runs", "retry", study, "--json").json == {"retried": failed, "failures": {}}
    result = cli("train", study, "--json").json
    assert (result["new_runs"], result["failed_runs"]) == (0, 0)


@pytest.mark.parametrize("file", ["runs.jsonl", *slow("runs.csv")])
def test_exported_runs_spare_another_home_from_making_them(file, cli, home):
    study = command_study(training=TRAINING)
    cli("train", study)
    cli("runs", "export", file)
    (home / "ledger.sqlite").unlink()
    assert [cli("runs", "import", file, study, "--json").json["new_runs"] for _ in range(2)] == [10, 0]
    assert cli("train", study, "--json").json["new_runs"] == 0


def test_an_exported_table_gives_a_study_only_its_own_solvers_runs(cli, monkeypatch, tmp_path):
    run_designs(python_study(MODEL.replace("a * a", "9")), {"a": 1, "b": 0})
    study = python_study()
    run_designs(study, {"a": 0.5, "b": 0})
    cli("runs", "export", "all.csv")
    monkeypatch.setenv("CRASHWORTHY_HOME", str(tmp_path / "second"))
    assert cli("runs", "import", "all.csv", study, "--json").json == {"new_runs": 1}
    assert cli("runs", "show", "1", "--json").json["scalars"] == {"y": 0.25}
    assert "has no run of the solver" in cli("runs", "import", "all.csv", python_study(MODEL + "\n#"), code=2).err
