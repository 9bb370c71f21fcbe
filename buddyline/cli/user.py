"""`buddyline user`."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from buddyline.cli._output import audit, printable
from buddyline.errors import BuddylineError

if TYPE_CHECKING:
    from buddyline.store.accounts import Account, Accounts

app = typer.Typer(help="Who may sign in to the console.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The user's name.")]
_ROLES = "viewer, supervisor or administrator."
Role = Annotated[str, typer.Option(help=_ROLES)]
Teams = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Limit them to this team's wearers. Repeatable."),
]


@app.command()
def add(
    name: Name,
    role: Role = "viewer",
    with_link: Annotated[
        bool, typer.Option("--link", help="Print a link that signs in, and set no password.")
    ] = False,
    team: Teams = None,
) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    from buddyline.store.accounts import describe_rights

    added = _accounts().add(name, role, None if with_link else _read_password(), team or ())
    done("add_user", f"Added {name} as {describe_rights(role, added.teams)}.")
    warn_of_empty_teams(added.teams)
    if with_link:
        link(name)


@app.command("list")
def list_() -> None:
    """Show every user, their role, and any teams to which they are limited."""
    for account in _accounts().all():
        typer.echo("\t".join([account.name, account.role, *map(printable, account.teams)]))


@app.command()
def role(name: Name, role: Annotated[str, typer.Argument(help=_ROLES)]) -> None:
    """Change a user's role. It holds at once."""
    _changed(*_accounts().change(name, role=role))


@app.command()
def teams(
    name: Name,
    teams: Annotated[list[str] | None, typer.Argument(metavar="[TEAM]...")] = None,
    every_team: Annotated[bool, typer.Option("--all", help="Lift the limit.")] = False,
) -> None:
    """Limit a user to the wearers of these teams. It holds at once."""
    if bool(teams) == every_team:
        raise BuddylineError("Name one or more teams, or give --all.")
    _changed(*_accounts().change(name, teams=teams or ()))
    warn_of_empty_teams(teams or ())


@app.command()
def password(name: Name) -> None:
    """Set a user's password, and sign them out everywhere."""
    _accounts().set_password(name, _read_password())
    done("set_password", f"{name} has a new password.")


@app.command()
def link(name: Name) -> None:
    """Print a link that signs a user in, once and within an hour."""
    from buddyline.settings import load_settings

    address = _accounts().sign_in_link(load_settings().console_url, name)
    done("make_link", f"This link signs {name} in, once and within an hour:")
    typer.echo(address)


@app.command()
def remove(name: Name) -> None:
    """Remove a user, and sign them out everywhere."""
    from buddyline.store.accounts import describe_rights

    removed = _accounts().remove(name)
    done("remove_user", f"Removed {name}, who was {describe_rights(removed.role, removed.teams)}.")


def warn_of_empty_teams(teams: Iterable[str]) -> None:
    """A misspelt team would leave somebody watching an empty page."""
    from buddyline.cli.wearer import open_registry
    from buddyline.store.accounts import team_key

    for team in teams:
        with suppress(BuddylineError):  # Users are managed without a stack too.
            known = {team_key(wearer.team) for wearer in open_registry().wearers()}
            if team_key(team) not in known:
                typer.echo(f"Warning: nobody is in the team {team!r} yet.", err=True)


def _changed(before: "Account", after: "Account") -> None:
    from buddyline.store.accounts import changes_to_log

    for action, detail in changes_to_log(before, after):
        done(action, f"{detail}.")
    if before == after:
        typer.echo("That is how it was, so nothing changed.", err=True)


def _accounts() -> "Accounts":
    from buddyline.settings import load_settings
    from buddyline.store.accounts import Accounts

    return Accounts(load_settings().console_folder)


def _read_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


def done(action: str, message: str) -> None:
    """Tell the audit log and the terminal."""
    audit(action, detail=message.rstrip(".:"))
    typer.echo(message, err=True)
