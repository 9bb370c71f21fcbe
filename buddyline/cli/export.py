"""`buddyline export`."""

from pathlib import Path
from typing import Annotated

import typer

_TIME = "ISO 8601, such as 2026-03-01T14:30Z. Without a zone it is UTC."


def command(
    wearer: Annotated[str, typer.Option(metavar="ID", help="Whose history.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The tables go into DIR/ID/.")],
    file_format: Annotated[
        str,
        typer.Option(
            "--format",
            help="csv; parquet, which includes the raw frames; or edf, the raw signals as EDF+.",
        ),
    ] = "csv",
    start: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME)] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help=_TIME)] = None,
    watch: Annotated[str | None, typer.Option(metavar="ID", help="Only this watch.")] = None,
    labelled: Annotated[
        bool, typer.Option("--labelled", help="Write coded watches as `train --data` takes them.")
    ] = False,
    label: Annotated[
        str | None, typer.Option(help="As --labelled, with only this code or answer.")
    ] = None,
    wait: Annotated[
        bool, typer.Option(help="Wait for a watch that has just ended to be recorded in full.")
    ] = True,
) -> None:
    """Write a wearer's recorded history as the tables of `analyze`."""
    from buddyline.errors import BuddylineError
    from buddyline.progress import showing
    from buddyline.settings import load_settings
    from buddyline.store.audit import Audit, local_user
    from buddyline.store.history import History
    from buddyline.store.history.export import Selection, folder_name
    from buddyline.store.history.settling import wait_until_recorded
    from buddyline.store.labels import export_history, export_labels

    settings = load_settings()
    selection = Selection.parse(file_format, start, end, watch)
    is_labelled = labelled or label is not None
    if is_labelled and selection != Selection(watch_id=watch):
        raise BuddylineError("A labelled export is CSV of whole watches. Choose one with --watch.")
    if wait and (missing := wait_until_recorded(settings, wearer)):
        typer.echo(
            f"buddyline: the last watch is not complete in: {', '.join(sorted(missing))}. "
            "See `buddyline status`, and export again when those services have caught up.",
            err=True,
        )
    history = History(settings.history_folder)
    folder = out / folder_name(wearer)
    if not history.folder(wearer).is_dir():
        others = ", ".join([name for name in history.wearers() if name][:10]) or "nobody"
        raise BuddylineError(
            f"Nothing is recorded for {wearer!r} in {settings.history_folder}, "
            f"which holds: {others}."
        )
    with showing("export"):
        if is_labelled:
            done = f"{export_labels(history, [wearer], out, watch_id=watch, only=label):,} labels"
        else:
            done = f"{export_history(history, wearer, folder, selection):,} {selection.counted}"
    Audit(settings.console_folder).note(local_user(), "export", wearer, done)
    typer.echo(f"Wrote {done} to {folder}")
