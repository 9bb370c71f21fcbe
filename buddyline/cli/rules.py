"""`buddyline rules`."""

from pathlib import Path
from typing import Annotated

import typer

from buddyline.errors import BuddylineError

app = typer.Typer(help="Check your own rule files.", no_args_is_help=True)


@app.callback()
def _group() -> None:
    """Without it, typer would take the only command for the group itself."""


@app.command()
def check(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[FOLDER]", help="Default: BUDDYLINE_RULES.")
    ] = None,
) -> None:
    """Name each fault in a rule folder. It needs no server, and exits with 1 if there is any."""
    from pkgutil import resolve_name

    from buddyline.settings import load_settings
    from buddyline.stage.service import installed_services

    folder = folder or load_settings().rules
    if folder is None:
        raise BuddylineError("Name a folder of rule files, or set BUDDYLINE_RULES.")
    for service in installed_services().values():
        if service.check_rules:
            print("\n".join(resolve_name(service.check_rules)(folder)))
