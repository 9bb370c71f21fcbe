"""`buddyline replay`."""

from pathlib import Path
from typing import Annotated

import typer

from buddyline.cli._options import (
    Acclimatised,
    Age,
    Clothing,
    Column,
    Placement,
    Profile,
    Rate,
    Timezone,
    Unit,
)

PROGRESS_EVERY_S = 10.0


def command(
    path: Annotated[Path, typer.Argument(help="A file, folder or zip.")],
    wearer: Annotated[str, typer.Option(metavar="ID", help="Enrolled if new.")],
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time.")] = 1.0,
    profile: Profile = None,
    placement: Placement = None,
    age: Age = None,
    clothing: Clothing = None,
    acclimatised: Acclimatised = None,
    rate: Rate = None,
    column: Column = None,
    unit: Unit = None,
    timezone: Timezone = None,
) -> None:
    """Send a recording through the gateway, as one live watch that starts now."""
    import time

    from buddyline.cli._output import say
    from buddyline.client.replay import replay
    from buddyline.readers import ReadOptions, read_recording

    recording = read_recording(path, ReadOptions.parse(rate, column, unit, timezone))
    for note in recording.notes:
        say(note)
    duration_s = recording.duration_s
    said_at = time.monotonic()

    def on_progress(sent_s: float) -> None:
        nonlocal said_at
        if time.monotonic() - said_at >= PROGRESS_EVERY_S:
            said_at = time.monotonic()
            say(f"{sent_s:,.0f} of {duration_s:,.0f} s sent")

    stored = replay(
        recording,
        wearer,
        speed=speed,
        profile=profile,
        placement=placement,
        age_years=age,
        clothing=clothing,
        acclimatised=acclimatised,
        on_progress=on_progress,
    )
    print(f"{duration_s:,.0f} s of {wearer} were stored, in {stored} frames.")
