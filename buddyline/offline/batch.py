"""Analyses many recordings, on all cores. One that fails does not hold up the others."""

import multiprocessing
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import count
from pathlib import Path

from buddyline.dsp.jit import interpreting
from buddyline.errors import BuddylineError
from buddyline.inference import LocalModels
from buddyline.offline.options import BatchOptions
from buddyline.offline.pipeline import Pipeline
from buddyline.offline.precompile import compile_in_background
from buddyline.offline.results import may_write, write_results
from buddyline.offline.summary import SUMMARY_FILE, write_summary
from buddyline.progress import doing, showing
from buddyline.readers import Recording, read_recording, read_together
from buddyline.readers.formats import recording_name
from buddyline.stage.service import shipped_model_folders
from buddyline.tables.rows import Row

_KILLED = "Its process was killed. Is memory short?"
_SHORT_S = 600
"""Plain Python gets through a recording this long before the compiler would."""

Source = tuple[Path, ...] | Recording
"""One recording: its path, its several devices' paths, or itself."""


@dataclass(frozen=True)
class BatchJob:
    """One recording, from one path or from several devices' paths, and its results' folder."""

    paths: tuple[Path, ...]
    folder: Path
    recording: Recording | None = field(default=None, compare=False)
    """One that is in memory already, and has no paths."""

    @property
    def path(self) -> Path | None:
        return self.paths[0] if self.paths else None

    @property
    def stem(self) -> str:
        return self.recording.name if self.recording else recording_name(self.paths[0])


@dataclass(frozen=True)
class Outcome:
    job: BatchJob
    summary: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str = ""


def plan_jobs(recordings: Sequence[Source], out: Path) -> list[BatchJob]:
    """Give each recording the folder of its stem, or `STEM-2` and so on where that is taken."""
    unplaced = [
        BatchJob((), out, own) if isinstance(own, Recording) else BatchJob(own, out)
        for own in recordings
    ]
    # Folded, because some file systems take `A` and `a` for one name.
    reserved = {job.stem.casefold() for job in unplaced}
    taken = {SUMMARY_FILE}
    jobs = []
    for job in unplaced:
        stem = job.stem
        for number in count(1):
            name = stem if number == 1 else f"{stem}-{number}"
            is_free = name.casefold() not in taken and (
                name == stem or name.casefold() not in reserved
            )
            if is_free and may_write(out / name, job.paths):
                break
        taken.add(name.casefold())
        jobs.append(replace(job, folder=out / name))
    return jobs


def analyze_batch(
    recordings: Sequence[Source],
    out: Path,
    analysis: BatchOptions,
    workers: int | None = None,
) -> Iterator[Outcome]:
    """Yield each recording's outcome as it ends, and then write the batch's `summary.csv`."""
    _pipeline(analysis)  # A wrong method is refused once, and the workers inherit the imports.
    jobs = plan_jobs(recordings, out)
    if analysis.segments:
        analysis.segments.check_subjects([(job.stem, job.path) for job in jobs])
    if any(path.resolve() == (out / SUMMARY_FILE).resolve() for j in jobs for path in j.paths):
        raise BuddylineError(f"{out / SUMMARY_FILE} would be overwritten. Give another --out.")
    if out.exists() and not out.is_dir():
        raise BuddylineError(f"{out} is a file. Give --out a folder.")
    out.mkdir(parents=True, exist_ok=True)
    workers = min(len(jobs), workers or _cores())
    outcomes = (
        _in_processes(jobs, analysis, workers)
        if workers > 1
        else (run_job(job, analysis) for job in jobs)
    )
    rows: dict[BatchJob, list[Row]] = {}
    for outcome in outcomes:
        failure = {"recording": outcome.job.folder.name, "error": outcome.error.partition("\n")[0]}
        rows[outcome.job] = outcome.summary or [failure]
        yield outcome
    write_summary(out / SUMMARY_FILE, (row for job in jobs for row in rows[job]))


def run_job(job: BatchJob, analysis: BatchOptions) -> Outcome:
    """Read, analyse and write one recording. Any failure is returned, not raised."""
    try:
        with showing(job.folder.name, quiet=analysis.quiet):
            with doing("reading"):
                recording = _read(job, analysis)
            rows = _write(recording, job, analysis)
    except (BuddylineError, OSError) as error:
        return Outcome(job, error=str(error))
    except Exception as error:  # noqa: BLE001
        fault = f"{job.path or job.stem}: A fault in Buddyline stopped its analysis: {error!r}"
        return Outcome(job, error=f"{fault}\n{traceback.format_exc()}")
    return Outcome(job, rows, recording.notes)


def _write(recording: Recording, job: BatchJob, analysis: BatchOptions) -> list[Row]:
    if recording.duration_s <= _SHORT_S and compile_in_background():
        if not analysis.quiet:
            _explain_the_slowness()
        # Where compiled arithmetic overflows or gives NaN, Python's may raise.
        with suppress(ArithmeticError, ValueError), interpreting():
            return write_results(recording, analysis, _pipeline(analysis), job.folder, job.paths)
    return write_results(recording, analysis, _pipeline(analysis), job.folder, job.paths)


@cache
def _explain_the_slowness() -> None:
    print("Analysing. It is slower until the signal code is compiled, once.", file=sys.stderr)


def _read(job: BatchJob, analysis: BatchOptions) -> Recording:
    if job.recording:
        recording = replace(job.recording, notes=[*job.recording.notes])  # The caller's stays.
    elif len(job.paths) > 1 or analysis.offsets_s:
        recording = read_together(job.paths, analysis.read, analysis.offsets_s)
    else:
        recording = read_recording(job.paths[0], analysis.read)
    if analysis.segments:
        analysis.segments.apply(recording, job.folder.name, job.path)
    return recording


def _pipeline(analysis: BatchOptions) -> Pipeline:
    return Pipeline(methods=analysis.methods, answer=_models(analysis.model_folders).answer)


@cache
def _models(own_folders: tuple[Path, ...]) -> LocalModels:
    """Loaded once in each process. Among equal versions the user's own leads."""
    return LocalModels([*own_folders, *shipped_model_folders()])


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _in_processes(
    jobs: Sequence[BatchJob], analysis: BatchOptions, workers: int
) -> Iterator[Outcome]:
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    lost = []
    pool = ProcessPoolExecutor(workers, context)
    try:
        longest_first = sorted(jobs, key=_size_bytes, reverse=True)
        running = {pool.submit(run_job, job, analysis): job for job in longest_first}
        for future in as_completed(running):
            try:
                yield future.result()
            except BrokenProcessPool:
                lost.append(running[future])
    finally:
        pool.shutdown(cancel_futures=True)
    for job in lost:  # A killed worker takes the whole pool along. Alone, only its own job fails.
        if len(jobs) > 1:
            yield from _in_processes([job], analysis, 1)
        else:
            yield Outcome(job, error=f"{job.path or job.stem}: {_KILLED}")


def _size_bytes(job: BatchJob) -> int:
    return sum(path.stat().st_size for path in job.paths if os.path.isfile(path))  # noqa: PTH113
