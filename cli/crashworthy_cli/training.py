"""Train, try a solver, and manage a remote trainer's trainings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, Typer

from crashworthy.errors import percent
from crashworthy_api import learning
from crashworthy_api.arguments import AnyStudy, Listener, as_study
from crashworthy_api.focus import asked_designs
from crashworthy_cli.options import LOCAL_TRAINER, Gateway, Json, StudyFile, Trainer, Values, Workers, parse_values
from crashworthy_cli.output import design_text, emit, note, progress, say, table, warn, warn_of

if TYPE_CHECKING:
    from crashworthy_gateway.decks.deck import Change
    from crashworthy_trainer.training import TrainingResult

solver_app = Typer(help="Try a study's solver, or ask a trainer for a run.", no_args_is_help=True)
trainings_app = Typer(help="List, watch and cancel a trainer service's trainings.", no_args_is_help=True)

TrainingId = Annotated[str, Argument(metavar="ID")]
_CHANGES_SHOWN = 40  # a line for each parameter of a large study; a morphed mesh changes thousands


def train(
    study_file: StudyFile,
    budget: Annotated[
        int | None,
        Option(help="The most solver runs, earlier ones included; requested ones come on top.", show_default=False),
    ] = None,
    seed: Annotated[int | None, Option(help="Seed of the random numbers.", show_default=False)] = None,
    workers: Workers = None,
    gateway: Gateway = None,
    scheduler: Annotated[str | None, Option(help="Make the runs on this Dask scheduler.", show_default=False)] = None,
    trainer: Annotated[
        str | None, Option(help="Hand the study to the trainer at host:port.", show_default=False)
    ] = None,
    as_json: Json = False,
    prior: Annotated[
        str | None, Option(help="Build on this older or cheaper model, or its exported folder.", show_default=False)
    ] = None,
    focus: Annotated[bool, Option("--focus", help="Spend most runs where `serve --record` was asked.")] = False,
    record: Annotated[
        Path | None, Option(help="Focus on this asked.db, and not on the one in this home.", show_default=False)
    ] = None,
) -> None:
    """Learn a classifier and register it as the challenger. Run again, it goes on where it stopped."""
    if trainer:
        from crashworthy.rpc.trainer import TrainerClient

        study = as_study(study_file, workers).changed("training", budget=budget, seed=seed, prior=prior)
        study.require("requirements")
        asked = asked_designs(study, record or focus, Listener(None, warn_of))
        with TrainerClient(trainer) as client:
            training = client.start(study, asked).id
        note(f"Started training {training}; it goes on if this command is stopped.")
        watch(training, trainer, as_json)
    else:
        result = train_here(
            study_file,
            budget=budget,
            seed=seed,
            prior=prior,
            focus=record or focus,
            workers=workers,
            gateway=gateway,
            scheduler=scheduler,
        )
        _show(vars(result), as_json)


def train_here(study: AnyStudy, **options: Any) -> "TrainingResult":
    try:
        with progress() as show:
            return learning.train(study, on_progress=show, on_warning=warn_of, **options)
    except KeyboardInterrupt:
        note("Stopped. The finished runs are kept, and the same command goes on from them.")
        raise


def _show(result: dict[str, Any], as_json: bool) -> None:
    if as_json:
        emit(result)
        return
    metrics = result["metrics"]
    failed = f", {result['failed_runs']} failed" if result["failed_runs"] else ""
    runs = f"{result['runs']} runs, {result['new_runs']} new{failed}"
    say(f"{result['model']}/{result['version']} is the challenger: {runs}.")
    if by_case := result["runs_by_case"]:
        say("Runs by load case: " + ", ".join(f"{name} {runs}" for name, runs in by_case.items()) + ".")
    say(result["explanation"])
    counts = {"holdout_error": "held-out runs", "loo_error": "leave-one-out on its runs"}
    errors = [f"{metrics[key]:.2%} by {basis}" for key, basis in counts.items() if key in metrics]
    if "estimated_error" in metrics:
        errors.insert(0, f"{percent(metrics['estimated_error'])} by the model's own estimate")
    say(f"Error: {'; '.join(errors)}")
    if "focus_champion_error" in metrics:
        rows = [
            ["Where people ask", *(percent(metrics[f"focus_{key}_error"]) for key in ("estimated", "champion"))],
            ["Everywhere", *(percent(metrics[f"{key}_error"]) for key in ("estimated", "champion"))],
        ]
        table(["Estimated error", "Challenger", "Champion"], rows)
    if "prior_verdicts_changed" in metrics:
        say(
            f"The verdict has changed for {metrics['prior_verdicts_changed']:.1%} of the designs that the prior covers."
        )
    say(f"Report: {result['report']}\nNext: crashworthy models promote {result['model']}")


@trainings_app.command("list")
def list_trainings(trainer: Trainer = LOCAL_TRAINER, as_json: Json = False) -> None:
    """The trainings since the trainer started."""
    from crashworthy.rpc.trainer import TrainerClient, state_of

    with TrainerClient(trainer) as client:
        rows = [
            {"id": t.id, "model": t.model, "state": state_of(t), "runs": t.runs, "failure": t.failure}
            for t in client.trainings()
        ]
    if as_json:
        emit({"trainings": rows})
    else:
        table(["Id", "Model", "State", "Runs", "Failure"], (list(row.values()) for row in rows))


@trainings_app.command()
def watch(training: TrainingId, trainer: Trainer = LOCAL_TRAINER, as_json: Json = False) -> None:
    """Follow a training to its end."""
    from google.protobuf.json_format import MessageToDict

    from crashworthy.rpc.trainer import TrainerClient

    with TrainerClient(trainer) as client, progress() as show:
        for state in client.watch(training):
            show(*learning.progress_of(state, state.estimated_error if state.HasField("estimated_error") else None))
    warn(state.result.warnings)
    _show(
        MessageToDict(state.result, always_print_fields_with_no_presence=True, preserving_proto_field_name=True),
        as_json,
    )


@trainings_app.command()
def cancel(training: TrainingId, trainer: Trainer = LOCAL_TRAINER) -> None:
    """Stop a training. Its runs stay in the ledger."""
    from crashworthy.rpc.trainer import TrainerClient, state_of

    with TrainerClient(trainer) as client:
        say(f"Training {training} is {state_of(client.cancel(training))}.")


@solver_app.command("try")
def try_solver(
    study_file: StudyFile,
    values: Values = None,
    gateway: Gateway = None,
    as_json: Json = False,
    case: Annotated[str | None, Option(help="Run only this load case, not each.", show_default=False)] = None,
) -> None:
    """Run one design, by default the middle one, and show the deck's changes, the curve and the margins."""

    def show_start(design: Mapping[str, Any], changes: Sequence["Change"]) -> None:
        show = note if as_json else say
        for change in changes[:_CHANGES_SHOWN]:
            show(f"{change.file}:{change.line}\n  - {change.old}\n  + {change.new}")
        if len(changes) > _CHANGES_SHOWN:
            show(f"{len(changes) - _CHANGES_SHOWN} more lines change; --json lists them all.")
        note(f"Running {design_text(design)}")

    study = as_study(study_file).with_case(case)
    design = parse_values(values, study.space.choices)
    trial = learning.try_solver(study, design, gateway=gateway, on_start=show_start, on_warning=warn_of)
    if as_json:
        emit(trial)
        return
    runs = ", ".join(f"{run} ({name})" for name, run in trial.runs_by_case.items()) or trial.run
    say(
        f"Run {runs} took {trial.seconds:.3g} s{' (from the ledger)' * trial.reused}. "
        f"It gives: {', '.join(trial.outputs)}"
    )
    rows = ([str(c), trial.responses[c.name], trial.margins[c.name]] for c in study.criteria)
    table(["Requirement", "Response", "Margin"], rows)
    say(
        f"The design {'meets every' if trial.feasible else 'breaks a'} requirement."
        + (f" Curve: {trial.picture}" if trial.picture else "")
    )
