"""A CAD tool asks a trainer for real runs. Both services listen on sockets, and the solvers are processes."""

import math
import re
import runpy
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from prometheus_client import REGISTRY

import crashworthy_examples
from crashworthy import (
    AccessError,
    CrashworthyError,
    InputError,
    NotFoundError,
    OverloadedError,
    RefusedError,
    SolverClient,
    StorageError,
    Study,
    UnavailableError,
    load_study,
)
from crashworthy.rpc.endpoint import Endpoint
from crashworthy.rpc.gateway import GatewayClient
from crashworthy.rpc.trainer import TrainerClient
from crashworthy.runs import Design
from crashworthy_gateway.server import start_gateway
from crashworthy_trainer.server import start_trainer
from crashworthy_trainer.solver_runs import Offer
from crashworthy_trainer.solver_runs.offer import allowed_design
from crashworthy_trainer.solver_runs.store import OpenRun, Request, RequestStore
from support.outside import ROOT
from support.processes import free_port, wait_until
from support.studies import LIMIT, SCRIPT, SQUARE, calls, command_study, write_study

GOOD, BAD = {"a": 0.5, "b": 0.25}, {"a": 0.9, "b": 0.5}
RAIL = {
    "t": {"values": [1.0, 1.2, 2.0], "unit": "mm"},
    "grade": {"choices": ["DP600", "304"]},
    "width": {"min": 50, "max": 100, "step": 5},
}


def front(t, grade, width):
    """A constant force up to the depth at which 2,000 J are spent."""
    force = t * width * (1 if grade == "DP600" else 0.5)
    return {"deformation": np.linspace(0, 2000 / force, 5), "force": np.full(5, force)}


def rail():
    corridor = {"sections": [{"to": 30, "min": 60, "max": 100}, {"to": 50, "max": 100}]}
    cases = {
        "front": {"solver": front, "requirements": {"corridor": corridor}},
        "side": {
            "parameters": ["t"],
            "solver": lambda t: {"intrusion": 60 / t},
            "requirements": {"limits": {"intrusion": {"max": 55}}},
        },
    }
    return Study(name="rail", parameters=RAIL, rules=["t * width <= 180"], load_cases=cases)


class Platform:
    """A gateway and a trainer that can be stopped, and started again on their ports."""

    def __init__(self, study, **offer):
        self.study, self.offer = study, {"studies": [study], "token": "cad"} | offer
        self.ports = free_port(), free_port()
        self.client = SolverClient(f"127.0.0.1:{self.offer.get('port', self.ports[1])}", token="cad")
        self.start_gateway()
        self.start_trainer()

    def start_gateway(self):
        self.gateway = start_gateway([self.study], Endpoint(port=self.ports[0], token="platform"))

    def start_trainer(self):
        gateway = GatewayClient(self.gateway.address, token="platform", patience=0.5)
        endpoint = Endpoint(port=self.ports[1], token="platform")
        self.trainer = start_trainer(gateway, None, endpoint, Offer(**self.offer))

    def stop(self):
        self.trainer.stop(0)
        self.gateway.stop(0)

    def solved(self, design):
        return self.client.result(self.client.ask(self.study.name, design).id, wait=60)


