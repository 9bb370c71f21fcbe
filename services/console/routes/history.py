"""Reading recorded watches: what the player and the trends show."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
from fastapi import APIRouter, Depends, Query
from msgspec.structs import asdict
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from buddyline.errors import BuddylineError
from buddyline.report.series import TRENDS
from buddyline.store.history import Recorded, RecordedWatch
from buddyline.store.history.arrow import (
    to_numpy,
)
from buddyline.store.history.reading import NotRecorded
from buddyline.store.history.samples import read_samples

from ..access import Shared, Supervisor, keeps_to_teams
from ..analysis import Analysis, Filter, analyse
from ..timeline import Alerted, Timeline, alerts_by_watch, read_timeline, series_id
from ..waves import SLOWEST_WAVE_HZ, Mark, Wave, heart_marks, plain

router = APIRouter(prefix="/history", tags=["history"])

LONGEST_WAVES_S = 120
LONGEST_ANALYSED_WAVE_S = 900
Seconds = Annotated[float, Query(ge=-1e8, le=1e8)]


class Watch(BaseModel):
    id: str
    start_us: int
    duration_s: float
    profile: str
    placement: str
    imported: bool
    alerts: list[Alerted] = Field(description="What was raised in it, the most urgent first.")


class Waves(BaseModel):
    waves: list[Wave] = Field(description="As the device sent them, unfiltered.")
    beats_s: list[float]
    marks: list[Mark]


def _find(
    wearer_id: str, watch_id: str, _: Supervisor, console: Shared
) -> tuple[Recorded, RecordedWatch]:
    recorded = console.history.open(wearer_id)
    return recorded, recorded.watch(watch_id)


Found = Annotated[tuple[Recorded, RecordedWatch], Depends(_find)]


def _open(
    wearer_id: str, found: Found, account: Supervisor, console: Shared
) -> Iterator[tuple[Recorded, RecordedWatch]]:
    """For routes that show body data. The look is logged only if the route succeeds."""
    yield found
    console.note_view(account, "view_history", wearer_id)


Opened = Annotated[tuple[Recorded, RecordedWatch], Depends(_open, scope="function")]


@router.get("")
@keeps_to_teams
def list_recorded_wearers(account: Supervisor, console: Shared) -> list[str]:
    """The ids of all who have history, enrolled or not. Supervisor."""
    found = (wearer_id for wearer_id in console.history.wearers() if wearer_id[:1].isalnum())
    return [wearer_id for wearer_id in found if console.sees(account, wearer_id)]


@router.get("/{wearer_id}/watches")
def list_watches(wearer_id: str, _: Supervisor, console: Shared) -> list[Watch]:
    """A wearer's recorded watches, newest first. Supervisor."""
    recorded = console.history.open(wearer_id)
    alerts = alerts_by_watch(recorded)
    return [
        Watch(**asdict(watch), duration_s=watch.duration_s, alerts=alerts.get(watch.id, []))
        for watch in reversed(recorded.watches())
    ]


@router.get("/{wearer_id}/watches/{watch_id}/timeline")
def read_watch_timeline(
    opened: Opened,
    start_s: Seconds = 0,
    end_s: Annotated[float | None, Query(ge=-1e8, le=1e8, description="Default: the end.")] = None,
    last_s: Annotated[
        float | None, Query(gt=0, description="Only this much, up to the end.")
    ] = None,
    bins: Annotated[int, Query(ge=1, le=4000)] = 1000,
) -> Timeline:
    """Trends, states and events. Thinning keeps each bin's extremes. Supervisor."""
    recorded, watch = opened
    end_s = max(watch.duration_s, 1) if end_s is None else end_s
    start_s = max(start_s, end_s - last_s) if last_s else start_s
    _check_stretch(start_s, end_s)
    return read_timeline(recorded, watch, start_s, end_s, bins)


