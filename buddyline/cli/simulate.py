"""`buddyline simulate`."""

from typing import Annotated

import typer


def command(
    wearers: Annotated[int, typer.Option(min=1, max=100_000, help="How many.")] = 5,
    seconds: Annotated[
        int | None, typer.Option(min=1, help="How long. Default: until Ctrl-C.")
    ] = None,
    scenario: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="What befalls the next wearer, such as fall. Repeatable."
        ),
    ] = None,
    prefix: Annotated[str, typer.Option(help="The start of the wearers' ids.")] = "sim",
    seed: Annotated[int, typer.Option(min=0, help="Equal seeds give equal signals.")] = 0,
    crew: Annotated[
        bool, typer.Option("--crew", help="The demo's crew, in place of --wearers and --scenario.")
    ] = False,
) -> None:
    """Send a simulated fleet through the gateway, in real time."""
    from contextlib import suppress

    from buddyline.cli._output import say, stop_on_sigterm
    from buddyline.simulator.fleet import enrol_crew, make_fleet, simulate

    stop_on_sigterm()
    fleet = enrol_crew() if crew else make_fleet(wearers, scenario or (), prefix=prefix, seed=seed)
    say(f"Simulating {next(iter(fleet))} to {next(reversed(fleet))}.")
    with suppress(KeyboardInterrupt):
        print(f"{simulate(fleet, seconds)} frames were stored.")
