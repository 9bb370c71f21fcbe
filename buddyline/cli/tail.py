"""`buddyline tail`."""

from typing import Annotated

import typer


def command(
    stream: Annotated[
        str, typer.Argument(help="A table, such as beats, cardiac, risk or alerts; or status.")
    ],
    wearer: Annotated[str | None, typer.Option(metavar="ID", help="Only this wearer.")] = None,
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Begin with all that Kafka still has.")
    ] = False,
    idle_exit: Annotated[
        float | None, typer.Option(metavar="S", min=0, help="End after S seconds without a row.")
    ] = None,
    backfill: Annotated[
        bool, typer.Option("--backfill", help="Read the results of late data, not the live ones.")
    ] = False,
) -> None:
    """Print a stream's rows as they come, one line of JSON each."""
    import json
    from contextlib import suppress

    from buddyline.client.subscribe import subscribe_rows

    rows = subscribe_rows(
        stream, wearer_id=wearer, from_start=from_start, idle_exit_s=idle_exit, backfill=backfill
    )
    with suppress(KeyboardInterrupt):
        for row in rows:
            print(json.dumps(row), flush=True)
