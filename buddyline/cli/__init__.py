"""The `buddyline` command. Each module is one command: a `command` function or a typer `app`."""

import os
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from buddyline.errors import BuddylineError

HELP = """Buddyline watches over people in hard places through the sensors that they wear.

It is not a certified medical device."""

GROUPS = {
    "To try it": ("demo", "simulate", "replay"),
    "For those who watch a crew": ("watch", "alerts", "site", "report", "calibrate", "baseline"),
    "For researchers": ("analyze", "import", "export", "train", "evaluate", "model"),
    "For those who manage people and devices": ("wearer", "device", "bridge", "user", "erase"),
    "For those who run a site": (
        "up", "down", "restart", "status", "doctor", "rules", "run", "backup", "restore",
        "dead-letters",
    ),
    "For developers": ("tail", "key", "protos"),
}  # fmt: skip
"""The headings of `--help`, each with its commands in the order in which they are shown."""


class _GroupedHelp(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        listed = {name for names in GROUPS.values() for name in names}
        others = [name for name in self.commands if name not in listed]
        width = max(map(len, self.commands))
        for heading, names in {**GROUPS, "Other commands": others}.items():
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(limit=200))
                for name in names
                if name in self.commands
            ]
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"buddyline {version('buddyline')}")
        raise typer.Exit


def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def build_app(only: str | None = None) -> typer.Typer:
    """The application. If `only` names a command, the others are not imported."""
    app = typer.Typer(
        cls=_GroupedHelp,
        help=HELP,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_before_any_command)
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
