"""Analyses many recordings, on all cores. One that fails does not hold up the others."""

import multiprocessing
import os
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from functools import cache
from itertools import count
from pathlib import Path

from buddyline.errors import BuddylineError
from buddyline.inference import LocalModels
from buddyline.offline.pipeline import Pipeline
from buddyline.offline.results import may_write, write_results
from buddyline.offline.summary import SUMMARY_FILE, write_summary
from buddyline.readers import ReadOptions, Recording, read_recording, read_together
from buddyline.readers.formats import recording_name
from buddyline.readers.segments import SegmentList
from buddyline.stage.service import shipped_model_folders
from buddyline.tables.rows import Row
from buddyline.v1.header_pb2 import Wearer

Progress = Callable[[str, float], object]
"""Gets a recording's name and the share of it that is done, in the process that analyses it."""


@dataclass(frozen=True)
class BatchOptions:
    """How every recording of a batch is read and analysed."""

    wearer: Wearer
    """Without a placement, each recording takes the one that its format implies, or the chest."""
    read: ReadOptions = field(default_factory=ReadOptions)
    offsets_s: Mapping[str, float] = field(default_factory=dict)
    segments: SegmentList | None = None
    methods: Mapping[str, str] = field(default_factory=dict)
    model_folders: tuple[Path, ...] = ()
    on_progress: Progress | None = None


@dataclass(frozen=True)
class BatchJob:
    """One recording, from one path or from several devices' paths, and its results' folder."""

    paths: tuple[Path, ...]
    folder: Path


@dataclass(frozen=True)
class Outcome:
    job: BatchJob
    summary: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str = ""


def plan_jobs(recordings: Sequence[tuple[Path, ...]], out: Path) -> list[BatchJob]:
    """Give each recording the folder of its stem, or `STEM-2` and so on where that is taken."""
    stems = [recording_name(paths[0]) for paths in recordings]
    # Folded, because some file systems take `A` and `a` for one name.
    reserved = {stem.casefold() for stem in stems}
    taken = {SUMMARY_FILE}
    jobs = []
    for stem, paths in zip(stems, recordings, strict=True):
        for number in count(1):
            name = stem if number == 1 else f"{stem}-{number}"
            is_free = name.casefold() not in taken and (
                name == stem or name.casefold() not in reserved
            )
            if is_free and may_write(out / name, paths):
                break
        taken.add(name.casefold())
        jobs.append(BatchJob(paths, out / name))
    return jobs


def analyze_batch(
    recordings: Sequence[tuple[Path, ...]],
    out: Path,
    analysis: BatchOptions,
    workers: int | None = None,
) -> Iterator[Outcome]:
    """Yield each recording's outcome as it ends, and then write the batch's `summary.csv`."""
    _pipeline(analysis)  # A wrong method is refused once, and the workers inherit the imports.
    if any(path.resolve() == (out / SUMMARY_FILE).resolve() for p in recordings for path in p):
        raise BuddylineError(f"{out / SUMMARY_FILE} would be overwritten. Give another --out.")
    if out.exists() and not out.is_dir():
        raise BuddylineError(f"{out} is a file. Give --out a folder.")
    out.mkdir(parents=True, exist_ok=True)
    jobs = plan_jobs(recordings, out)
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
    report = analysis.on_progress
    try:
        recording = _read(job, analysis)
        wearer = Wearer(placement=recording.placement or "chest")
        wearer.MergeFrom(analysis.wearer)
        on_progress = (lambda share: report(job.folder.name, share)) if report else None
        pipeline = _pipeline(analysis)
        rows = write_results(recording, wearer, pipeline, job.folder, job.paths, on_progress)
    except (BuddylineError, OSError) as error:
        return Outcome(job, error=str(error))
    except Exception as error:  # noqa: BLE001
        fault = f"{job.paths[0]}: A fault in Buddyline stopped its analysis: {error!r}"
        return Outcome(job, error=f"{fault}\n{traceback.format_exc()}")
    return Outcome(job, rows, recording.notes)


def _read(job: BatchJob, analysis: BatchOptions) -> Recording:
    if len(job.paths) > 1 or analysis.offsets_s:
        recording = read_together(job.paths, analysis.read, analysis.offsets_s)
    else:
        recording = read_recording(job.paths[0], analysis.read)
    if analysis.segments:
        analysis.segments.apply(recording, job.folder.name)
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
            yield Outcome(job, error=f"{job.paths[0]}: Its process was killed. Is memory short?")


def _size_bytes(job: BatchJob) -> int:
    return sum(path.stat().st_size for path in job.paths if os.path.isfile(path))  # noqa: PTH113
