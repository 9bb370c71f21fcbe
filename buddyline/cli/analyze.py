"""`buddyline analyze`."""

import atexit
import gc
import math
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from buddyline.cli._options import Age, Column, Placement, Profile, Rate, Timezone, Unit
from buddyline.errors import BuddylineError

if TYPE_CHECKING:
    from buddyline.offline.batch import Outcome
    from buddyline.settings import Settings
    from buddyline.v1.header_pb2 import Wearer

PROGRESS_EVERY_S = 5.0


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Each a file, folder or zip.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Results go to DIR/<stem>/.")],
    profile: Profile = None,
    placement: Placement = None,
    age: Age = None,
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
    from buddyline.offline.batch import BatchOptions, analyze_batch
    from buddyline.readers.options import ReadOptions, parse_pairs
    from buddyline.readers.segments import read_segments
    from buddyline.settings import load_settings

    if offset and not together and len(paths) > 1:
        raise BuddylineError("--offset aligns the files of one recording. Add --together.")
    read = ReadOptions.parse(rate, column, unit, timezone)
    settings = load_settings()
    folders = (*(models or ()), settings.own_models)
    details = _describe(_enrolled(wearer, settings) if wearer else None, profile, placement, age)
    details.models.update(parse_pairs(model, "--model SHIPPED=OWN"))
    _check_models(details, models or [], settings.own_models)
    analysis = BatchOptions(
        details,
        read,
        _seconds(parse_pairs(offset, "--offset PATH=SECONDS, such as --offset strap.csv=-1.5")),
        read_segments(segments, read) if segments else None,
        parse_pairs(method, "--method TASK=NAME"),
        folders,
        None if quiet else _Progress(),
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


class _Progress:
    """Prints a line every few seconds, so short recordings print none."""

    def __init__(self) -> None:
        self._due_at = math.inf

    def __call__(self, name: str, share: float) -> None:
        now = time.monotonic()
        if now >= self._due_at and share:
            print(f"{name}: {share:.0%}", file=sys.stderr, flush=True)
        if now >= self._due_at or not share:
            self._due_at = now + PROGRESS_EVERY_S


def _enrolled(wearer_id: str, settings: "Settings") -> "Wearer":
    """From the registry; or, while that is down, the defaults with their personal models."""
    from buddyline.inference.folders import model_names
    from buddyline.stage.wearer import describe_wearer
    from buddyline.store.registry import Registry

    try:
        return Registry(settings).wearer(wearer_id).header(None).wearer
    except BuddylineError as error:
        wearer = describe_wearer()
        for name in model_names([settings.own_models]):
            if name.startswith("personal.") and name.split(".", 2)[2:] == [wearer_id]:
                wearer.models[name.split(".")[1]] = name
        if not wearer.models:
            raise
        print(f"Using only the personal models of {wearer_id}. {error}", file=sys.stderr)
        return wearer


def _describe(
    enrolled: "Wearer | None", profile: str | None, placement: str | None, age: float | None
) -> "Wearer":
    """Options count first, then the enrolment. The file's format may still say the placement."""
    from buddyline.stage.wearer import describe_wearer

    wearer = enrolled or describe_wearer()
    age = wearer.age_years if age is None else age
    wearer.MergeFrom(describe_wearer(profile or wearer.profile, placement or wearer.placement, age))
    if not placement and not enrolled:
        wearer.placement = ""
    return wearer


def _check_models(wearer: "Wearer", given: list[Path], own: Path) -> None:
    """A model that is not found would only degrade the results, so it is refused here."""
    from buddyline.inference.folders import find_versions, model_names
    from buddyline.stage.service import shipped_model_folders

    for folder in given:
        if not any(find_versions([folder], name) for name in model_names([folder])):
            raise BuddylineError(f"{folder} holds no model, as NAME/VERSION/model.onnx.")
    shipped = shipped_model_folders()
    for replaced, name in wearer.models.items():
        if not find_versions([*given, own, *shipped], name):
            raise BuddylineError(f"The model {name} was not found. Give its folder with --models.")
        known = model_names(shipped)
        if replaced not in known and not name.startswith("personal."):
            raise BuddylineError(f"No model is called {replaced}. There are: {', '.join(known)}.")


def _seconds(offsets: dict[str, str]) -> dict[str, float]:
    try:
        offsets_s = {name: float(text) for name, text in offsets.items()}
    except ValueError:
        offsets_s = {"": math.nan}
    if not all(abs(seconds) < 1e10 for seconds in offsets_s.values()):
        raise BuddylineError("--offset takes seconds, as in --offset strap.csv=-1.5.")
    return offsets_s


def _print_outcome(outcome: "Outcome") -> None:
    job = outcome.job
    whole = outcome.summary[0]
    for note in outcome.notes:
        print(f"{job.folder.name}: {note}", file=sys.stderr)
    found = f"{whole['end_s']:,.0f} s"
    if "heart_rate_bpm" in whole:
        found += f", {whole['heart_rate_bpm']:.0f} bpm (known {whole['heart_coverage']:.0%} of it)"
    typer.echo(f"{job.paths[0]}: {found} -> {job.folder / 'report.html'}")
