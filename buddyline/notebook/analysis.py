"""`buddyline.analyze`: the command, with DataFrames in and out."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from buddyline.errors import BuddylineError
from buddyline.notebook.result import Result, Study
from buddyline.offline.batch import Source, analyze_batch
from buddyline.offline.options import BatchOptions
from buddyline.offline.python_terms import errors_in_python_terms, in_python_terms
from buddyline.offline.recordings import as_recording
from buddyline.offline.results import ABOUT_FILE
from buddyline.offline.summary import SUMMARY_FILE
from buddyline.readers import ReadOptions, Recording
from buddyline.readers.formats import read_at_rates
from buddyline.readers.options import parse_pairs
from buddyline.readers.segments import SegmentList, is_header, read_segments, segments_in
from buddyline.tables.csv_files import uncell
from buddyline.tables.rows import tables

Pairs = Mapping[Any, Any] | Iterable[str] | None
"""A repeatable option: `{"Lead A": "ecg"}`, or as the command takes it, `"Lead A=ecg"`."""
Location = str | os.PathLike[str]


@errors_in_python_terms()
def analyze(
    data: Any,
    rate_hz: float | Mapping[str, float] | None = None,
    *,
    profile: str | None = None,
    placement: str | None = None,
    age: float | None = None,
    clothing: str | None = None,
    acclimatised: bool | None = None,
    planned_depth_m: float | None = None,
    planned_dive_s: float | None = None,
    column: Pairs = None,
    unit: Pairs = None,
    timezone: str | tzinfo | None = None,
    together: bool = False,
    offset: Pairs = None,
    segments: Any = None,
    method: Pairs = None,
    models: Location | Iterable[Location] = (),
    model: Pairs = None,
    wearer: str | None = None,
    name: str | None = None,
    out: Location | None = None,
    jobs: int = 1,
    quiet: bool = False,
) -> Result:
    """Analyse a recording as `buddyline analyze` does, and give its tables as DataFrames.

    >>> result = buddyline.analyze({"ecg_mv": ecg}, rate_hz=250)
    >>> result.cardiac, result.beats, result.summary, result.plot()

    `data` is a path, a `Recording`, or a DataFrame or dict of arrays with the CSV's column names,
    such as `time_s`, `ecg_mv`, `ppg`, `resp` and `eda_us`. Without times it needs `rate_hz`,
    which may be a dict with each array's rate. A list of these gives a `Study`, unless they are
    paths of one person's devices, `together`. So does a `groupby`, or a dict of them by name.

    `segments` is a path, a DataFrame with `start`, `end` and `label`, or a list of those three.
    `name` names data that has no path, as a `subject` column of the segments needs.
    `out` is a folder in which to keep the command's files. The rest are the command's options,
    with a dict for each that takes NAME=VALUE.
    """
    rates_hz, rate_hz = (rate_hz, None) if isinstance(rate_hz, Mapping) else (None, rate_hz)
    read = ReadOptions.parse(
        rate_hz, _texts(column), _texts(unit), str(timezone) if timezone else None
    )
    analysis = BatchOptions.parse(
        read,
        profile=profile,
        placement=placement,
        age=age,
        clothing=clothing,
        acclimatised=acclimatised,
        planned_depth_m=planned_depth_m,
        planned_dive_s=planned_dive_s,
        offsets=parse_pairs(_texts(offset), "offset={PATH: SECONDS}"),
        segments=_segments(segments, read),
        methods=parse_pairs(_texts(method), "method={TASK: NAME}"),
        folders=[*map(_path, [models] if isinstance(models, str | os.PathLike) else models)],
        models=parse_pairs(_texts(model), "model={SHIPPED: OWN}"),
        wearer_id=wearer,
        quiet=quiet,
    )
    items = _members(data)
    is_many = items is not None
    items = [(name, data)] if items is None else items
    if name is not None and (len(items) > 1 or any(_is_path(item) for _, item in items)):
        raise BuddylineError("`name` is for one recording without a path. Leave it out.")
    items = [(own if name is None else name, item) for own, item in items]
    sources = _sources(items, read, rates_hz, together, bool(offset))
    with TemporaryDirectory(prefix="buddyline-") as scratch:
        folder = _path(out or scratch)
        outcomes = list(analyze_batch(sources, folder, analysis, jobs))
        errors = [outcome.error for outcome in outcomes if outcome.error]
        if len(errors) == len(outcomes):
            raise BuddylineError("\n".join(errors))
        results = {o.job.folder.name: _load(o.job.folder) for o in outcomes if not o.error}
        summary = _read_table(folder / SUMMARY_FILE)
    notes = [f"{own.name}: {note}" for own in results.values() for note in own.notes]
    for text in errors if quiet else errors + notes:
        warnings.warn(in_python_terms(text), stacklevel=3)
    if is_many and not together:
        return Study({own: results[own] for own in summary["recording"] if own in results}, summary)
    return next(iter(results.values()))


def _members(data: Any) -> list[tuple[Any, Any]] | None:
    """The recordings of a study, each after its name if one is given. `None` if it is no study."""
    if isinstance(data, DataFrameGroupBy):
        return [("_".join(map(str, key)) if type(key) is tuple else key, own) for key, own in data]
    if isinstance(data, Mapping):
        is_study = all(isinstance(own, pd.DataFrame | Mapping | Recording) for own in data.values())
        return list(data.items()) if data and is_study else None
    if isinstance(data, str) or hasattr(data, "shape") or not isinstance(data, Iterable):
        return None
    return [(None, item) for item in data]


def _is_path(item: Any) -> bool:
    return isinstance(item, str | os.PathLike)


def _sources(
    items: list[tuple[Any, Any]],
    read: ReadOptions,
    rates_hz: Mapping[str, float] | None,
    together: bool,
    has_offset: bool,
) -> list[Source]:
    paths = [_path(item) for _, item in items if _is_path(item)]
    if not items:
        raise BuddylineError("The list of recordings is empty. Is the folder right?")
    if (together or has_offset) and len(paths) < len(items):
        raise BuddylineError("`together` and `offset` align files. Give their paths.")
    if has_offset and not together and len(items) > 1:
        raise BuddylineError("`offset` aligns the files of one recording. Add together=True.")
    if together and rates_hz is None:
        return [tuple(paths)]
    sources: list[Source] = []
    for name, item in items:
        if rates_hz is not None:
            sources.append(_named(read_at_rates(item, rates_hz, read), name))
        elif _is_path(item):
            sources.append((_path(item),))
        else:
            sources.append(_named(as_recording(item, read), name))
    return sources


def _named(recording: Recording, name: str | None) -> Recording:
    """Its name becomes that of a folder."""
    name = recording.name if name is None else str(name)
    if not name.strip(".") or set(name) & set("/\\\0"):
        raise BuddylineError(f"{name!r} cannot name a recording. Use a name without slashes.")
    return replace(recording, name=name)


def _path(location: Location) -> Path:
    return Path(location).expanduser()


def _texts(pairs: Pairs) -> list[str]:
    if isinstance(pairs, Mapping):
        return [f"{name}={value}" for name, value in pairs.items()]
    return [pairs] if isinstance(pairs, str) else list(pairs or ())


def _segments(segments: Any, read: ReadOptions) -> SegmentList | None:
    if segments is None:
        return None
    if isinstance(segments, str | os.PathLike):
        return read_segments(_path(segments), read)
    try:
        if isinstance(segments, Mapping) and not is_header(list(map(str, segments))):
            segments = [(start, end, label) for label, (start, end) in segments.items()]
        table = pd.DataFrame(segments)
        if list(table.columns) == [0, 1, 2]:
            table.columns = ["start", "end", "label"]
        for column in table.select_dtypes("timedelta"):
            table = table.assign(**{column: table[column].dt.total_seconds()})
        table = table.reset_index() if any(table.index.names) else table
        rows = table.itertuples(index=False)
        cells = [["" if pd.isna(value) else str(value) for value in row] for row in rows]
        return segments_in([[str(name) for name in table.columns], *cells], read)
    except (ValueError, TypeError, BuddylineError) as error:
        raise BuddylineError(f"segments: {error}") from error


def _load(folder: Path) -> Result:
    """Reading the command's own files keeps the two equal."""
    about = json.loads((folder / ABOUT_FILE).read_text(encoding="utf-8"))
    found = {name: _read_table(folder / f"{name}.csv") for name in tables()}
    return Result(folder.name, {"summary": _read_table(folder / SUMMARY_FILE), **found}, about)


def _read_table(path: Path) -> Any:
    """As `pandas.read_csv` does, but names such as `007`, `NA` or `-5 min` stay as they were."""
    names = dict.fromkeys(("recording", "segment"), str) if path.name == SUMMARY_FILE else None
    table = pd.read_csv(path, dtype=names, keep_default_na=False, na_values=[""], low_memory=False)
    for column in table:
        texts = () if pd.api.types.is_numeric_dtype(table[column]) else table[column].unique()
        if escaped := {text: uncell(text) for text in texts if uncell(text) is not text}:
            table[column] = table[column].replace(escaped)
    return table
