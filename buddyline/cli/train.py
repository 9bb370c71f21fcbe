"""`buddyline train`."""

from pathlib import Path
from typing import Annotated

import typer

from buddyline.cli._tasks import DataSets, Name, Seed, UserData, Wearer, run_task


def command(
    name: Name = None,
    data: UserData = None,
    wearer: Wearer = None,
    data_sets: DataSets = None,
    out: Annotated[
        Path | None,
        typer.Option(
            file_okay=False,
            metavar="DIR",
            help="Where to write MODEL/VERSION/. Default: models/ in BUDDYLINE_HOME, "
            "from where a running stack picks it up.",
        ),
    ] = None,
    model_version: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=2**32 - 1,
            metavar="N",
            help="The version to write or replace. Default: one above the highest.",
        ),
    ] = None,
    seed: Seed = 0,
    force: Annotated[
        bool, typer.Option("--force", help="Install it even if it does not beat the model in use.")
    ] = False,
) -> None:
    """Train a model, on public data sets or on your own labelled recordings."""
    run_task(
        "train",
        name,
        out,
        data_sets=data_sets,
        user_data=data,
        wearer=wearer,
        model_version=model_version,
        seed=seed,
        force=force,
    )
