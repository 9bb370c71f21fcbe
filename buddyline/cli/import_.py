"""`buddyline import`."""

from pathlib import Path
from typing import Annotated

import typer

from buddyline.cli import _options


def command(
    path: Annotated[Path, typer.Argument(help="One recording: a file, a folder or a zip.")],
    wearer: Annotated[str, typer.Option(metavar="ID", help="Whose it is.")],
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When it began, in ISO 8601. Default: as the file says."),
    ] = None,
    profile: _options.Profile = None,
    placement: _options.Placement = None,
    age: _options.Age = None,
    rate: _options.Rate = None,
    column: _options.Column = None,
    unit: _options.Unit = None,
    timezone: _options.Timezone = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the outcome as JSON.")] = False,
    progress: Annotated[
        bool, typer.Option("--progress", help="Print how far it has come, as lines of JSON.")
    ] = False,
    for_console: Annotated[
        bool, typer.Option("--for-console", hidden=True, help="It audits under its user's name.")
    ] = False,
) -> None:
    """Bring a recording into the history under its own dates. Nothing live is touched."""
    import json
    from contextlib import suppress

    import msgspec

    from buddyline.cli._output import audit
    from buddyline.errors import BuddylineError
    from buddyline.offline.importing import ImportProgress, import_recording
    from buddyline.progress import doing, showing
    from buddyline.readers import ReadOptions, read_recording
    from buddyline.settings import load_settings
    from buddyline.stage.wearer import describe_wearer
    from buddyline.store.history import History
    from buddyline.store.history.export import parse_time_us
    from buddyline.store.records import WearerRecord, check_id, refuse_twin
    from buddyline.store.registry import Registry
    from buddyline.tables.rows import format_time

    settings = load_settings()
    record = WearerRecord(check_id("wearer", wearer))
    history = History(settings.history_folder)
    enrolled = {}
    with suppress(BuddylineError):  # An import needs no stack.
        enrolled = {own.id: own for own in Registry(settings).wearers()}
    refuse_twin("wearer", wearer, [*enrolled, *history.wearers()])
    record = enrolled.get(wearer, record)
    start_us = parse_time_us(start) if start else None
    is_for_a_program = as_json or progress
    with showing(path.name, quiet=is_for_a_program), doing("reading"):
        recording = read_recording(path, ReadOptions.parse(rate, column, unit, timezone))
    recording.start_us = recording.start_us if start_us is None else start_us
    details = record.header(None).wearer
    details.MergeFrom(
        describe_wearer(
            profile or record.profile,
            placement or recording.placement or record.placement,
            record.age_years if age is None else age,
        )
    )

    def report(now: ImportProgress) -> None:
        if progress:
            typer.echo(msgspec.json.encode(now))

    folders = [settings.own_models]
    with showing(path.name, quiet=is_for_a_program):
        watch, is_new = import_recording(
            history, recording, wearer, details, on_progress=report, model_folders=folders
        )
    if is_new and not for_console:
        audit("import", wearer, watch.id)
    if as_json:
        typer.echo(json.dumps({"watch_id": watch.id, "is_new": is_new, "notes": recording.notes}))
        return
    for note in recording.notes:
        typer.echo(f"Note: {note}", err=True)
    what = f"{watch.duration_s:,.0f} s from {format_time(watch.start_us)}, as the watch {watch.id}"
    typer.echo(f"Imported {what}." if is_new else f"Nothing changed. The history holds {what}.")
