"""Options that several commands share."""

from typing import Annotated

import typer

Profile = Annotated[str, typer.Option(help="worker, seafarer, diver, swimmer, patient or sleeper.")]
Placement = Annotated[
    str | None,
    typer.Option(help="chest, waist, wrist or body. Default: chest, or what the format implies."),
]
Age = Annotated[float, typer.Option(help="The wearer's age in years.")]
