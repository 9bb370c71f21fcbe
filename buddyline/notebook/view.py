"""How a result shows itself, in Jupyter and at a prompt."""

from base64 import b64encode
from collections.abc import Mapping
from html import escape
from typing import Any

from buddyline.offline.python_terms import in_python_terms
from buddyline.report.svg import clock

MOST_ROWS = 12
_HEADLINES = {
    "heart_rate_bpm": ("heart_coverage", "{:.1f}"),
    "rmssd_ms": ("hrv_coverage", "{:.1f}"),
    "breath_rate_per_min": ("breathing_coverage", "{:.1f}"),
    "eda_tonic_us": ("eda_coverage", "{:.2f}"),
    "eda_responses_per_min": ("eda_coverage", "{:.1f}"),
    "movement_g": ("movement_coverage", "{:.3f}"),
    "spo2_percent": ("spo2_coverage", "{:.0f}"),
}
"""The columns of the summary that are shown, each with its coverage and format."""


def as_text(name: str, tables: Mapping[str, Any], about: Mapping[str, Any]) -> str:
    """For a terminal."""
    summary = _headlines(tables["summary"]).to_string(index=False)
    counts = ", ".join(f"{table} ({count:,})" for table, count in _counts(tables).items())
    lines = [" · ".join([name, *_facts(about)]), summary, _under_summary(tables["summary"])]
    return "\n".join([*lines, *_remarks(tables, about), f"Tables with rows: {counts}."])


def as_html(name: str, tables: Mapping[str, Any], about: Mapping[str, Any], figure: Any) -> str:
    """For Jupyter. It sets no colours, so that it suits a dark theme too."""
    summary = _headlines(tables["summary"]).to_html(index=False, border=0)
    counts = ", ".join(f"<code>{escape(t)}</code>&nbsp;{n:,}" for t, n in _counts(tables).items())
    remarks = "".join(f"<li>{escape(remark)}</li>" for remark in _remarks(tables, about))
    image = b64encode(figure._repr_png_()).decode()
    facts = "".join(f" · {fact}" for fact in _facts(about))
    return (
        f"<div><p><b>{escape(name)}</b>{escape(facts)}</p>"
        f'<div style="overflow-x:auto">{summary}</div>'
        f"<p><small>{_under_summary(tables['summary'])}</small></p><ul>{remarks}</ul>"
        f'<img alt="What plot() draws" style="width:720px;max-width:100%" '
        f'src="data:image/png;base64,{image}"><p>Tables with rows: {counts}.</p></div>'
    )


def _facts(about: Mapping[str, Any]) -> list[str]:
    if "duration_s" not in about:
        return []
    facts = [f"{clock(about['duration_s'])} long"]
    if about["start"]:
        zone = "by the file's clock" if "timezone" in about["assumed"] else "UTC"
        facts.append(f"from {about['start'][:19].replace('T', ' ')} {zone}")
    details = {"profile": about["profile"], "placement": about["placement"]}
    if "age_years" in about:
        details["age"] = f"age {about['age_years']:g}"
    return facts + [
        text + " (assumed)" * (key in about["assumed"]) for key, text in details.items() if text
    ]


def _headlines(summary: Any) -> Any:
    rows = summary.head(MOST_ROWS)
    shown = rows[["recording", "segment"] if summary["recording"].nunique() > 1 else ["segment"]]
    shown = shown.fillna("failed")
    for column, (coverage, form) in _HEADLINES.items():
        if column == "heart_rate_bpm" or rows[column].notna().any():
            shown[column] = [
                f"{form.format(value)} ({share:.0%})" if value == value else "unknown"
                for value, share in zip(rows[column], rows[coverage], strict=True)
            ]
    return shown


def _under_summary(summary: Any) -> str:
    rows, columns = summary.shape
    return f"In brackets: coverage. The whole summary is {rows:,} by {columns}, in .summary."


def _counts(tables: Mapping[str, Any]) -> dict[str, int]:
    return {name: len(table) for name, table in tables.items() if len(table)}


def _remarks(tables: Mapping[str, Any], about: Mapping[str, Any]) -> list[str]:
    alerts = tables["alerts"]
    raised = alerts.loc[alerts["state"] == "raised", "condition"].value_counts()
    listed = ", ".join(f"{condition} ({count})" for condition, count in raised.items())
    notes = [in_python_terms(note) for note in about["notes"]]
    rest = [f"{len(notes) - MOST_ROWS} more are in .notes."] if len(notes) > MOST_ROWS else []
    return [f"Alerts raised: {listed or 'none'}.", *notes[:MOST_ROWS], *rest]
