"""The `buddyline` command. Each module is one command: a `command` function or a typer `app`."""

import os
import sys
from importlib import import_module
from pkgutil import iter_modules

import typer

from buddyline.errors import BuddylineError

HELP = """Buddyline watches over people in hard places through the sensors that they wear.

It is not a certified medical device."""


def build_app(only: str | None = None) -> typer.Typer:
    """The application. If `only` names a command, the others are not imported."""
    app = typer.Typer(
        help=HELP,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    modules = {
        module.name.rstrip("_").replace("_", "-"): module.name
        for module in iter_modules(__path__)
        if not module.name.startswith("_")
    }
    for name in [only] if only is not None and only in modules else modules:
        module = import_module(f"{__name__}.{modules[name]}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(module.command)
    return app


def main() -> None:
    """Run the command line. A failure that users can mend is one line on standard error."""
    # Arrays here are small, and processes are many: threads would only fight over the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="buddyline")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (BuddylineError, OSError) as error:
        sys.exit(f"buddyline: {error}")
