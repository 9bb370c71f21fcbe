"""`buddyline.load_history`."""

from datetime import UTC, datetime

import pandas as pd
import pytest
from rigs.affect_people import eda, heart
from rigs.histories import START_US

import buddyline
from buddyline.offline.importing import import_recording
from buddyline.store.audit import Audit
from buddyline.store.history import History
from buddyline.store.history.export import Selection
from buddyline.store.labels import Labels, export_history
from buddyline.tables.rows import tables

HOUR_US = 3600 * 10**6


def recording(rate_bpm, start_us):
    return buddyline.Recording([heart([rate_bpm] * 60), eda(60, [20])], start_us=start_us)


@pytest.fixture(scope="module")
def history():
    """Two watches, an hour apart, of which the second has a label."""
    history = History(buddyline.load_settings().history_folder)
    for own in (recording(60, START_US), recording(90, START_US + HOUR_US)):
        watch, _ = import_recording(history, own, "noted", buddyline.describe_wearer())
    Labels(history, "noted", watch.id).add(15, 45, code="lifting")
    return history


def test_the_tables_are_those_of_the_export_and_the_summary_that_of_analyze(history, tmp_path):
    export_history(history, "noted", tmp_path, Selection())
    direct = buddyline.analyze(recording(90, START_US + HOUR_US), segments=[(15, 45, "lifting")])

    result = buddyline.load_history("noted")

    for name in [*tables(), "labels"]:
        written = pd.read_csv(tmp_path / f"{name}.csv")
        written["time"] = pd.to_datetime(written["time"], utc=True)
        pd.testing.assert_frame_equal(result[name], written, check_dtype=False)
    assert result.summary["segment"].tolist() == ["all", "all", "lifting"]
    pd.testing.assert_series_equal(
        result.summary.iloc[2, 1:], direct.summary.iloc[1, 1:], check_names=False
    )
    assert Audit(buddyline.load_settings().console_folder).newest()[0].wearer_id == "noted"
    minutes = result.plot("heart_rate_bpm").axes[0].lines[0].get_xdata()
    assert minutes[-1] == pytest.approx(61, abs=0.1)


def test_a_time_range_cuts_the_tables_and_the_summary(history):
    result = buddyline.load_history(
        "noted", "2024-03-02T02:00+01:00", datetime(2024, 3, 3, tzinfo=UTC)
    )

    assert result.cardiac["time"].min() == pd.Timestamp("2024-03-02T01:00Z")
    assert result.summary[["segment", "start_s"]].values.tolist() == [["all", 30], ["lifting", 30]]
    assert result.summary["heart_rate_bpm"].tolist() == pytest.approx([90, 90], abs=1)
    with pytest.raises(buddyline.BuddylineError, match="nearest watch runs from 2024-03-02"):
        buddyline.load_history("noted", "2025-01-01")
    with pytest.raises(buddyline.BuddylineError, match="Nothing is recorded for 'nobody'"):
        buddyline.load_history("nobody")
