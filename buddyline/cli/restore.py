"""`buddyline restore`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="What `buddyline backup` wrote.")],
    erasures_from: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A newer backup, whose erasures hold too. Repeatable."),
    ] = None,
) -> None:
    """Add what a backup has and the running stack lacks. Nobody who was erased comes back."""
    from buddyline.progress import showing
    from buddyline.settings import load_settings
    from buddyline.upkeep.restore import restore

    with showing("restore"):
        done = restore(load_settings(), path, erasures_from or ())
    print(
        f"Restored. Wearers: {done.wearers}. Devices: {done.devices}. Files: {done.files}. "
        f"Accounts: {done.accounts}. Contacts: {done.contacts}. "
        f"Left out as erased: {done.left_out}."
    )
    if done.resumed:
        print(
            f"Watches that go on: {done.resumed}. Each alerts if no data comes, "
            "so end those that are over with `buddyline watch end`."
        )
    if not (done.accounts and done.contacts):
        print("Accounts and contacts are each restored only into a stack that has none.")
