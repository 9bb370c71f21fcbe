"""`buddyline.analyze`, its result, and the study example."""

import copy
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import buddyline
from buddyline.cli import build_app
from buddyline.errors import BuddylineError
from buddyline.tables.rows import tables

EXAMPLES = Path(__file__).parents[2] / "examples"
SEGMENTS = [(0, 40, "-5 min"), (40, 70, "<b>$\\task$")]


@pytest.fixture(scope="module")
def signals():
    signals = runpy.run_path(EXAMPLES / "simulate_study.py")["simulate"](1, 40, 30).round(4)
    signals.loc[signals["time_s"].between(45, 58), "ecg_mv"] = np.nan
    return signals


@pytest.fixture(scope="module")
def result(signals):
    with pytest.warns(UserWarning, match="007: Gaps"):
        return buddyline.analyze(signals, age=30, segments=SEGMENTS, name="007")


def rates(*values_bpm):
    return {"heart_rate_bpm": np.repeat(values_bpm, 20) + np.arange(20 * len(values_bpm)) % 2}


def test_every_table_equals_the_commands(signals, result, tmp_path):
    signals.to_csv(tmp_path / "007.csv", index=False)
    pd.DataFrame(SEGMENTS, columns=["start", "end", "label"]).to_csv(tmp_path / "parts.csv")
    words = [tmp_path / "007.csv", "--age=30", "--segments", tmp_path / "parts.csv"]
    CliRunner().invoke(build_app("analyze"), ["analyze", *map(str, words), f"--out={tmp_path}"])

    assert len(result.beats) > 50
    for name in tables():
        pd.testing.assert_frame_equal(
            getattr(result, name), pd.read_csv(tmp_path / f"007/{name}.csv")
        )
    written = pd.read_csv(tmp_path / "summary.csv")
    pd.testing.assert_frame_equal(result.summary.iloc[:, 2:], written.iloc[:, 2:])
    assert result.summary["recording"].tolist() == ["007"] * 3
    assert result.summary["segment"].tolist() == ["all", "-5 min", "<b>$\\task$"]


def test_a_dict_of_arrays_takes_a_rate_and_the_commands_options():
    data = {"Puls": rates(60)["heart_rate_bpm"]}

    found = buddyline.analyze(data, 1, column={"Puls": "heart_rate"}, profile="sleeper")

    assert found["cardiac"]["heart_rate_bpm"].median() == pytest.approx(60.5, abs=1)
    assert (found.about["profile"], found.about["assumed"]) == ("sleeper", ["placement", "age"])
    assert "cardiac" in dir(copy.copy(found))
    with pytest.raises(AttributeError, match=r"There are: .*beats"):
        _ = found.heart


def test_analyze_tables_takes_a_data_frame_too_and_still_gives_rows():
    found = buddyline.analyze_tables(pd.DataFrame(rates(60)), rate_hz=1, services=["cardiac"])

    assert found["cardiac"][15]["heart_rate_bpm"] == pytest.approx(60.5, abs=1)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (np.zeros(500), {"rate_hz": 250}, "Give a DataFrame or a dict"),
        ([0.1, 0.2], {"rate_hz": 250}, "Give a DataFrame or a dict"),
        (rates(60), {}, "`rate_hz`"),
        ({"volts": np.sin(np.arange(90))}, {"rate_hz": 1}, "column={"),
        (rates(60), {"rate_hz": 1, "name": "../up"}, "without slashes"),
        (rates(60), {"rate_hz": 1, "offset": {"a": 1}}, "Give their paths"),
        (rates(60), {"rate_hz": 1, "segments": [(9, 5, "a")]}, "does not end after"),
        (
            rates(60),
            {"rate_hz": 1, "segments": {"subject": ["a"], "start": [0], "end": [9]}},
            "named",
        ),
        ("nowhere.csv", {}, "no such file"),
        ([], {}, "is empty"),
    ],
)
def test_what_cannot_be_analysed_is_refused_with_the_cure(data, options, cause):
    with pytest.raises(buddyline.BuddylineError, match=re.escape(cause)):
        buddyline.analyze(data, **options)


