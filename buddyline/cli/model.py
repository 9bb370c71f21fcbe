"""`buddyline model`."""

from typing import Annotated

import typer

from buddyline.errors import BuddylineError

app = typer.Typer(
    help="List, use and roll back the models that you have trained.", no_args_is_help=True
)


@app.command("list")
def list_() -> None:
    """Show each model's version in use, and the older ones behind it."""
    from buddyline.inference.folders import find_versions, model_names
    from buddyline.settings import load_settings
    from buddyline.stage.service import shipped_model_folders

    own = load_settings().own_models
    folders = [own, *shipped_model_folders()]
    for name in model_names(folders):
        versions = [
            f"{version.number} ({'own' if own in version.path.parents else 'shipped'})"
            for version in find_versions(folders, name)
        ]
        if versions:
            typer.echo(f"{name}: {', before it '.join(versions)}")


@app.command()
def use(wearer: Annotated[str, typer.Argument(metavar="WEARER")]) -> None:
    """Serve a wearer's personal models, if they were trained while the stack was down."""
    from buddyline.settings import load_settings
    from buddyline.store.own_models import use_personal_models

    for model, name in use_personal_models(load_settings(), wearer).items():
        typer.echo(f"{wearer} uses {name} in place of {model}.")


@app.command()
def rollback(
    model: Annotated[str, typer.Argument(help="Such as stress.")],
    wearer: Annotated[
        str | None, typer.Option(metavar="ID", help="This wearer's personal version.")
    ] = None,
) -> None:
    """Take the newest version that you trained out of use. Nothing needs a restart."""
    from buddyline.inference.folders import find_versions
    from buddyline.settings import load_settings
    from buddyline.store.own_models import forget_personal_model, personal_name, withdraw

    settings = load_settings()
    name = personal_name(model, wearer) if wearer else model
    typer.echo(f"Withdrew version {withdraw(settings.own_models, name)} of {name}.")
    if left := find_versions([settings.own_models], name):
        typer.echo(f"Version {left[0].number} is in use.")
        return
    typer.echo(f"The {'shared' if wearer else 'shipped'} model is in use, if there is one.")
    if wearer:
        try:
            forget_personal_model(settings, model, wearer)
        except BuddylineError as error:
            typer.echo(f"The registry was not changed. {error}", err=True)