@pytest.fixture
def platform(tmp_path, monkeypatch):
    monkeypatch.setenv("CRASHWORTHY_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    started = []

    def start(study=None, **offer):
        started.append(Platform(study or load_study(command_study()), **offer))
        return started[-1]

    yield start
    for each in started:
        each.client.close()
        each.stop()


def test_a_run_is_judged_by_the_study_and_made_once(platform):
    made = []

    def solver(a, b):
        made.append((a, b))
        return {"y": a * a + math.sin(b)}

    def counted(outcome):
        return (
            REGISTRY.get_sample_value("crashworthy_solver_requests_total", {"study": "part", "outcome": outcome}) or 0
        )

    study = Study(name="part", parameters=SQUARE, solver=solver, requirements=LIMIT)
    services, before = platform(study), (counted("started"), counted("known"))
    good, bad = services.solved(GOOD), services.solved(BAD)
    assert (bool(good), good.verdict, bool(bad), bad.verdict) == (True, "crashworthy", False, "unworthy")
    assert (bad.state, bad.governing, bad.design) == ("succeeded", "y", BAD)
    assert bad.responses == {"y": pytest.approx(0.81 + math.sin(0.5))}
    assert bad.margins == {"y": pytest.approx(0.6 - 0.81 - math.sin(0.5))}
    again = services.client.ask("part", GOOD)
    assert (again.id, again.verdict, len(made)) == (good.id, "crashworthy", 2)
    assert services.client.quota().left == 8
    assert (counted("started") - before[0], counted("known") - before[1]) == (2, 1)
    with pytest.raises(NotFoundError, match="no run 'nothing'"):
        services.client.result("nothing")
    with pytest.raises(NotFoundError, match="did you mean 'part'"):
        services.client.ask("prat", GOOD)


def test_each_token_opens_only_its_own_calls(platform, monkeypatch):
    services = platform()
    monkeypatch.setenv("CRASHWORTHY_TOKEN", "platform")
    for token in ("platform", None):
        with SolverClient(services.trainer.address, token=token) as client:
            for call in (client.studies, client.quota, lambda: client.ask("part", GOOD), lambda: client.result("x")):
                with pytest.raises(AccessError, match="set CRASHWORTHY_SOLVER_TOKEN"):
                    call()
    with TrainerClient(services.trainer.address, token="cad") as trainer, pytest.raises(AccessError):
        trainer.trainings()
    with GatewayClient(services.gateway.address, token="cad") as gateway, pytest.raises(AccessError):
        gateway.solvers()
    for token, complaint in ((None, "needs the platform's token too"), ("cad", "must differ")):
        with pytest.raises(InputError, match=complaint):
            start_trainer(gateway, None, Endpoint(token=token), Offer([services.study], "cad"))


def test_without_its_token_it_is_off(platform):
    with pytest.raises(RefusedError, match=r"offers no solver runs; .* a token in CRASHWORTHY_SOLVER_TOKEN"):
        platform(token=None).client.ask("part", GOOD)


def test_a_port_of_its_own_has_no_trainings(platform):
    client = platform(port=free_port()).client
    assert list(client.studies()) == ["part"]
    with TrainerClient(client.address, token="platform") as trainer, pytest.raises(CrashworthyError, match="not offer"):
        trainer.trainings()


def test_the_quota_holds_under_concurrent_requests_and_runs_go_on_over_a_restart(platform):
    Path("hold").write_text("")
    services = platform(quota=3)

    def ask(k):
        try:
            return services.client.ask("part", {"a": k % 8 / 10, "b": 0.1}).id
        except OverloadedError:
            return None

    with ThreadPoolExecutor(24) as threads:
        answers = list(threads.map(ask, range(24)))
    ids = set(answers) - {None}
    assert (len(ids), answers.count(None)) == (3, 15)
    wait_until(lambda: calls("start"))
    waiting = services.client.result(min(ids))
    assert (waiting.state, waiting.verdict, bool(waiting)) == ("pending", None, False)

    services.stop()
    Path("hold").unlink()
    services.start_gateway()
    services.start_trainer()
    wait_until(lambda: len(calls("end")) == 3)  # though nobody has asked since
    assert {services.client.result(id, wait=60).state for id in ids} == {"succeeded"}
    assert [ask(k) for k in range(8)] == answers[:8]
    with pytest.raises(OverloadedError, match="the quota of 3 runs in 24 h has 0 left; ask again from 20"):
        services.client.ask("part", GOOD)
    assert services.client.quota().seconds_to_next == pytest.approx(24 * 3600, abs=600)


def test_a_run_outlasts_a_restart_of_the_gateway_alone(platform):
    Path("hold").write_text("")
    services = platform()
    run = services.client.ask("part", GOOD)
    wait_until(lambda: calls("start"))
    services.gateway.stop(0)
    services.client.patience = 0
    with pytest.raises(UnavailableError, match=r"^the trainer cannot reach its gateway just now; try again later$"):
        services.client.result(run.id)
    Path("hold").unlink()
    services.start_gateway()
    wait_until(lambda: calls("end"))
    assert services.client.result(run.id, wait=60)
    assert services.client.quota().left == 9


def test_the_quota_is_a_moving_window(tmp_path):
    now = 0.0
    store = RequestStore(tmp_path / "store", runs=3, hours=1, clock=lambda: now)

    def add(*keys):
        runs = [OpenRun(key, "part", "", Design(GOOD)) for key in keys]
        store.add(Request("".join(keys), "part", Design(GOOD), {}), runs, [])

    add("a")
    now = 600.0
    add("b", "c")
    assert (store.quota().left, store.quota().seconds_to_next) == (0, 3000)
    with pytest.raises(OverloadedError, match="ask again from 1970-01-01 01:10:00 UTC"):
        add("d", "e")
    with pytest.raises(RefusedError, match="the whole quota is 3 runs"):
        add("d", "e", "f", "g")
    assert ([run.key for run in store.open_runs()], store.request("de")) == (["a", "b", "c"], None)
    now = 3600.0
    assert (store.quota().left, store.quota().seconds_to_next) == (1, 0)
    assert RequestStore(tmp_path / "store", runs=1, hours=1, clock=lambda: now).quota().seconds_to_next == 600

    with closing(sqlite3.connect(tmp_path / "store")) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(StorageError, match="has format 2"):
        RequestStore(tmp_path / "store", runs=3, hours=1)


def test_asking_again_and_again_makes_the_store_forget_no_other_request(tmp_path, monkeypatch):
    monkeypatch.setattr("crashworthy_trainer.solver_runs.store.MAX_REQUESTS", 3)
    store = RequestStore(tmp_path / "store", runs=0, hours=1)
    for id in "abccccd":
        store.add(Request(id, "part", Design(GOOD), {}), [], [])
    assert [id for id in "abcd" if store.request(id)] == ["b", "c", "d"]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"t": 1.1}, "t is 1.1, and rail allows one of 1, 1.2, 2 mm"),
        ({"width": 105}, "width is 105, and rail allows 50 to 100 in steps of 5"),
        ({"width": 52}, "width is 52,"),
        ({"width": math.nan}, "not a finite number"),
        ({"width": "wide"}, "not a number"),
        ({"grade": "DP800"}, "has no choice 'DP800'"),
        ({"t": 2, "width": 95}, "breaks the rule"),
        ({"solver": "rm"}, "unknown parameter 'solver'"),
    ],
)
def test_a_design_that_the_study_does_not_allow_is_refused(change, complaint):
    with pytest.raises(InputError, match=complaint):
        allowed_design(rail(), {"t": 1.2, "grade": "DP600", "width": 70} | change)


