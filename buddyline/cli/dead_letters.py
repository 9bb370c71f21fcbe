"""`buddyline dead-letters`."""

from typing import Annotated

import typer

from buddyline.errors import BuddylineError

app = typer.Typer(help="See the input that was set aside, and send it again.", no_args_is_help=True)

Service = Annotated[str, typer.Option(metavar="NAME", help="Only this service's.")]
Wearer = Annotated[str, typer.Option(metavar="ID", help="Only this wearer's.")]


@app.command("list")
def list_(
    service: Service = "",
    wearer: Wearer = "",
    as_json: Annotated[bool, typer.Option("--json", help="One JSON line each.")] = False,
) -> None:
    """Show the dead letters, oldest first, and whether each can be sent again."""
    import json

    from buddyline.cli._output import print_table
    from buddyline.settings import load_settings
    from buddyline.tables.rows import format_time
    from buddyline.upkeep.dead_letters import read_letters

    columns = ("id", "time", "service", "wearer_id", "topic", "redrive", "reason")
    rows = []
    for letter in read_letters(load_settings(), service, wearer):
        message = letter.message
        header = letter.message.header
        source = (message.service, header.wearer_id, message.topic)
        verdict = letter.obstacle or "possible"
        rows.append((letter.id, format_time(header.time_us), *source, verdict, message.reason))
    if not as_json:
        print_table(columns, rows)
    for row in rows if as_json else ():
        print(json.dumps(dict(zip(columns, row, strict=True))))


@app.command()
def redrive(
    ids: Annotated[list[str] | None, typer.Argument(metavar="[ID]...")] = None,
    every: Annotated[bool, typer.Option("--all", help="All that can be sent.")] = False,
    service: Service = "",
    wearer: Wearer = "",
) -> None:
    """Send input again, once. What is over 30 s old travels as backfill."""
    from buddyline.settings import load_settings
    from buddyline.upkeep import dead_letters

    if bool(ids) == every:
        raise BuddylineError("Give either ids from `buddyline dead-letters list`, or --all.")
    settings = load_settings()
    letters = dead_letters.read_letters(settings, service, wearer)
    obstacles = {letter.id: letter.obstacle for letter in letters}
    for letter_id in ids or ():
        if obstacle := obstacles.get(letter_id, "no such letter"):
            raise BuddylineError(f"{letter_id}: {obstacle}. Nothing was sent.")
    chosen = [letter for letter in letters if not ids or letter.id in ids]
    sent = dead_letters.redrive(settings, chosen)
    print(f"Sent again: {sent}. Passed over: {len({letter.id for letter in chosen}) - sent}.")