def test_the_figure_has_the_values_their_holes_and_the_segments(result):
    heart, skin = result.plot("heart_rate_bpm", "eda.level_us").axes

    times_s, values = heart.lines[0].get_data()
    known = result.cardiac.dropna(subset="heart_rate_bpm")
    assert values[~np.isnan(values)].tolist() == known["heart_rate_bpm"].tolist()
    assert np.isnan(values[np.flatnonzero(times_s < 55)[-1] + 1])
    assert (heart.get_ylabel(), skin.get_xlabel()) == ("Heart rate\n(bpm)", "Time (s)")
    assert len(skin.lines[-1].get_xdata()) == len(result.skin_responses) > 0
    assert heart.child_axes[0].get_xticklabels()[0].get_text() == "-5 min"
    with pytest.raises(buddyline.BuddylineError, match="No table has the column"):
        result.plot("mood")


def test_it_shows_itself_and_users_text_stays_text(result):
    page = result._repr_html_()

    assert "&lt;b&gt;$\\task$" in page
    assert "<b>$" not in page
    assert "data:image/png;base64,iVBOR" in page
    assert "worker (assumed) · chest (assumed) · age 30\n" in repr(result)


def test_a_study_joins_its_recordings_and_tells_of_one_that_fails(tmp_path):
    for name, rate_bpm in (("a", 60), ("b", 80)):
        pd.DataFrame(rates(rate_bpm)).to_csv(tmp_path / f"{name}.csv", index=False)

    with pytest.warns(UserWarning, match="lost.csv"):
        study = buddyline.analyze([tmp_path / f"{n}.csv" for n in ("a", "lost", "b")], 1)

    medians = study.cardiac.groupby("recording")["heart_rate_bpm"].median()
    assert medians.to_dict() == pytest.approx({"a": 60.5, "b": 80.5}, abs=1)
    assert study.summary["error"].notna().tolist() == [False, True, False]
    assert list(study.recordings) == ["a", "b"]
    assert "failed" in repr(study)


def test_the_example_goes_from_a_folder_to_a_table_and_a_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in (
        "simulate_study.py study --people 2 --seconds 70",
        "study.py study/recordings study/segments.csv results",
    ):
        monkeypatch.setattr(sys, "argv", command.split())
        runpy.run_path(str(EXAMPLES / sys.argv[0]), run_name="__main__")

    table = pd.read_csv("results/table.csv", index_col=[0, 1])
    change = (table["arithmetic"] - table["rest"]).xs("mean", level="statistic")
    assert change["heart_rate_bpm"] == pytest.approx(11, abs=4)
    assert change["rmssd_ms"] < 0 < change["eda_responses_per_min"]
    assert table.loc[("heart_rate_bpm", "count")].tolist() == [2, 2]
    assert pd.read_csv("results/summary.csv")["end_s"].tolist() == [145, 75, 145, 150, 80, 150]
    assert Path("results/figure.pdf").read_bytes().startswith(b"%PDF")


def test_each_array_may_have_its_own_rate():
    data = {**rates(60), "skin_temp_c": np.full(80, 33.0)}
    rates_hz = {"heart_rate_bpm": 1, "skin_temp_c": 4}

    found = buddyline.analyze(data, rates_hz, segments={"late": (10, 20)}).summary

    assert found[["segment", "end_s", "skin_temp_c"]].values.tolist()[1] == ["late", 20, 33]
    with pytest.raises(BuddylineError, match="a rate for each"):
        buddyline.analyze(data, {"heart_rate_bpm": 1})


def test_a_table_of_several_people_is_a_study_once_grouped():
    table = pd.DataFrame({**rates(60, 90), "subject": np.repeat([1, 2], 20)})
    segments = pd.DataFrame({"subject": [1, 2], "start": 0, "end": [15, 18], "label": "rest"})

    for data in (table.groupby("subject"), {"p1": table[:20], "p2": table[20:]}):
        summary = buddyline.analyze(data, 1, segments=segments, quiet=True).summary
        rest = summary[summary["segment"] == "rest"]
        assert rest["end_s"].tolist() == [15, 18]
        assert rest["heart_rate_bpm"].tolist() == pytest.approx([60.5, 90.5], abs=0.5)


def test_alerts_have_a_panel_of_their_own():
    result = buddyline.analyze(rates(70, 220, 220), 1)
    raised = result.alerts.query("state == 'raised' and condition == 'tachycardia'")

    _, alerts = result.plot("heart_rate_bpm").axes

    assert "tachycardia" in [label.get_text() for label in alerts.get_yticklabels()]
    assert raised["time_s"].item() in alerts.lines[0].get_xdata()
