"""`buddyline site`."""

from typing import Annotated

import typer

from buddyline.cli._options import duration_s
from buddyline.cli.wearer import open_registry

app = typer.Typer(help="Type in and show readings of a team's site.", no_args_is_help=True)


@app.command("set", context_settings={"ignore_unknown_options": True})  # A value may be negative.
def set_(
    name: Annotated[str, typer.Argument(metavar="NAME", help="wbgt_c, or what your rules read.")],
    value: Annotated[float, typer.Argument(metavar="VALUE")],
    team: Annotated[str, typer.Option(help="Default: those who are in no team.")] = "",
    lasts: Annotated[
        str, typer.Option("--for", metavar="TIME", help="Then it expires. At most 4h.")
    ] = "1h",
) -> None:
    """Type in a reading. It takes the place of the last that was typed."""
    from buddyline.cli._output import printable
    from buddyline.store.site import type_in

    reading = type_in(open_registry(), team, name, value, duration_s(lasts))
    whom = printable(reading.team or "those in no team")
    print(f"{name} is {value:g} for {whom}, and expires in {lasts}.")


@app.command("list")
def list_() -> None:
    """Show the newest reading of each sensor, and those that were typed."""
    from buddyline.cli._output import print_table
    from buddyline.store.site import load_readings
    from buddyline.wall_clock import now_us

    time_us = now_us()
    rows = []
    for own in load_readings(open_registry().redis):
        age = f"{(time_us - own.taken_us) / 60e6:.0f} min"
        left = f"in {(own.until_us - time_us) / 60e6:.0f} min" if own.until_us > time_us else ""
        source = own.device_id or own.by
        rows.append((own.team, own.name, f"{own.value:g}", source, age, left or "expired"))
    print_table(("team", "name", "value", "from", "age", "expires"), rows)
