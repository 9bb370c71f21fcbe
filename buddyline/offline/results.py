"""Writes one recording's folder: every table, the report, its summary and where it came from."""

import json
from collections.abc import Sequence
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory

from buddyline.offline.options import BatchOptions
from buddyline.offline.pipeline import Pipeline
from buddyline.offline.recordings import stamp_recording
from buddyline.offline.summary import SUMMARY_FILE, Summary, write_summary
from buddyline.readers.recording import Recording
from buddyline.report import Report
from buddyline.tables.csv_files import CsvTables
from buddyline.tables.rows import Row, format_time, rows_in, tables

ABOUT_FILE = "recording.json"
ABOUT_VERSION = 1


def write_results(
    recording: Recording,
    analysis: BatchOptions,
    pipeline: Pipeline,
    folder: Path,
    sources: Sequence[Path] = (),
) -> list[Row]:
    """Analyse into `folder`, and return the summary's rows.

    Files appear only once all are complete, so a failure leaves earlier results as they were.
    """
    with TemporaryDirectory(prefix=".unfinished-", dir=folder.parent) as scratch:
        draft = Path(scratch)
        summary = _analyze(recording, analysis, pipeline, draft)
        rows = summary.rows(folder.name, recording)
        write_summary(draft / SUMMARY_FILE, rows)
        about = json.dumps(_about(recording, analysis, sources), indent=2)
        folder.mkdir(exist_ok=True)
        (folder / ABOUT_FILE).write_text(about + "\n", encoding="utf-8")
        for path in sorted(draft.iterdir()):
            path.replace(folder / path.name)
    return rows


def may_write(folder: Path, sources: Sequence[Path]) -> bool:
    """Whether writing there would replace nothing but earlier results of the same sources."""
    if not folder.is_dir():
        return not folder.exists()
    if str(folder.resolve()) in _resolved(sources):
        return False
    try:
        about = json.loads((folder / ABOUT_FILE).read_text(encoding="utf-8"))
        return bool(about["sources"] == _resolved(sources))
    except FileNotFoundError:
        own = [SUMMARY_FILE, "report.html", *(f"{table}.csv" for table in tables())]
        return not any((folder / name).exists() for name in own)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _analyze(
    recording: Recording, analysis: BatchOptions, pipeline: Pipeline, folder: Path
) -> Summary:
    wearer = analysis.wearer_of(recording)
    report = Report(
        recording.name,
        wearer,
        start_us=recording.start_us,
        notes=recording.notes,
        assumed=analysis.assumed_of(recording),
        zone=analysis.read.timezone or UTC,
    )
    summary = Summary()
    alerts = []
    with CsvTables(folder) as files:
        for stamped in stamp_recording(recording, wearer):
            for message in pipeline.push(stamped):
                report.add_message(message)
                for table, row in rows_in(message):
                    report.add_row(table, row)
                    summary.add_row(table, row)
                    if table == "alerts":
                        alerts.append(row)
                    else:
                        files.write(table, row)
        # Hard limits run on each input in its own order, so alerts come out of time order.
        for row in sorted(alerts, key=lambda row: row["time_s"]):
            files.write("alerts", row)
    report.write(folder / "report.html")
    return summary


def _resolved(sources: Sequence[Path]) -> list[str]:
    return [str(path.resolve()) for path in sources]


def _about(
    recording: Recording, analysis: BatchOptions, sources: Sequence[Path]
) -> dict[str, object]:
    wearer = analysis.wearer_of(recording)
    return {
        "version": ABOUT_VERSION,
        "sources": _resolved(sources),
        "start": None if recording.start_us is None else format_time(recording.start_us),
        "duration_s": round(recording.duration_s, 3),
        "profile": wearer.profile,
        "placement": wearer.placement,
        "age_years": wearer.age_years,
        "notes": recording.notes,
        "assumed": analysis.assumed_of(recording),
    }
