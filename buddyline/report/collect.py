"""Gathers what the report shows while a recording is analysed, without holding its signals."""

import heapq
from collections import Counter, defaultdict, deque
from collections.abc import Collection, Sequence
from datetime import UTC, tzinfo
from math import nan
from pathlib import Path

import numpy as np

from buddyline.report.findings import BEAT_MARKS, MAX_LISTED, Excerpt, Findings
from buddyline.report.page import render
from buddyline.report.series import BANDS, TRENDS, Plot, ValueRun, channel_label
from buddyline.stage.streams import StreamMessage
from buddyline.tables.rows import Row
from buddyline.v1 import frames_pb2 as pb
from buddyline.v1.header_pb2 import Wearer
from buddyline.v1.signals_pb2 import QUALITY_GOOD, Signals

EXCERPT_S = 12
MAX_ALERT_EXCERPTS = 4
MAX_ANOMALIES = 10
_DRAWN_KINDS = (pb.KIND_ECG, pb.KIND_PPG, pb.KIND_BREATHING, pb.KIND_ACCELERATION, pb.KIND_AUX)


class Report:
    """Give it every message and every row of one recording, then `write` it."""

    def __init__(
        self,
        name: str,
        wearer: Wearer,
        *,
        start_us: int | None = None,
        notes: Sequence[str] = (),
        assumed: Collection[str] = (),
        zone: tzinfo = UTC,
    ) -> None:
        self._found = Findings(name, wearer, start_us, list(notes), assumed, zone)
        self._trends: dict[str, list[Plot]] = defaultdict(list)
        self._bands: dict[str, list[Plot]] = defaultdict(list)
        for plots, by_table in ((TRENDS, self._trends), (BANDS, self._bands)):
            for plot in plots:
                by_table[plot.table].append(plot)
        self._open: dict[Plot, tuple[float, float, str]] = {}
        self._recent: deque[Signals] = deque()
        self._example_score = -1.0
        self._anomalies: list[tuple[float, float, str]] = []

    def add_message(self, message: StreamMessage) -> None:
        """Note the quality of signals, and keep the last minutes of them for excerpts."""
        if not isinstance(message, Signals):
            return
        found = self._found
        header = message.header
        end_s = header.end_s if header.HasField("end_s") else header.through_s
        found.duration_s = max(found.duration_s, end_s)
        for signal in message.signals:
            label = channel_label(signal.kind, signal.site, signal.name)
            found.quality.setdefault(label, []).append((message.start_s, signal.quality))
        self._recent.append(message)
        while self._recent[0].header.through_s < message.start_s - 2 * EXCERPT_S - 60:
            self._recent.popleft()
        if self._example_score < 1 and header.through_s > found.example_through_s:
            self._try_example(header.through_s)

    def add_row(self, table: str, row: Row) -> None:
        """Take one row of any table."""
        found = self._found
        time_s = row["time_s"]
        for plot in self._trends.get(table, ()):
            if (value := row.get(plot.column)) is not None:
                found.trends[plot].extend((time_s, value))
        for plot in self._bands.get(table, ()):
            self._extend_band(plot, time_s, row.get(plot.column, ""))
        if table == "beats":
            found.beats_s.append(time_s)
            found.beat_marks += BEAT_MARKS.get(row.get("kind", ""), " ").encode()
        elif table in found.reasons:
            found.reasons[table][row.get("reason", "")] += 1
        elif table == "anomalies" and "score" in row:
            keep = heapq.heappush if len(self._anomalies) < MAX_ANOMALIES else heapq.heappushpop
            keep(self._anomalies, (row["score"], time_s, row.get("channel", "")))
        elif table in ("motion_events", "presses"):
            found.event_counts[row.get("kind", "")] += 1
            if found.event_counts[row.get("kind", "")] <= MAX_LISTED:
                found.events.append(row)
        elif table == "dives" and len(found.dives) < MAX_LISTED:
            found.dives.append(row)
        elif table == "skin_responses":
            found.skin_responses += 1
        elif table == "nights":
            found.nights[row.get("start_s", 0.0)] = row
        elif table == "alerts":
            self._add_alert(row)

    def write(self, path: Path) -> None:
        """Write the page. It needs no other file, no script and no network."""
        found = self._found
        for plot in list(self._open):
            self._close_band(plot)
        found.anomalies = sorted(self._anomalies, reverse=True)
        path.write_text(render(found), encoding="utf-8")

    def _extend_band(self, plot: Plot, time_s: float, value: str) -> None:
        start_s, end_s, current = self._open.get(plot, (0.0, 0.0, None))
        if value != current or time_s - end_s > 1.5 * plot.step_s:
            self._close_band(plot)
            start_s = time_s - plot.step_s
        self._open[plot] = start_s, time_s, value

    def _close_band(self, plot: Plot) -> None:
        if (run := self._open.pop(plot, None)) and run[2]:
            self._found.bands[plot].append(ValueRun(*run))

    def _add_alert(self, row: Row) -> None:
        found = self._found
        if len(found.alerts) < MAX_LISTED:
            found.alerts.append(row)
        if row.get("state") != "raised":
            return
        found.raised[row.get("priority", "")] += 1
        title = row.get("condition", "")
        is_new = all(excerpt.title != title for excerpt in found.excerpts)
        is_shown = row.get("priority") == "high" or title == "irregular_rhythm"
        if is_shown and is_new and len(found.excerpts) < MAX_ALERT_EXCERPTS:
            found.excerpts.append(self._excerpt(title, int(row["time_s"]) + 1)[0])

    def _try_example(self, through_s: int) -> None:
        excerpt, score = self._excerpt("", through_s)
        self._found.example_through_s = through_s + EXCERPT_S - 1
        if excerpt.traces and score > self._example_score:
            self._found.example = excerpt
            self._example_score = score

    def _excerpt(self, title: str, end_s: int) -> tuple[Excerpt, float]:
        """The seconds before `end_s`, and the share of them that is good."""
        start_s = max(0, end_s - EXCERPT_S)
        excerpt = Excerpt(title, start_s, start_s + EXCERPT_S)
        good: Counter[int] = Counter()
        first_of_kind: dict[int, str] = {}
        for message in self._recent:
            first_s = max(start_s, message.start_s)
            stop_s = min(excerpt.end_s, message.header.through_s)
            for signal in message.signals if first_s < stop_s else ():
                label = channel_label(signal.kind, signal.site, signal.name)
                rate = signal.rate_hz
                if signal.kind not in _DRAWN_KINDS:
                    continue
                if first_of_kind.setdefault(signal.kind, label) != label:
                    continue
                seconds = slice(first_s - message.start_s, stop_s - message.start_s)
                samples = np.frombuffer(signal.samples, np.float32).reshape(-1, rate, signal.axes)
                blank = np.full((EXCERPT_S, rate, signal.axes), nan, np.float32)
                trace = excerpt.traces.setdefault(label, blank)
                if trace.shape == blank.shape:
                    trace[first_s - start_s : stop_s - start_s] = samples[seconds]
                    good[signal.kind] += signal.quality[seconds].count(QUALITY_GOOD)
        return excerpt, good.total() / max(1, EXCERPT_S * len(first_of_kind))
