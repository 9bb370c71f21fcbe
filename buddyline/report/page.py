"""Lays out the report. Every text that came from a user or a file is escaped here."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from importlib.resources import files
from itertools import pairwise

import numpy as np

from buddyline.report.dives import NOT_FOR_DECOMPRESSION, TITLES, dive_cells
from buddyline.report.facts import facts, holds_a_night
from buddyline.report.findings import BEAT_MARKS, MAX_LISTED, Excerpt, Findings
from buddyline.report.series import (
    BANDS,
    MEAN_WBGT,
    RHYTHM,
    SKIN,
    TRENDS,
    WBGT_LIMIT,
    BinnedRange,
    Plot,
    ValueRun,
    bin_count,
    envelope,
)
from buddyline.report.svg import BINS, Axis, clock
from buddyline.tables.quality import quality_name
from buddyline.tables.rows import Row

_RATE_NAMES = {"cardiac": "Heart rate", "respiration": "Breathing rate"}


def render(found: Findings) -> str:
    """The whole page."""
    axis = Axis(0, found.duration_s)
    sections = {
        "Alerts": _alerts(found),
        "Dives": _dives(found),
        "Over time": _timeline(found, axis),
        "Signal quality": _quality(found, axis),
        "A sample of the signals": [_excerpt(found, found.example)] if found.example else [],
        "Sleep": _nights(found) if holds_a_night(found) else [],
        "Events": _events(found),
        "Notes on the file": [f"<p>{escape(note)}</p>" for note in found.notes],
    }
    body = "".join(
        f"<section><h2>{title}</h2>{content}</section>"
        for title, parts in sections.items()
        if (content := "".join(parts))
    )
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1">'
        f"<title>{escape(found.name)} · Buddyline report</title><style>{style}</style>"
        f"<header><p>Buddyline report</p><h1>{escape(found.name)}</h1>"
        f"<p>{escape(' · '.join(facts(found)))}</p></header>"
        f"<dl>{''.join(_figures(found))}</dl>{body}"
        "<footer>Times count from the first sample. A hole in a plot means that the value is not "
        "known, not that all was well. Buddyline is not a certified medical device.</footer></html>"
    )


def _figures(found: Findings) -> Iterator[str]:
    def figure(title: str, value: str, detail: str) -> str:
        return f"<div><dt>{title}</dt><dd><b>{value}</b>{escape(detail)}</dd></div>"

    odd = ((found.beat_marks.count(mark.encode()), kind) for kind, mark in BEAT_MARKS.items())
    counts = [f"{len(found.beats_s):,} beats", *(f"{n:,} {kind}" for n, kind in odd if n)]
    yield figure("Length", clock(found.duration_s), "; ".join(counts))
    for plot in TRENDS[:2]:
        values = np.frombuffer(found.trends[plot])[1::2]
        if len(values):
            known = len(values) / found.reasons[plot.table].total()
            detail = (
                f"median; {values.min():.0f} to {values.max():.0f}; known {known:.0%} of the time"
            )
            yield figure(plot.title, f"{np.median(values):.0f} {plot.unit}", detail)
        else:
            yield figure(plot.title, "Unknown", "see signal quality")
    if len(levels_us := np.frombuffer(found.trends[SKIN])[1::2]):
        known = min(1.0, len(levels_us) / max(found.duration_s, 1))
        detail = f"median; {found.skin_responses:,} responses; known {known:.0%} of the time"
        yield figure(SKIN.title, f"{np.median(levels_us):.2f} µS", detail)
    raised = ", ".join(f"{count} {priority}" for priority, count in found.raised.most_common())
    yield figure("Alerts", str(found.raised.total()), raised or "none raised")


def _alerts(found: Findings) -> Iterator[str]:
    if not found.alerts:
        yield "<p>No alert was raised.</p>"
        return
    columns = ("priority", "condition", "state")
    rows = [
        [clock(row["time_s"]), *(_words(row.get(c, "")) for c in columns), _detail(row)]
        for row in found.alerts
    ]
    yield _table(("Time", "Priority", "Condition", "State", "Detail"), rows, "alerts.csv")
    for excerpt in found.excerpts:
        if drawing := _excerpt(found, excerpt):
            yield f"<h3>Before the alert: {escape(_words(excerpt.title))}</h3>{drawing}"


def _detail(alert: Row) -> str:
    """Without its note, an alert that ends with the recording would read as a recovery."""
    return " ".join(filter(None, [alert.get("summary"), _figure(alert), alert.get("note")]))


def _figure(alert: Row) -> str:
    """What raised an alert, if that was a number past a limit."""
    if alert.get("state") != "raised" or None in (alert.get("value"), alert.get("limit")):
        return ""
    value, limit = (f"{round(alert[key], 2):g}" for key in ("value", "limit"))
    return f"{alert['input']} was {value}, against a limit of {limit}."


def _timeline(found: Findings, axis: Axis) -> Iterator[str]:
    def thinned(plot: Plot) -> BinnedRange:
        pairs = np.frombuffer(found.trends[plot]).reshape(-1, 2)
        bins = bin_count(axis.span_s, plot.step_s, BINS)
        return envelope(pairs[:, 0], pairs[:, 1], 0, axis.span_s, bins)

    drawn = []
    for plot in TRENDS:
        if plot is not WBGT_LIMIT and np.isfinite((thin := thinned(plot)).mean).any():
            limit = thinned(WBGT_LIMIT).mean if plot is MEAN_WBGT else None
            drawing = axis.trend(plot.title, thin, plot.span, downwards=plot.downwards, limit=limit)
            detail = plot.unit if limit is None else f"{plot.unit}; its limit is dashed"
            drawn.append(_caption(plot.title, detail) + drawing)
    for plot in BANDS:
        if (stretches := found.bands[plot]) and (plot.table != "sleep" or holds_a_night(found)):
            drawn.append(_band(axis, plot.title, stretches))
    yield from [*drawn, axis.ruler()] if drawn else ["<p>No value could be worked out.</p>"]


def _quality(found: Findings, axis: Axis) -> Iterator[str]:
    for label, chunks in found.quality.items():
        stretches = []
        reached_s = 0.0
        for start_s, verdicts in chunks:
            if start_s > reached_s:
                stretches.append(ValueRun(reached_s, start_s, "gap"))
            codes = np.frombuffer(verdicts, np.uint8)
            edges = [0, *(np.flatnonzero(np.diff(codes)) + 1).tolist(), len(codes)]
            stretches += [
                ValueRun(start_s + first, start_s + stop, quality_name(verdicts[first]))
                for first, stop in pairwise(edges)
                if first < stop
            ]
            reached_s = start_s + len(codes)
        if reached_s < found.duration_s:
            stretches.append(ValueRun(reached_s, found.duration_s, "gap"))
        yield _band(axis, label, stretches)
    if found.quality:
        yield axis.ruler()
    for table, reasons in found.reasons.items():
        total = reasons.total()
        causes = [f"{_words(why)} {n / total:.1%}" for why, n in reasons.most_common() if why]
        if causes:
            yield f"<p><b>{_RATE_NAMES[table]}</b> is missing for: {escape(', '.join(causes))}.</p>"


def _excerpt(found: Findings, excerpt: Excerpt) -> str:
    axis = Axis(excerpt.start_s, excerpt.end_s)
    beats_s = np.frombuffer(found.beats_s)
    shown = np.flatnonzero((beats_s >= excerpt.start_s) & (beats_s <= excerpt.end_s))
    beats = [(beats_s[index], chr(found.beat_marks[index]).strip()) for index in shown]
    letters = {letter for _, letter in beats}
    legend = ["▼ marks a beat", *(f"{m} a {k} one" for k, m in BEAT_MARKS.items() if m in letters)]
    episodes = [
        run
        for run in found.bands[RHYTHM]
        if run.value != "regular" and run.end_s > excerpt.start_s and run.start_s < excerpt.end_s
    ]
    parts = []
    for label, trace in excerpt.traces.items():
        is_heart = label.startswith(("ecg", "ppg"))
        if plot := axis.waveform(label, trace, *((beats, episodes) if is_heart else ())):
            parts.append(_caption(label, ", ".join(legend) if is_heart else "") + plot)
    return "".join(parts) + axis.ruler() if parts else ""


def _dives(found: Findings) -> Iterator[str]:
    if rows := [[clock(dive["time_s"]), *dive_cells(dive)] for dive in found.dives]:
        yield _table(("From", *TITLES), rows, "dives.csv")
        yield f"<p>{escape(NOT_FOR_DECOMPRESSION)}</p>"


def _nights(found: Findings) -> Iterator[str]:
    spans = ("start_s", "asleep_s", "light_s", "deep_s", "rem_s", "unknown_s")
    rows = [
        [*(clock(night.get(span, 0)) for span in spans), str(night.get("awakenings", 0))]
        for night in found.nights.values()
    ]
    if rows:
        titles = ("From", "Asleep", "Light", "Deep", "REM", "Unknown", "Awakenings")
        yield _table(titles, rows, "nights.csv")
        yield "<p>Do not rely on REM: most is missed, and most of what is found is not REM.</p>"
    if rows and found.wearer.profile != "sleeper":
        yield "<p>These stages hold only if the wearer was in bed. Quiet rest looks like sleep.</p>"


def _events(found: Findings) -> Iterator[str]:
    if found.events:
        counts = ", ".join(f"{_words(k)}: {n}" for k, n in found.event_counts.most_common())
        rows = [[clock(row["time_s"]), _words(row.get("kind", ""))] for row in found.events]
        yield f"<p>{escape(counts)}</p>"
        yield _table(("Time", "Event"), rows[:MAX_LISTED], "motion_events.csv")
    if found.anomalies:
        yield "<h3>The most unusual stretches</h3><p>Unusual does not mean dangerous.</p>"
        rows = [[clock(t), _words(name), f"{score:.3g}"] for score, t, name in found.anomalies]
        yield _table(("Time", "Channel", "Score"), rows, "anomalies.csv")


def _band(axis: Axis, title: str, stretches: Sequence[ValueRun]) -> str:
    seconds: Counter[str] = Counter()
    for run in stretches:
        seconds[run.value] += round(run.end_s - run.start_s)
    total_s = max(axis.span_s, seconds.total())
    shares = ", ".join(f"{_words(name)} {n / total_s:.1%}" for name, n in seconds.most_common())
    return _caption(title, shares) + axis.band(
        title, stretches, [n for n, _ in seconds.most_common()]
    )


def _caption(title: str, detail: str) -> str:
    return f"<h4>{escape(title)} <small>{escape(detail)}</small></h4>"


def _table(titles: Iterable[str], rows: Sequence[Sequence[str]], file_name: str) -> str:
    head = "".join(f"<th>{title}</th>" for title in titles)
    body = "".join(
        ('<tr class="high">' if "high" in row else "<tr>")
        + "".join(f"<td>{escape(cell)}</td>" for cell in row)
        + "</tr>"
        for row in rows
    )
    more = f"<p>The rest are in {file_name}.</p>" if len(rows) >= MAX_LISTED else ""
    return f'<div class="list"><table><tr>{head}</tr>{body}</table></div>{more}'


def _words(name: str) -> str:
    return name.replace("_", " ")