@router.get("/{wearer_id}/watches/{watch_id}/waves")
def read_waves(opened: Opened, start_s: Seconds, end_s: Seconds) -> Waves:
    """Raw samples and beats of up to two minutes. Supervisor."""
    recorded, watch = opened
    _check_stretch(start_s, end_s, LONGEST_WAVES_S)
    waves = [
        Wave(
            id="/".join(channel[:3]),
            unit="counts" if channel.is_in_counts else channel.unit,
            rate_hz=channel.rate_hz,
            start_s=start_s,
            axes=list(map(plain, channel.values.T)),
        )
        for channel in read_samples(recorded, watch, start_s, end_s)
        if channel.rate_hz >= SLOWEST_WAVE_HZ or channel.kind == "aux"
    ]
    beats_s, _ = _column(opened, "beats", "time_s", start_s, end_s)
    kinds = _words(opened, "beats", "kind", start_s, end_s)
    rhythms = _words(opened, "cardiac", "rhythm", start_s, end_s)
    return Waves(waves=waves, beats_s=beats_s.round(3).tolist(), marks=heart_marks(kinds, rhythms))


@router.get("/{wearer_id}/watches/{watch_id}/analysis")
def analyse_series(
    opened: Opened,
    series: Annotated[str, Query(description="The id of a trend or of a wave.")],
    start_s: Seconds,
    end_s: Seconds,
    axis: Annotated[int, Query(ge=0, le=2)] = 0,
    kind: Annotated[Filter, Query(alias="filter")] = "none",
    low_hz: Annotated[float | None, Query(description="The lower edge, or the notch.")] = None,
    high_hz: Annotated[float | None, Query(description="The upper edge.")] = None,
) -> Analysis:
    """A filtered series, its spectrum and histogram. A wave: 15 minutes at most. Supervisor."""
    _check_stretch(start_s, end_s)
    for plot in TRENDS:
        if series_id(plot) == series:
            times_s, values = _column(opened, plot.table, plot.column, start_s, end_s)
            steps_s = np.diff(times_s)
            step_s = max(float(np.median(steps_s)), 1.0) if len(steps_s) else plot.step_s
            places = np.round((times_s - times_s[:1]) / step_s).astype(int)
            even = np.full(places.max(initial=0) + 1, np.nan)
            even[places] = values
            return analyse(even, 1 / step_s, kind, low_hz, high_hz)
    _check_stretch(start_s, end_s, LONGEST_ANALYSED_WAVE_S)
    for channel in read_samples(*opened, start_s, end_s):
        if "/".join(channel[:3]) == series and axis < channel.values.shape[1]:
            return analyse(channel.values[:, axis], channel.rate_hz, kind, low_hz, high_hz)
    raise NotRecorded(f"This stretch holds nothing of {series!r}. Choose another.")


def _rows(opened: Opened, table: str, column: str, start_s: float, end_s: float) -> pa.Table | None:
    """A column with its times, unless the history is older than the column."""
    recorded, watch = opened
    first_us, last_us = (watch.start_us + t * 1e6 for t in (start_s, end_s))
    rows = recorded.table(table, first_us, last_us, watch_id=watch.id, columns=[column])
    return rows if rows is not None and column in rows.schema.names else None


def _words(
    opened: Opened, table: str, column: str, start_s: float, end_s: float
) -> list[tuple[float, str | None]]:
    if (rows := _rows(opened, table, column, start_s, end_s)) is None:
        return []
    return list(zip(rows["time_s"].to_pylist(), rows[column].to_pylist(), strict=True))


def _column(
    opened: Opened, table: str, column: str, start_s: float, end_s: float
) -> tuple[NDArray[Any], NDArray[Any]]:
    if (rows := _rows(opened, table, column, start_s, end_s)) is None:
        return np.empty(0), np.empty(0)
    return to_numpy(rows["time_s"]), to_numpy(rows[column])


def _check_stretch(start_s: float, end_s: float, longest_s: float = float("inf")) -> None:
    if end_s <= start_s:
        raise BuddylineError("The stretch must end after it starts.")
    if end_s - start_s > longest_s:
        raise BuddylineError(
            f"Raw signals are read {longest_s / 60:g} minutes at a time. Choose a shorter stretch."
        )
