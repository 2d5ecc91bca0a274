"""Results that would make a design look better than it is. Values are worked out by hand."""

import json
from pathlib import Path

import pytest

from crashworthy import InputError, load_study
from crashworthy.errors import RunError
from crashworthy_gateway.faults import Fault, fault_of
from crashworthy_gateway.solvers import solver_of
from support.results import NORMAL, peak, ramp, solved, table
from support.studies import WALLS, write_study

pytestmark = pytest.mark.usefixtures("home")


@pytest.mark.parametrize("states", [2, 200])
def test_the_unloading_of_a_static_crush_does_not_shorten_the_drop(states):
    """200 kg at 8.5 m/s need 144.5 mm at 50 kN, and the part is crushed by 100 mm and then released."""
    rows = [(k, 50, k) for k in range(101)] + [(100 + k, 50 - 50 * k / states, 99) for k in range(1, states + 1)]
    outputs = {
        "force": {"file": "o.csv", "channel": "f"},
        "deformation": {"file": "o.csv", "channel": "d"},
        "y": {"of": "deformation", "take": "max"},
        "last": {"of": "force", "take": "final"},
    }
    outcome = solved({"o.csv": table("time,f,d", rows)}, outputs, impact={"mass": 200, "speed": 8.5})
    assert outcome.scalars == pytest.approx({"y": 144.5, "last": 50})


@pytest.mark.parametrize(
    ("values", "take", "is_missed"),
    [
        ([0, -80, 2], "max", True),
        ([0, 80, 0], "min", True),
        ([0, -80, 2], "min", False),
        ([0, -80, 2], "absmax", False),
        ([0, -80, 40], "max", False),
        ([50, 3, 20], "min", False),
        ([0, 0, 0], "max", False),
    ],
)
def test_an_extreme_on_the_wrong_side_of_a_pulse_gets_a_warning(values, take, is_missed):
    outcome = solved({"o.csv": table("time,y", enumerate(values)), "messag": NORMAL}, {"y": peak(take=take)})
    assert any("misses it" in warning for warning in outcome.warnings) == is_missed


def test_a_curve_in_a_json_file_goes_by_its_own_clock():
    content = {"time": [0, 0.05, 0.1], "head": {"time": [0, 0.01, 0.02], "y": [0, 5, 9]}}
    with pytest.raises(RunError, match=r"stop at time 0.02 of 0.1"):
        solved({"o.json": json.dumps(content)}, {"y": peak("o.json", channel="head/y")}, end_time=0.1)


@pytest.mark.parametrize(
    "entry",
    [
        *({"status": text} for text in ("not converged", "Cancelled", "timed out", "solver failed", "unfinished")),
        {"termination": "abnormal"},
        {"error": "diverged"},
        {"converged": "false"},
        {"success": "no"},
    ],
)
def test_a_json_result_that_says_no_fails_the_run(entry):
    with pytest.raises(RunError, match=r"results.json reports"):
        solved({"results.json": json.dumps({"y": 1} | entry)}, {})


def test_a_json_result_that_says_nothing_bad_is_used():
    entries = {"status": "no errors", "state": "not buckled", "error": 0.01, "converged": "yes"}
    assert solved({"results.json": json.dumps({"y": 1} | entries)}, {}).scalars["y"] == 1


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ("slurmstepd: error: Detected 1 oom_kill event in StepId=7.0.", Fault.LIMIT),
        ("[2025-03-09T21:45:39.262] error: Detected 1 oom_kill event in StepId=7.0.", Fault.LIMIT),
        ("srun: error: n1: tasks 1-3: Out Of Memory", Fault.LIMIT),
        ("srun: error: n1: task 0: Killed", Fault.KILL),
        ("forrtl: error (78): process killed (SIGTERM)", Fault.KILL),
        ("mpirun noticed that process rank 0 with PID 0 on node n1 exited on signal 9 (Killed).", Fault.KILL),
        ("Program received signal SIGSEGV: Segmentation fault - invalid memory reference.", None),
    ],
)
def test_a_kill_fails_the_run_unless_a_log_shows_success(line, fault):
    written = {"results.json": '{"y": 1}', "job.err": f"{line}\n"}
    with pytest.raises(RunError, match="a process was ended") as failure:
        solved(written, {})
    assert fault_of(str(failure.value)) is fault
    assert solved(written | {"messag": NORMAL}, {}).scalars == {"y": 1}


def test_slurms_cancellation_is_known_behind_a_time_stamp():
    line = "[2025-03-09T21:45:39.262] error: *** JOB 7 ON n1 CANCELLED AT 2025-03-09T21:45:39 DUE TO TIME LIMIT ***\n"
    with pytest.raises(RunError, match="TIME LIMIT"):
        solved({"o.csv": ramp(), "slurm-7.out": line})


@pytest.mark.parametrize(
    ("mark", "denial"), [("NORMAL END", "ABNORMAL END"), ("converged", "Not converged"), ("DONE", "HAS NOT BEEN DONE")]
)
def test_a_success_mark_does_not_count_in_its_own_denial(mark, denial):
    with pytest.raises(RunError, match="no log has the success_mark"):
        solved({"o.csv": ramp(), "my.log": denial}, success_mark=mark)
    assert solved({"o.csv": ramp(), "my.log": f"{denial}\nsecond try: {mark}."}, success_mark=mark).warnings == ()


def table_solver(text, output, files=None):
    spec = {"kind": "table", "file": "runs.csv", "outputs": {"y": output}}
    limits = {"limits": {"y": {"max": 60, "unit": "mm"}}}
    files = {"runs.csv": text} | (files or {})
    return solver_of(load_study(write_study(spec, files, parameters=WALLS, requirements=limits)))


def test_rows_are_not_given_the_files_of_other_runs():
    files, output = {f"{k}.csv": ramp() for k in (1, 2, 3)}, peak("{row}.csv")
    assert table_solver("a,b\n1,2\n\n2,1\n3,3\n", output, files).warnings == []
    assert "there is also 3.csv" in table_solver("a,b\n1,2\n3,3\n", output, files).warnings[0]
    for lost in ("the run crashed,", ","):
        with pytest.raises(InputError, match="row 3 is not read as data"):
            table_solver(f"a,b\n1,2\n{lost}\n3,3\n", output, files)


def test_a_column_under_another_name_keeps_its_unit():
    text = "a,b,Front Node (m)\n1,2,0.07\n"
    with pytest.raises(InputError, match="is in m, but mm is expected"):
        table_solver(text, {"of": "Front Node"})
    solver = table_solver(text, {"of": "Front Node", "scale": 1000})
    assert solver.run(solver.rows[0], Path()).scalars["y"] == pytest.approx(70)
