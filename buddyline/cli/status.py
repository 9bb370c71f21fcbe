"""`buddyline status`."""

from typing import Annotated

import typer


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    """Show the local stack's processes and addresses."""
    import json

    from buddyline.cli._output import print_table, say
    from buddyline.errors import BuddylineError
    from buddyline.settings import load_settings
    from buddyline.stack.status import probe_stack, unapplied_settings

    settings = load_settings()
    processes = probe_stack(settings.home)
    addresses = {
        "console_url": settings.console_url,
        "gateway_grpc": settings.gateway_address,
        "gateway_http_url": settings.gateway_http_url,
        "kafka": settings.kafka,
    }
    columns = ("name", "pid", "ready", "restarts", "port")
    rows = [[getattr(process, column) for column in columns] for process in processes or ()]
    if as_json:
        listed = [dict(zip(columns, row, strict=True)) for row in rows]
        print(
            json.dumps({"processes": listed, **(addresses if rows else dict.fromkeys(addresses))})
        )
    elif processes:
        print_table(columns, rows)
        print("", *(f"{name:17}{value}" for name, value in addresses.items()), sep="\n")
        if warning := unapplied_settings(settings.home):
            say(warning)
    if processes is None:
        raise BuddylineError(f"No stack is running in {settings.home}. Run `buddyline up`.")
