from pathlib import Path

import numpy as np
import pytest

from crashworthy_trainer.diagnostics import about_rows
from support.learning import box
from support.studies import SCRIPT, calls, command_study, python_study, run_designs, write_study

pytestmark = pytest.mark.usefixtures("home")

READ_DECK = (
    "import sys, json; json.dump({'y': float(open(sys.argv[1][2:]).read().split()[0])}, open('results.json', 'w'))"
)


def outage(message):
    return SCRIPT.replace(
        "hold = ",
        f'if log.read_text().count("end") >= 6 and log.with_name("out").exists(): sys.exit("{message}")\nhold = ',
    )


def test_a_licence_outage_stops_the_training_and_costs_no_design(cli):
    study = command_study(outage("License checkout failed"), execution={"patience": 1})
    Path("out").touch()
    assert "run 7 has not failed" in cli("train", study, "--budget=12", "--workers=1", code=1).err
    assert cli("runs", "list", "--failed", "--json").json == {"runs": []}
    Path("out").unlink()
    result = cli("train", study, "--budget=12", "--json").json
    assert (result["runs"], result["failed_runs"], len(calls("end"))) == (12, 0, 12)


def test_any_long_streak_of_failures_stops_it_with_the_cause(cli):
    study = command_study(outage("unknown material"))
    Path("out").touch()
    message = cli("train", study, "--budget=100", "--workers=1", code=1).err
    assert "unknown material" in message
    assert len(calls("start")) == 26


@pytest.mark.slow
def test_an_added_output_is_read_from_all_earlier_runs(cli):
    outputs = {"y": {"file": "results.json"}}
    cli("train", command_study(solver={"outputs": outputs}), "--budget=14")
    study = command_study(solver={"outputs": outputs | {"z": {"file": "results.json", "channel": "y"}}})
    result = cli("train", study, "--budget=14", "--seed=5", "--json").json
    assert (result["runs"], result["new_runs"], len(calls("end"))) == (14, 0, 14)
    Path("solve.py").write_text(SCRIPT + "\n")
    assert "earlier runs are not used" in cli("solver", "try", study).err


@pytest.mark.parametrize("spelled", ["../decks/deck.txt", "{root}/decks/deck.txt"])
def test_an_argument_that_names_the_original_deck_gets_the_runs_copy(spelled):
    path = spelled.format(root=Path.cwd())
    solver = {"kind": "command", "run": ["python3", "-c", READ_DECK, f"i={path}"], "files": [path]}
    Path("study").mkdir()
    study = write_study(solver, {"../decks/deck.txt": "<<a>> <<b>>"}, "study")
    assert run_designs(study, {"a": 0.25, "b": 0})[0].outcome.scalars == {"y": 0.25}


def test_a_script_that_names_the_original_deck_is_refused(cli):
    study = command_study(f"open('{Path.cwd()}/deck.txt')", {"files": ["deck.txt"]}, {"deck.txt": "<<a>> <<b>>"})
    assert "would run without the design's values" in cli("train", study, code=2).err


def test_responses_that_never_change_are_pointed_out(cli):
    study = python_study("def simulate(a, b):\n    return {'y': 0.1}")
    assert "every run gave the same responses" in cli("train", study, "--budget=8").err


def test_a_range_that_the_rows_do_not_cover_is_pointed_out(cli):
    rows = "a,b,y\n" + "".join(f"{k / 9},0.5,{k / 9}\n" for k in range(10))
    study = write_study({"kind": "table", "file": "runs.csv"}, {"runs.csv": rows})
    assert "the rows cover b only from 0.5 to 0.5" in cli("train", study).err


def test_a_table_whose_rows_lie_on_a_line_is_pointed_out_and_not_trusted_off_it(cli):
    rows = [f"{k / 20},{k / 20},{k / 20}" for k in range(21)]
    study = write_study({"kind": "table", "file": "runs.csv"}, {"runs.csv": "\n".join(["a,b,y", *rows])})
    assert "far from every row" in " ".join(cli("train", study, "--json").json["warnings"])
    assert cli("check", "part/1", "a=0.12", "b=0.12", "--json").json["verdict"] == "crashworthy"
    assert "no rows near this design" in cli("check", "part/1", "a=0.1", "b=0.9").out


def test_a_plan_that_cannot_show_bends_or_interactions_is_pointed_out():
    space = box((0, 1), (0, 1))
    (bends,) = about_rows(space, np.array([[0, 0], [0, 1], [1, 0], [1, 1], [0, 0.5]]))
    (interactions,) = about_rows(space, np.array([[0.5, 0.5], [0, 0.5], [1, 0.5], [0.5, 0], [0.5, 1]]))
    assert f"only two values of {space.names[0]}, so" in bends
    assert "one parameter at a time" in interactions
