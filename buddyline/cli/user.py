"""`buddyline user`."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from buddyline.store.accounts import Accounts

app = typer.Typer(help="Who may sign in to the console.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The user's name.")]
_ROLES = "viewer, supervisor or administrator."


@app.command()
def add(
    name: Name,
    role: Annotated[str, typer.Option(help=_ROLES)] = "viewer",
    with_link: Annotated[
        bool, typer.Option("--link", help="Print a link that signs in, and set no password.")
    ] = False,
) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    _accounts().add(name, role, None if with_link else _read_password())
    _done("add_user", f"Added {name} as {role}.")
    if with_link:
        link(name)


@app.command("list")
def list_() -> None:
    """Show every user and their role."""
    for account in _accounts().all():
        typer.echo(f"{account.name}\t{account.role}")


@app.command()
def role(name: Name, role: Annotated[str, typer.Argument(help=_ROLES)]) -> None:
    """Change a user's role. It holds at once."""
    _accounts().set_role(name, role)
    _done("set_role", f"{name} is now {role}.")


@app.command()
def password(name: Name) -> None:
    """Set a user's password, and sign them out everywhere."""
    _accounts().set_password(name, _read_password())
    _done("set_password", f"{name} has a new password.")


@app.command()
def link(name: Name) -> None:
    """Print a link that signs a user in, once and within an hour."""
    from buddyline.settings import load_settings

    address = _accounts().sign_in_link(load_settings().console_url, name)
    _done("make_link", f"This link signs {name} in, once and within an hour:")
    typer.echo(address)


@app.command()
def remove(name: Name) -> None:
    """Remove a user, and sign them out everywhere."""
    _accounts().remove(name)
    _done("remove_user", f"Removed {name}.")


def _accounts() -> "Accounts":
    from buddyline.settings import load_settings
    from buddyline.store.accounts import Accounts

    return Accounts(load_settings().console_folder)


def _read_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


def _done(action: str, message: str) -> None:
    from buddyline.settings import load_settings
    from buddyline.store.audit import Audit, local_user

    Audit(load_settings().console_folder).note(local_user(), action, detail=message.rstrip(".:"))
    typer.echo(message, err=True)
