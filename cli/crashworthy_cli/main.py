"""The command line's entry point."""

import logging
import sys
from collections.abc import Callable
from typing import Annotated

import typer

import crashworthy
from crashworthy.errors import CrashworthyError, InputError, NotFoundError
from crashworthy.files.text import escape_unprintable
from crashworthy_cli import (
    analyses,
    asking,
    curves,
    models,
    runs,
    serving,
    solver_runs,
    spaces,
    starting,
    status,
    training,
)
from crashworthy_cli.output import note

app = typer.Typer(
    help="Learn from few crash simulations which designs are crashworthy. Start with: crashworthy demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

_PANELS: dict[str, list[Callable[..., None]]] = {
    "Learn": [starting.demo, starting.init, training.train, status.status],
    "Ask": [asking.check, curves.curves, asking.nearest, asking.intervals, asking.margins],
    "Analyse": [
        spaces.corridors,
        spaces.box,
        analyses.robustness,
        analyses.reliability,
        analyses.confidence,
        analyses.optimize,
    ],
    "Serve": [serving.serve, serving.gateway, serving.trainer, serving.up, serving.ui],
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
models.app.command()(status.snapshot)
for command in (status.cancel, status.fail):
    runs.app.command()(command)
for command in (solver_runs.offers, solver_runs.ask, solver_runs.result):
    training.solver_app.command()(command)
app.add_typer(training.solver_app, name="solver", rich_help_panel="Learn")
for name, group in (("models", models.app), ("runs", runs.app), ("trainings", training.trainings_app)):
    app.add_typer(group, name=name, rich_help_panel="Manage")
app.command(rich_help_panel="Manage")(starting.schema)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"crashworthy {crashworthy.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    logging.getLogger("crashworthy").setLevel(logging.WARNING)


def main(arguments: list[str] | None = None) -> None:
    """Exits with 2 for bad input, and with 1 for any other error that we foresee."""
    escape_unprintable()
    try:
        app(arguments, prog_name="crashworthy")
    except CrashworthyError as error:
        note(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError | NotFoundError) else 1)
    except OSError as error:
        note(f"error: {error.filename or 'the system'}: {error.strerror or error}")
        sys.exit(1)