def test_load_cases_are_judged_together_and_share_their_runs(platform):
    services = platform(rail())
    offered = services.client.studies()["rail"]
    assert (offered.load_cases, offered.requirements) == (("front", "side"), rail().criteria)
    assert [p.values or p.choices or p.step for p in offered.parameters] == [(1, 1.2, 2), ("DP600", "304"), 5]
    with pytest.raises(InputError, match="breaks the rule"):
        services.client.ask("rail", {"t": 2, "grade": "DP600", "width": 95})

    run = services.solved({"t": float(np.float32(1.2)), "grade": "dp 600", "width": 70})
    assert run.design == {"t": 1.2, "grade": "DP600", "width": 70}
    assert (run.verdict, run.governing, len(run.ledger_runs)) == ("crashworthy", "side.intrusion", 2)
    expected = {"front.section_1": 84, "front.max_deformation": 2000 / 84, "side.intrusion": 50}
    assert run.responses == pytest.approx(expected)  # the second section is not reached
    assert run.curves["front.force"].tolist() == [84] * 5
    soft = services.solved({"t": 1.2, "grade": 304, "width": 70})
    assert (soft.verdict, soft.governing) == ("unworthy", "front.section_1")
    assert services.client.quota().left == 10 - 3


def test_designs_that_a_deck_cannot_tell_apart_are_one_run(platform):
    files = {"deck.txt": "a = <<a:6>>\nb = <<b:6>>\n"}
    services = platform(load_study(command_study(solver={"files": ["solve.py", "deck.txt"]}, files=files)))
    one, other = (services.solved({"a": a, "b": 0.25}) for a in (0.123456789, 0.123456788))
    assert (one.ledger_runs, len(calls("start")), services.client.quota().left) == (other.ledger_runs, 1, 9)
    assert one.design["a"] == calls("start")[0][1][0] != 0.123456789
    assert not any("the deck holds" in warning for warning in one.warnings)


def test_a_verdict_for_a_rounded_design_says_so(platform):
    files = {"deck.txt": "a = <<a:3>>\nb = <<b:3>>\n"}
    services = platform(load_study(command_study(solver={"files": ["solve.py", "deck.txt"]}, files=files)))
    rounded, exact = (services.solved({"a": a, "b": 0.1}) for a in (0.74, 0.7))  # only the second meets the limit
    warning = "the deck holds a = 0.7, so the result is for that, not for 0.74"
    assert warning in services.client.result(rounded.id).warnings
    assert warning not in exact.warnings


def test_a_solver_gets_neither_token(platform, monkeypatch):
    monkeypatch.setenv("CRASHWORTHY_TOKEN", "platform")
    monkeypatch.setenv("CRASHWORTHY_SOLVER_TOKEN", "cad")
    script = SCRIPT + "assert not {'CRASHWORTHY_TOKEN', 'CRASHWORTHY_SOLVER_TOKEN'} & set(os.environ)\n"
    assert platform(load_study(command_study(script))).solved(GOOD)


def test_a_failed_or_invalid_run_has_no_verdict_and_tells_nothing_of_the_server(platform):
    script = SCRIPT + "if design['a'] < 0.2: sys.exit(f'error in {os.getcwd()}/secret.k')\n"
    services = platform(load_study(command_study(script, {"validity": {"y": {"min": 0.3}}})))
    crashed, invalid = services.solved({"a": 0.1, "b": 0.4}), services.solved({"a": 0.5, "b": 0})
    for run in (crashed, invalid):
        assert (run.state, run.verdict, bool(run), run.margins) == ("failed", None, False, {})
    assert crashed.failure.endswith("`crashworthy runs show 1`")
    assert "secret" not in repr(crashed)
    assert invalid.failure == "the run is not valid: y is 0.25, and `validity` asks for at least 0.3"


