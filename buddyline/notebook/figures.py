"""The figures of `Result.plot` and `Study.plot`, sized for the width of a journal's page."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from io import BytesIO
from string import ascii_lowercase
from textwrap import fill
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from buddyline.errors import BuddylineError
from buddyline.offline.summary import WHOLE
from buddyline.report.series import BANDS, TRENDS, Plot, bin_count, envelope, in_lane_order, runs

WIDTH_IN = 7.0
# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
_BLUE = "#0072B2"
_ORANGE = "#E69F00"
_RED = "#D55E00"
_STYLE = {
    "font.size": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 0.9,
    "legend.frameon": False,
    "text.parse_math": False,  # A label with dollar signs stays text.
}
_MOST_POINTS = 4000
_LONGEST_NAME = 28
_MOST_NAMED = 14
"""Of segments or alerts. More names than this would cover each other."""
_LEAST_KNOWN = 0.1
"""The share of the time for which a measure must be known, to get a panel unasked."""
_NOT_BY_DEFAULT = ("score", "phasic_us", "upper_motion_rate_dps", "lower_motion_rate_dps")
_TITLES = {"rmssd_ms": "RMSSD of the last 5 min", "breath_rate_per_min": "Breathing"}
_STUDY_PANELS = {
    "heart_rate_bpm": "Heart rate (bpm)",
    "rmssd_ms": "RMSSD (ms)",
    "breath_rate_per_min": "Breathing rate (/min)",
    "eda_tonic_us": "Tonic skin conductance (µS)",
    "eda_responses_per_min": "Skin responses (/min)",
    "movement_g": "Movement (g)",
}


class _NotebookFigure(Figure):  # type: ignore[misc]
    """Shows itself in Jupyter without pyplot, which would show it twice and never let it go."""

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png", dpi=130)
        return image.getvalue()


class _TimeAxis:
    """Time from the start, in a unit that suits the length."""

    def __init__(self, about: Mapping[str, Any]) -> None:
        self.span_s = max(about["duration_s"], 1.0)
        self._start = about["start"]
        units = ((4 * 86400, 86400, "days"), (3 * 3600, 3600, "h"), (180, 60, "min"), (0, 1, "s"))
        self.unit_s, self.unit = next(unit[1:] for unit in units if self.span_s > unit[0])

    def seconds(self, table: Any, column: str = "time_s") -> Any:
        """In a history each watch counts from its own start, so its rows are placed by `time`."""
        times_s = table[column].to_numpy(float)
        if "watch_id" not in table:
            return times_s
        return times_s - table["time_s"].to_numpy(float) + self.since_start_s(table["time"])

    def since_start_s(self, times: Any) -> Any:
        since = pd.to_datetime(times, utc=True, format="ISO8601") - pd.Timestamp(self._start)
        return since.dt.total_seconds().to_numpy()


def plot_over_time(
    tables: Mapping[str, Any], about: Mapping[str, Any], columns: Sequence[str], figure: Any
) -> Any:
    """A panel for each measure. Where a value is not known, its line has a hole."""
    plots = [_find_plot(tables, column) for column in columns] or _default_plots(tables, about)
    time = _TimeAxis(about)
    is_history = "watch_id" in tables["cardiac"]
    alerts = tables["alerts"]  # Those about the equipment show as holes.
    raised = alerts[(alerts["state"] == "raised") & (alerts["kind"] == "physiological")]
    heights_in = [1.05] * len(plots) + [0.1 + 0.3 * raised["condition"].nunique()] * bool(
        len(raised)
    )
    with _drawing(figure, 0.75 + sum(heights_in)) as figure:
        grid = figure.subplots(
            len(heights_in), sharex=True, squeeze=False, height_ratios=heights_in
        )
        panels = grid[:, 0]
        for panel, plot in zip(panels, plots, strict=False):
            _draw(panel, plot, tables[plot.table], time)
            if (plot.table, plot.column) == ("eda", "level_us") and len(tables["eda"]):
                _add_skin(panel, tables, time)
            title = fill(_TITLES.get(plot.column, plot.title), 13, break_long_words=False)
            panel.set_ylabel(f"{title}\n({plot.unit})" if plot.unit else title)
        _mark_segments(panels, tables["summary"], time, is_history=is_history)
        if len(raised):
            _mark_alerts(panels, raised, time)
        origin = f" from {about['start'][:19].replace('T', ' ')} UTC" if is_history else ""
        panels[-1].set(xlim=(0, time.span_s / time.unit_s), xlabel=f"Time{origin} ({time.unit})")
        figure.align_ylabels(panels[: len(plots)])
        _finish(panels, letter_at=(1.01, 0.85))
    return figure


def plot_segments(summary: Any, columns: Sequence[str], figure: Any) -> Any:
    """A panel for each measure, with a line for each recording across the segments."""
    numbers = list(summary.select_dtypes("number"))
    if unknown := [column for column in columns if column not in numbers]:
        raise BuddylineError(f"The summary has no {unknown[0]!r}. It has: {', '.join(numbers)}.")
    known = [column for column in _STUDY_PANELS if summary[column].notna().any()]
    columns = columns or known or ["heart_rate_bpm"]
    rows = summary.dropna(subset="segment")
    parts = rows[rows["segment"] != WHOLE]
    rows = parts if len(parts) else rows
    names = rows["segment"].unique().tolist()
    across = min(2 if len(names) > 5 or len(columns) == 4 else 3, len(columns))
    down = -(-len(columns) // across)
    is_crowded = (len(names) * max(map(len, names))) * across > 80
    with _drawing(figure, 0.3 + 0.4 * is_crowded + 2.0 * down) as figure:
        panels = [figure.add_subplot(down, across, at + 1) for at in range(len(columns))]
        for panel, column in zip(panels, columns, strict=True):
            values = rows.groupby(["segment", "recording"])[column].mean().unstack().reindex(names)
            places = np.arange(len(names))
            each = panel.plot(places, values.to_numpy(), ".-", color="0.72", lw=0.6, ms=3)
            look = {"fmt": "o-", "color": _BLUE, "ms": 4, "lw": 1.1, "capsize": 2.5}
            mean = panel.errorbar(places, values.mean(axis=1), values.sem(axis=1), **look)
            counts = sorted({values.count(axis=1).min(), values.count(axis=1).max()})
            panel.set_title(f"n = {' to '.join(map(str, counts))}", loc="right", size=7.5)
            is_named = not is_crowded or panel in panels[-across:]
            labels = [_short(name) if is_named else "" for name in names]
            slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
            panel.set_xticks(places, labels, **slant)
            panel.set(xlim=(-0.4, len(names) - 0.6), ylabel=_STUDY_PANELS.get(column, column))
        meanings = ["One recording", "Mean and its standard error"]
        figure.legend([each[0], mean], meanings, loc="outside lower center", ncols=2)
        _finish(panels, letter_at=(0.0, 1.03))
    return figure


@contextmanager
def _drawing(figure: Any, height_in: float) -> Iterator[Any]:
    with matplotlib.rc_context(_STYLE):
        if figure is None:
            figure = _NotebookFigure(figsize=(WIDTH_IN, height_in), dpi=150)
        figure.set_layout_engine("constrained")
        yield figure


def _finish(panels: Sequence[Any], letter_at: tuple[float, float]) -> None:
    for panel in panels:
        panel.tick_params(labelsize=7.5, width=0.6, length=2.5)  # Ticks are made when it is shown.
    for panel, letter in zip(panels, ascii_lowercase if len(panels) > 1 else "", strict=False):
        panel.text(*letter_at, letter, transform=panel.transAxes, weight="bold", size=9)


def _short(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def _default_plots(tables: Mapping[str, Any], about: Mapping[str, Any]) -> list[Plot]:
    def is_worth_a_panel(plot: Plot) -> bool:
        known_s = tables[plot.table][plot.column].count() * plot.step_s
        return bool(known_s > max(plot.step_s, _LEAST_KNOWN * len(tables["risk"])))

    plots = [p for p in TRENDS if p.column not in _NOT_BY_DEFAULT and is_worth_a_panel(p)]
    if about["profile"] == "sleeper":
        plots += [plot for plot in BANDS if plot.table == "sleep" and is_worth_a_panel(plot)]
    return plots or [TRENDS[0]]


def _find_plot(tables: Mapping[str, Any], name: str) -> Plot:
    for plot in (*TRENDS, *BANDS):
        if name in (plot.column, f"{plot.table}.{plot.column}"):
            return plot
    for table, rows in tables.items():
        column = name.removeprefix(f"{table}.")
        if column in rows and "time_s" in rows:
            steps_s = rows["time_s"].diff()
            return Plot(table, column, column, step_s=max(steps_s[steps_s > 0].median(), 1.0))
    raise BuddylineError(f"No table has the column {name!r}. Give one such as hrv.lf_hf.")


def _draw(panel: Any, plot: Plot, table: Any, time: _TimeAxis) -> None:
    known = table[table[plot.column].notna()]
    if known.empty:
        panel.text(0.5, 0.5, "Not known", transform=panel.transAxes, ha="center", color="0.4")
        panel.set_yticks([])
    elif pd.api.types.is_numeric_dtype(known[plot.column]):
        _line(panel, plot, known, time, color=_BLUE)
        panel.locator_params("y", nbins=4)
        # On a scale of its own size, the least ripple would look like an event.
        middle = known[plot.column].mean()
        reach = 0.5 if plot.unit == "°C" else abs(middle) / 20
        least_span = plot.span or (middle - reach, middle + reach)
        panel.update_datalim([(0, value) for value in least_span])
        panel.margins(y=0.08)
        if plot.downwards:
            panel.invert_yaxis()
    else:
        names = known[plot.column].astype(str).tolist()
        stretches = runs(time.seconds(known), names, plot.step_s)
        lanes = in_lane_order(sorted(set(names)))
        for lane, name in enumerate(lanes):
            own = np.array([(r.start_s, r.end_s - r.start_s) for r in stretches if r.value == name])
            panel.broken_barh(own / time.unit_s, (lane - 0.35, 0.7), color=_BLUE, lw=0.3)
        panel.set_yticks(range(len(lanes)), [name.replace("_", " ") for name in lanes])
        panel.set_ylim(len(lanes) - 0.4, -0.6)


def _line(panel: Any, plot: Plot, table: Any, time: _TimeAxis, **style: Any) -> None:
    times_s = time.seconds(table)
    values = table[plot.column].to_numpy(float)
    if len(values) > _MOST_POINTS:
        bins = bin_count(time.span_s, plot.step_s, _MOST_POINTS // 4)
        times_s, low, values, high = envelope(times_s, values, 0, time.span_s, bins)
        panel.fill_between(times_s / time.unit_s, low, high, color=style["color"], alpha=0.25, lw=0)
    else:
        steps_s = np.diff(times_s)
        holes = np.flatnonzero((steps_s > 1.9 * plot.step_s) | (steps_s < 0)) + 1
        times_s, values = (np.insert(own, holes, np.nan) for own in (times_s, values))
    unknown = np.isnan(np.pad(values, 1, constant_values=np.nan))
    alone = unknown[:-2] & unknown[2:]  # A line of one point would not show.
    panel.plot(times_s / time.unit_s, values, marker=".", ms=2, markevery=alone, **style)


def _add_skin(panel: Any, tables: Mapping[str, Any], time: _TimeAxis) -> None:
    tonic = Plot("eda", "tonic_us", "Tonic level")
    _line(panel, tonic, tables["eda"], time, color=_ORANGE, label=tonic.title, zorder=1.5)
    responses = tables["skin_responses"]
    if 0 < len(responses) <= _MOST_POINTS // 20:
        peaks_us = responses["level_us"] + responses["amplitude_us"]
        at = time.seconds(responses, "peak_s") / time.unit_s
        panel.plot(at, peaks_us, ".", color="0.1", ms=2.5, label="Response")
    panel.margins(y=0.2)
    panel.legend(loc="upper left", ncols=2, fontsize=7, borderaxespad=0, handlelength=1.2)


def _mark_segments(
    panels: Sequence[Any], summary: Any, time: _TimeAxis, *, is_history: bool
) -> None:
    parts = summary[summary["segment"] != WHOLE]
    starts_s = time.since_start_s(parts["start"]) if is_history else parts["start_s"].to_numpy()
    lengths_s = (parts["end_s"] - parts["start_s"]).to_numpy()
    spans = list(zip(starts_s / time.unit_s, lengths_s / time.unit_s, strict=True))
    for panel in panels if spans else ():
        boxes = [[(x, 0), (x, 1), (x + w, 1), (x + w, 0)] for x, w in spans]
        shading = PolyCollection(boxes, facecolors=["0.96", "0.9"], linewidths=0, zorder=0)
        shading.set_transform(panel.get_xaxis_transform())
        panel.add_collection(shading, autolim=False)
    if 0 < len(spans) <= _MOST_NAMED:
        names = [_short(name) for name in parts["segment"]]
        letters_that_fit = 95 * lengths_s / time.span_s
        fit = all(len(name) <= room for name, room in zip(names, letters_that_fit, strict=True))
        slant = {} if fit else {"rotation": 35, "ha": "left", "rotation_mode": "anchor"}
        top = panels[0].secondary_xaxis("top")
        top.set_xticks([start + length / 2 for start, length in spans], names, **slant)
        top.tick_params(length=0, labelsize=7.5)
        top.spines["top"].set_visible(False)


def _mark_alerts(panels: Sequence[Any], raised: Any, time: _TimeAxis) -> None:
    """The last panel has a lane for each condition, so that no name covers a curve."""
    conditions = list(raised["condition"].unique())
    places = time.seconds(raised) / time.unit_s
    lanes = [conditions.index(condition) for condition in raised["condition"]]
    panels[-1].plot(places, lanes, "^", color=_RED, ms=4, clip_on=False)
    names = [fill(condition.replace("_", " "), 14) for condition in conditions]
    panels[-1].set_yticks(range(len(conditions)), names)
    panels[-1].set(ylim=(len(conditions) - 0.5, -0.5))
    panels[-1].set_title("Alerts raised", loc="left", size=7.5, pad=2)
    for panel in panels if len(raised) <= _MOST_NAMED else ():
        for place in places:
            panel.axvline(place, color=_RED, lw=0.5, ls="--", zorder=1)
