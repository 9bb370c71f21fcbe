"""`buddyline key`."""

from typing import TYPE_CHECKING, Annotated

import typer

from buddyline.cli.user import Role, Teams, done, warn_of_empty_teams

if TYPE_CHECKING:
    from buddyline.store.api_keys import ApiKeys

app = typer.Typer(help="API keys, with which programs use the console.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="What the audit log calls the program.")]


@app.command()
def add(name: Name, role: Role = "viewer", team: Teams = None) -> None:
    """Make a key and print it. It cannot be shown again."""
    from buddyline.store.accounts import describe_rights

    secret = _keys().add(name, role, team or ())
    done("add_key", f"Added the key {name} as {describe_rights(role, team or ())}.")
    warn_of_empty_teams(team or ())
    typer.echo(secret)


@app.command("list")
def list_() -> None:
    """Show every key, and when it was last used."""
    from buddyline.cli._output import print_table
    from buddyline.store.accounts import describe_teams
    from buddyline.tables.rows import format_time

    rows = [
        (key.name, key.role, describe_teams(key.teams), key.used_us and format_time(key.used_us))
        for key in _keys().all()
    ]
    print_table(("name", "role", "teams", "last used"), rows)


@app.command()
def revoke(name: Name) -> None:
    """End a key at once."""
    _keys().revoke(name)
    done("revoke_key", f"The key {name} is revoked.")


def _keys() -> "ApiKeys":
    from buddyline.settings import load_settings
    from buddyline.store.api_keys import ApiKeys

    return ApiKeys(load_settings().console_folder)
