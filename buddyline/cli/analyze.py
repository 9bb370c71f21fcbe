"""`buddyline analyze`."""

import atexit
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from buddyline.cli._options import (
    Acclimatised,
    Age,
    Clothing,
    Column,
    Depth,
    DiveTime,
    Placement,
    Profile,
    Rate,
    Timezone,
    Unit,
    duration_s,
)
from buddyline.errors import BuddylineError

if TYPE_CHECKING:
    from buddyline.offline.batch import Outcome


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Each a file, folder or zip.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Results go to DIR/<stem>/.")],
    profile: Profile = None,
    placement: Placement = None,
    age: Age = None,
    clothing: Clothing = None,
    acclimatised: Acclimatised = None,
    depth: Depth = None,
    dive_time: DiveTime = None,
    rate: Rate = None,
    column: Column = None,
    unit: Unit = None,
    timezone: Timezone = None,
    together: Annotated[
        bool, typer.Option("--together", help="The paths are one person's devices: align them.")
    ] = False,
    offset: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH=SECONDS", help="Add this to one device's clock. Repeatable."),
    ] = None,
    segments: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A start,end,label table, for the rows of summary.csv."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="TASK=NAME", help="Use another method for a task. Repeatable."),
    ] = None,
    models: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="A folder of your own models, as NAME/VERSION/."),
    ] = None,
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="SHIPPED=OWN", help="Use one model in another's place. Repeatable."),
    ] = None,
    wearer: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Use an enrolled wearer's details and personal models."),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Recordings at a time. Default: one for each core.")
    ] = None,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only errors.")] = False,
) -> None:
    """Analyse recordings into tables and a report, without any server."""
    # The libraries make many lasting objects. Searching them for cycles, as they load and
    # again at exit, would take longer than analysing a short recording.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from buddyline.offline.batch import analyze_batch
    from buddyline.offline.options import BatchOptions
    from buddyline.readers.options import ReadOptions, parse_pairs
    from buddyline.readers.segments import read_segments

    if offset and not together and len(paths) > 1:
        raise BuddylineError("--offset aligns the files of one recording. Add --together.")
    read = ReadOptions.parse(rate, column, unit, timezone)
    analysis = BatchOptions.parse(
        read,
        profile=profile,
        placement=placement,
        age=age,
        clothing=clothing,
        acclimatised=acclimatised,
        planned_depth_m=depth,
        planned_dive_s=None if dive_time is None else duration_s(dive_time),
        offsets=parse_pairs(offset, "--offset PATH=SECONDS, such as --offset strap.csv=-1.5"),
        segments=read_segments(segments, read) if segments else None,
        methods=parse_pairs(method, "--method TASK=NAME"),
        folders=models or (),
        models=parse_pairs(model, "--model SHIPPED=OWN"),
        wearer_id=wearer,
        quiet=quiet,
    )
    recordings = [tuple(paths)] if together else [(path,) for path in paths]
    failures = 0
    for outcome in analyze_batch(recordings, out, analysis, jobs):
        if outcome.error:
            failures += 1
            print(f"buddyline: {outcome.error}", file=sys.stderr)
        elif not quiet:
            _print_outcome(outcome)
    if failures and len(recordings) > 1:
        raise BuddylineError(f"{failures} of {len(recordings)} recordings failed.")
    if failures:
        raise typer.Exit(1)


def _print_outcome(outcome: "Outcome") -> None:
    job = outcome.job
    whole = outcome.summary[0]
    for note in outcome.notes:
        print(f"{job.folder.name}: {note}", file=sys.stderr)
    found = f"{whole['end_s']:,.0f} s"
    if "heart_rate_bpm" in whole:
        found += f", {whole['heart_rate_bpm']:.0f} bpm (known {whole['heart_coverage']:.0%} of it)"
    typer.echo(f"{job.paths[0]}: {found} -> {job.folder / 'report.html'}")
