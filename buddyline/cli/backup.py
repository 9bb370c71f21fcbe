"""`buddyline backup`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="The zip file to write.")],
    history: Annotated[bool, typer.Option(help="Include recorded history and labels.")] = True,
) -> None:
    """Save the registry, history, labels, accounts, contacts and own models, even while running."""
    from buddyline.progress import showing
    from buddyline.settings import load_settings
    from buddyline.upkeep.backup import back_up

    with showing("backup"):
        manifest = back_up(load_settings(), path, history=history)
    wearers = sum(not wearer.erased for wearer in manifest.wearers)
    size_mb = path.stat().st_size / 1e6
    print(f"Wrote {path} ({size_mb:.1f} MB). Wearers: {wearers}. Devices: {len(manifest.devices)}.")
