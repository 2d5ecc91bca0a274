"""Ask a trainer service for real solver runs, and the options by which its operator offers them."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from crashworthy.rpc.endpoint import SOLVER_TOKEN
from crashworthy_cli.options import LOCAL_TRAINER, Json, Trainer, Values, parse_values, read_token
from crashworthy_cli.output import design_text, emit, extent_text, note, say, table, verdict, warn

if TYPE_CHECKING:
    from crashworthy.model.info import ParameterRange
    from crashworthy.model.solver_runs import Quota, SolverRun
    from crashworthy_trainer.solver_runs import Offer

Wait = Annotated[bool, Option("--wait", help="Wait until the run has ended.")]

_PANEL = "Solver runs for CAD tools"
Offered = Annotated[
    list[Path] | None,
    Option("--offer", metavar="STUDY", help="Run its designs on request; may be repeated.", rich_help_panel=_PANEL),
]
SolverTokenFile = Annotated[
    Path | None, Option(help=f"Holds the token for that; or set {SOLVER_TOKEN}.", rich_help_panel=_PANEL)
]
QuotaRuns = Annotated[int, Option(help="The most new runs within --quota-hours.", rich_help_panel=_PANEL)]
QuotaHours = Annotated[float, Option(help="The period of --quota.", rich_help_panel=_PANEL)]
SolverPort = Annotated[
    int | None, Option(min=1, max=65535, help="Take these requests here, not on --port.", rich_help_panel=_PANEL)
]


def offer_of(files: list[Path] | None, token_file: Path | None, quota: int, hours: float, port: int | None) -> "Offer":
    from crashworthy.study import load_study
    from crashworthy_trainer.solver_runs import Offer

    token = read_token(token_file, SOLVER_TOKEN) or None
    return Offer([load_study(file) for file in files or ()], token, quota, hours, port)


def offers(trainer: Trainer = LOCAL_TRAINER, as_json: Json = False) -> None:
    """List the studies whose solver a trainer lets you ask, and what is left of the quota."""
    from crashworthy.rpc.solver import SolverClient

    with SolverClient(trainer) as client:
        studies, quota = client.studies(), client.quota()
    if as_json:
        emit({"studies": list(studies.values()), "quota": quota})
        return
    for study in studies.values():
        say(study.name + (f" (a run for each of {', '.join(study.load_cases)})" if study.load_cases else ""))
        table(["Parameter", "Allowed", "Unit"], ([p.name, _allowed(p), p.unit] for p in study.parameters))
        say(*(f"Rule: {rule}\n" for rule in study.rules))
    say(_quota_text(quota))


def ask(
    study: Annotated[str, Argument(metavar="NAME", help="That of a study which the trainer offers.")],
    values: Values = None,
    trainer: Trainer = LOCAL_TRAINER,
    wait: Wait = False,
    as_json: Json = False,
) -> None:
    """Ask a trainer for a real run of one design. Needs CRASHWORTHY_SOLVER_TOKEN."""
    from crashworthy.rpc.solver import SolverClient

    with SolverClient(trainer) as client:
        offered = client.studies().get(study)
        choices = [p.name for p in offered.parameters if p.choices] if offered else None
        run = client.ask(study, parse_values(values, choices))
        if wait and run.state == "pending":
            note(f"Waiting for run {run.id}; it goes on if this command is stopped.")
            run = client.result(run.id, wait=math.inf)
    _show(run, as_json)


def result(
    run: Annotated[str, Argument(metavar="ID", help="As `solver ask` printed it.")],
    trainer: Trainer = LOCAL_TRAINER,
    wait: Wait = False,
    as_json: Json = False,
) -> None:
    """Fetch the result of a run that was asked for."""
    from crashworthy.rpc.solver import SolverClient

    with SolverClient(trainer) as client:
        _show(client.result(run, wait=math.inf if wait else 0), as_json)


def _show(run: "SolverRun", as_json: bool) -> None:
    warn(run.warnings)
    if as_json:
        emit(run)
        return
    say(f"Run {run.id} of {run.study}, {design_text(run.design)}: {run.state}")
    if run.verdict is not None:
        say(verdict(run.verdict), f"by the solver, governed by {run.governing}")
    if run.margins:
        table(["Requirement", "Response", "Margin"], ([n, run.responses.get(n), m] for n, m in run.margins.items()))
    if run.failure:
        say(f"There is no verdict: {run.failure}")
    if run.state == "pending":
        say(f"Next: crashworthy solver result {run.id}")


def _allowed(parameter: "ParameterRange") -> str:
    if listed := parameter.choices or [f"{value:g}" for value in parameter.values]:
        return ", ".join(listed)
    steps = f" in steps of {parameter.step:g}" if parameter.step else ""
    return extent_text((parameter.min, parameter.max), digits=10) + steps


def _quota_text(quota: "Quota") -> str:
    wait = f" The next is allowed in {math.ceil(quota.seconds_to_next / 60)} min." if quota.seconds_to_next else ""
    return f"Quota: {quota.left} of {quota.runs} runs in {quota.hours:g} h left.{wait}"
