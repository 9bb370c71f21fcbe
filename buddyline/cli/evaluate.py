"""`buddyline evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from buddyline.cli._tasks import DataSets, Name, Seed, UserData, Wearer, run_task


def command(
    name: Name = None,
    data: UserData = None,
    wearer: Wearer = None,
    data_sets: DataSets = None,
    models: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            file_okay=False,
            metavar="DIR",
            help="Models to use besides the shipped ones. Default: models/ in BUDDYLINE_HOME.",
        ),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Score a task's methods against a reference, and print the tables."""
    run_task(
        "evaluate", name, models, data_sets=data_sets, user_data=data, wearer=wearer, seed=seed
    )
