import typer

from crashworthy_cli.main import app


def parse(arguments):
    """Raise unless these are a command of ours with options that it has. Nothing is run."""
    command, arguments = typer.main.get_command(app), list(arguments)
    while hasattr(command, "commands"):
        command = command.commands[arguments.pop(0)]
    command.make_context(command.name, arguments)