def test_a_run_that_hit_nothing_does_not_pass_an_upper_limit(platform):
    def solver(a, b):
        return {"force": np.zeros(5), "deformation": np.arange(5.0)}

    corridor = {"corridor": {"sections": [{"to": 30, "max": 100}]}}
    run = platform(Study(name="part", parameters=SQUARE, solver=solver, requirements=corridor)).solved(GOOD)
    assert (run.state, run.verdict, run.failure) == ("failed", None, "the force is zero throughout: nothing was hit")


def test_a_fault_of_the_machine_is_no_result_and_fetching_starts_no_run(platform):
    script = SCRIPT + "if log.with_name('full').exists(): sys.exit('/scratch/x: MemoryError')\n"
    Path("full").touch()
    services = platform(load_study(command_study(script, execution={"restarts": 0})))
    run = services.solved(GOOD)
    attempts = len(calls("start"))
    assert (run.state, run.verdict, "scratch" in run.failure) == ("interrupted", None, False)
    assert (services.client.result(run.id).state, len(calls("start"))) == ("interrupted", attempts)
    Path("full").unlink()
    assert services.solved(GOOD)
    assert services.client.quota().left == 8


def test_the_result_of_a_deck_that_has_changed_is_withheld(platform):
    services = platform()
    run = services.solved(GOOD)
    Path("solve.py").write_text(SCRIPT.replace("** 2", "** 0"))
    old = services.client.result(run.id)
    assert (run.verdict, old.state, old.verdict, old.responses) == ("crashworthy", "outdated", None, {})
    assert services.solved(GOOD).verdict == "unworthy"
    renewed = services.client.result(run.id)
    assert renewed.verdict == "unworthy"
    assert "the solver has changed" in renewed.warnings[-1]


def test_a_table_answers_for_its_rows_by_the_worst_and_at_no_cost(platform):
    rows = "a,b,y\n0.1,0.8,0.2\n0.5,0.5,0.59\n0.5,0.5,0.61\n0.9,0.9,0.9\n0.3,0.7,0.5\n0.7,0.3,0.6\n"
    services = platform(load_study(write_study({"kind": "table", "file": "runs.csv"}, {"runs.csv": rows})), quota=0)
    assert services.client.ask("part", {"a": 0.1, "b": 0.8}).verdict == "crashworthy"
    assert services.client.ask("part", {"a": np.float32(0.1), "b": np.float32(0.8)}).responses == {"y": 0.2}
    twice = services.client.ask("part", {"a": 0.5, "b": 0.5})
    assert (twice.verdict, twice.responses, len(twice.warnings)) == ("unworthy", {"y": 0.61}, 1)
    with pytest.raises(NotFoundError, match=r"^part is a table of earlier runs: it has no such design"):
        services.client.ask("part", GOOD)
    assert services.client.quota().seconds_to_next is None

    Path("runs.csv").unlink()
    with pytest.raises(RefusedError, match=r"^the solver of part cannot be asked, and the trainer's log says why$"):
        services.client.result(twice.id)


def test_the_commands_list_ask_and_fetch(cli, platform, monkeypatch):
    monkeypatch.setenv("CRASHWORTHY_TRAINER", platform(rail()).trainer.address)
    monkeypatch.setenv("CRASHWORTHY_SOLVER_TOKEN", "cad")
    asked = cli("solver", "ask", "rail", "t=1", "grade=304", "width=100", "--wait", "--json").json
    assert (asked["verdict"], asked["curves"]["front.force"]) == ("unworthy", [50] * 5)
    assert "unworthy by the solver, governed by front.section_1" in cli("solver", "result", asked["id"]).out
    listed = cli("solver", "offers").out
    assert "50 to 100 in steps of 5" in listed
    assert "8 of 10 runs in 24 h left" in listed
    assert "allows one of" in cli("solver", "ask", "rail", "t=3", "grade=304", "width=50", code=2).err


def test_the_manuals_example_gives_a_verdict(platform, monkeypatch, capsys):
    address = platform(load_study(crashworthy_examples.folder("crashbox"))).trainer.address
    monkeypatch.setenv("CRASHWORTHY_SOLVER_TOKEN", "cad")
    (code,) = re.findall(r"(?ms)^```py\n(.*?)^```", (ROOT / "docs/ask-the-solver.md").read_text())
    Path("example.py").write_text(code.replace("localhost:50053", address))
    runpy.run_path("example.py")
    assert capsys.readouterr().out.splitlines()[-1].startswith("crashworthy ")
