"""Try a study's solver, and train its classifier."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from crashworthy.errors import percent
from crashworthy_api.arguments import AnyStudy, Listener, OnProgress, OnWarning, as_study, solver_of
from crashworthy_api.focus import Focus, asked_designs
from crashworthy_api.models import is_exported, name_of

if TYPE_CHECKING:
    from crashworthy_gateway.decks.deck import Change
    from crashworthy_trainer.training import TrainingResult
    from crashworthy_trainer.try_run import Trial


def train(
    study: AnyStudy,
    budget: int | None = None,
    seed: int | None = None,
    *,
    prior: "str | Path | TrainingResult | None" = None,
    focus: Focus = False,
    workers: int | None = None,
    gateway: str | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
    on_warning: OnWarning | None = None,
) -> "TrainingResult":
    """Learn a classifier from as few solver runs as can be, and register it as the challenger.

    Every run is kept in the ledger, so a second call goes on where the first one stopped.

    Args:
        study: A `Study`, its keys as a dict, or the path of its file.
        budget: The most solver runs, earlier ones included; requested ones come on top. By default the study's.
        seed: Seed of the random numbers. By default the study's.
        prior: An older or cheaper model to build on, as for `load_model`. Its runs do not count towards the budget.
        focus: Spend most runs where people ask. True takes the designs that `serve --record` has kept in this home.
            It may also be the path of another server's record, or designs in any form that `check_many` takes.
        workers: How many solver runs are made at a time.
        gateway: The `host:port` of a gateway that makes the runs. By default they are made here.
        scheduler: The address of a Dask scheduler that makes the runs.
        on_progress: Called with a line of text, the runs done and the runs planned.
        on_warning: Called with each warning. By default it is issued as a `CrashworthyWarning`.

    Returns:
        The fields of `train --json`. `load_model(result)` gives the classifier.

    Raises:
        InputError: The study is wrong, or every run failed.
        UnavailableError: The gateway, the registry or the solver's licence cannot be reached.
    """
    from crashworthy.tables.runs import check_trainable

    listener = Listener(on_progress, on_warning)
    study = as_study(study, workers).changed("training", budget=budget, seed=seed, prior=prior and _prior_key(prior))
    study = study.changed("execution", scheduler=scheduler)
    study.require("requirements")
    for case in () if gateway else study.cases.values():
        check_trainable(case)  # before the slow imports
    asked = asked_designs(study, focus, listener)
    with solver_of(study, gateway, listener) as client:
        from crashworthy_trainer import training
        from crashworthy_trainer.progress import recorded

        with recorded(study, lambda status: listener.progress(*progress_of(status, status.estimated_error))) as report:
            result = training.train(
                study, client, on_status=report, on_warning=lambda text: listener.warn([text]), asked=asked
            )
    listener.warn(result.warnings)
    return result


def _prior_key(prior: "str | Path | TrainingResult") -> str:
    """As `training.prior` takes it. An argument's path starts from the working folder, and not from the study's."""
    name = name_of(prior)
    return str(Path(name).resolve()) if is_exported(prior) else name


def progress_of(status: Any, error: float | None) -> tuple[str, int, int]:
    """The arguments of `on_progress` for the status of a training, here or on a trainer service."""
    estimate = "" if error is None else f", estimated error {percent(error)}"
    text = f"{status.stage}: {status.runs} of {status.budget} runs, {status.failed_runs} failed{estimate}"
    return text, status.runs, status.budget


def try_solver(
    study: AnyStudy,
    design: Mapping[str, Any] | None = None,
    *,
    case: str | None = None,
    gateway: str | None = None,
    on_start: Callable[[Mapping[str, Any], Sequence["Change"]], None] = lambda *_: None,
    on_warning: OnWarning | None = None,
) -> "Trial":
    """Run one design, to see that the study is set up rightly. The run is kept, and a training will use it.

    Args:
        study: A `Study`, its keys as a dict, or the path of its file.
        design: Values in the study's units. The others are the middle of their range, or a table's first row.
        case: The one load case to run. By default the design is run in each.
        gateway: The `host:port` of a gateway that makes the run.
        on_start: Called before the run with the whole design, and with the lines of the deck that it changes.
        on_warning: Called with each warning. By default it is issued as a `CrashworthyWarning`.

    Returns:
        The run's responses and margins, each in its requirement's unit.

    Raises:
        InputError: The study is wrong, or the run failed.
    """
    from crashworthy_gateway.solvers import deck_changes
    from crashworthy_trainer.try_run import first_design, try_design

    study, listener = as_study(study).with_case(case), Listener(None, on_warning)
    with solver_of(study, gateway, listener) as client:
        whole = first_design(study, client, design or {})
        cases = () if gateway else study.cases.values()
        changes = [change for each in cases for change in deck_changes(each, whole.part(each.parameters))]
        on_start(whole.values, changes)
        trial = try_design(study, client, whole)
    listener.warn(trial.warnings)
    return replace(trial, changes=tuple(changes))
