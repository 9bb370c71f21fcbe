"""`buddyline analyze`, through its command line."""

import csv
import json
import os
import shutil
import signal

import numpy as np
import pytest
from rigs.heart_signals import RATE_HZ, beat_times, drawn_ecg
from typer.testing import CliRunner

from buddyline.cli import build_app
from buddyline.errors import BuddylineError
from buddyline.offline import batch
from buddyline.stage.service import find_service
from buddyline.tables.rows import tables

CONTRACT = {
    "beats": [],
    "cardiac": ["heart_rate_bpm", "reason"],
    "hrv": ["rmssd_ms", "sdnn_ms"],
    "respiration": ["breath_rate_per_min", "reason"],
    "motion": ["activity", "stroke", "pose"],
    "motion_events": ["kind"],
    "affect": ["stress_probability"],
    "sleep": ["stage"],
    "anomalies": ["channel", "score"],
    "risk": ["score", "level"],
    "alerts": ["condition", "state", "priority"],
}


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def analyze(tmp_path, out):
    def analyze(*arguments):
        words = ["analyze", *map(str, arguments), "--out", str(out)]
        home = {"BUDDYLINE_HOME": str(tmp_path / "home")}
        return CliRunner().invoke(build_app("analyze"), words, env=home)

    return analyze


def intervals(path, *values_ms):
    path.parent.mkdir(exist_ok=True)
    path.write_text("".join(f"{value}\n" for value in values_ms))
    return path


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def rates_bpm(out):
    return {row["recording"]: row["heart_rate_bpm"] for row in rows(out / "summary.csv")}


def test_every_table_is_written_with_the_report(analyze, tmp_path, out):
    result = analyze(intervals(tmp_path / "rest.txt", *[800] * 50))

    assert result.exit_code == 0, result.output
    for name in {*CONTRACT, *tables()}:
        header = (out / "rest" / f"{name}.csv").read_text().splitlines()[0].split(",")
        assert {"time_s", *CONTRACT.get(name, [])} <= set(header)
    assert float(rows(out / "rest/cardiac.csv")[20]["heart_rate_bpm"]) == pytest.approx(75)
    assert "rest" in (out / "rest/report.html").read_text(encoding="utf-8")
    assert json.loads((out / "rest/recording.json").read_text())["duration_s"] == 40


def test_equal_stems_never_overwrite_each_other(analyze, tmp_path, out):
    first = intervals(tmp_path / "a/rr.txt", *[1000] * 30)
    second = intervals(tmp_path / "b/RR.txt", *[800] * 30)
    numbered = intervals(tmp_path / "b/rr-2.txt", *[750] * 30)

    analyze(first, second, numbered, "--jobs", 1)
    assert rates_bpm(out) == {"rr": "60.0", "RR-3": "75.0", "rr-2": "80.0"}

    analyze(intervals(tmp_path / "c/rr.txt", *[600] * 30))
    assert rates_bpm(out / "rr") == {"rr": "60.0"}
    assert list(rates_bpm(out).values()) == ["100.0"]


def test_the_same_file_again_replaces_its_own_results(analyze, tmp_path, out):
    analyze(intervals(tmp_path / "rr.txt", *[1000] * 30))
    analyze(intervals(tmp_path / "rr.txt", *[800] * 30))
    assert rates_bpm(out) == {"rr": "75.0"}


def test_a_bad_file_fails_the_command_but_loses_no_other(analyze, tmp_path, out):
    bad = intervals(tmp_path / "bad.txt", "no numbers")

    result = analyze(bad, intervals(tmp_path / "good.txt", *[1000] * 30), "--jobs", 1)

    assert "1 of 2" in str(result.exception)
    assert "bad.txt: It holds no rows of numbers" in result.stderr
    assert rates_bpm(out) == {"bad": "", "good": "60.0"}
    assert "no rows of numbers" in rows(out / "summary.csv")[0]["error"]
    assert sorted(path.name for path in out.iterdir()) == ["good", "summary.csv"]


def die_or_succeed(job, _):
    if job.folder.name == "fatal":
        os.kill(os.getpid(), signal.SIGKILL)
    return batch.Outcome(job, [{"recording": job.folder.name, "heart_rate_bpm": 60}])


def test_a_killed_worker_fails_only_its_own_recording(analyze, out, monkeypatch):
    monkeypatch.setattr(batch, "run_job", die_or_succeed)

    result = analyze("fatal.txt", "a.txt", "b.txt", "--jobs", 2, "--quiet")

    assert "killed" in result.stderr
    assert rates_bpm(out) == {"fatal": "", "a": "60", "b": "60"}


def test_each_segment_is_summed_up_from_its_own_beats(analyze, tmp_path, out):
    path = intervals(tmp_path / "study.txt", *[1000] * 60, *[590, 610] * 50)
    (tmp_path / "parts.csv").write_text("start,end,label\n0,60,=rest\n75,120,task\n")

    analyze(path, "--segments", tmp_path / "parts.csv")

    whole, rest, task = rows(out / "summary.csv")
    assert (whole["segment"], rest["segment"]) == ("all", "'=rest")
    assert (rest["heart_rate_bpm"], rest["rmssd_ms"], task["rmssd_ms"]) == ("60.0", "0.0", "20.0")
    assert float(task["heart_rate_bpm"]) == pytest.approx(100, abs=0.2)
    assert float(task["heart_coverage"]) > 0.95
    assert (task["breath_rate_per_min"], task["breathing_coverage"]) == ("", "0.0")


def test_devices_together_are_one_recording(analyze, tmp_path, out):
    (tmp_path / "patch.csv").write_text(
        "time_s,skin_temp_c\n"
        + "".join(f"{second},{33 + second % 3 / 100}\n" for second in range(60))
    )
    strap = intervals(tmp_path / "strap.txt", *[1000] * 40)

    analyze(strap, tmp_path / "patch.csv", "--together", "--offset", "strap=20")

    (whole,) = rows(out / "summary.csv")
    assert float(whole["skin_temp_c"]) == pytest.approx(33, abs=0.1)
    assert float(rows(out / "strap/beats.csv")[0]["time_s"]) == pytest.approx(20, abs=1)


def test_alerts_are_in_time_order(analyze, tmp_path, out):
    analyze(intervals(tmp_path / "rr.txt", *[800] * 40, *[290] * 200, *[800] * 60, *[2300] * 30))

    alerts = rows(out / "rr/alerts.csv")
    assert {"tachycardia", "bradycardia"} <= {row["condition"] for row in alerts}
    assert np.all(np.diff([float(row["time_s"]) for row in alerts]) >= 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--method", "beats=guessing"], "no method 'guessing'"),
        (["--profile", "pilot"], "Unknown profile"),
        (["--age", "0"], "age of 0"),
        (["--model", "beats=mine"], "mine was not found"),
        (["--models", "nowhere"], "holds no model"),
        (["--timezone", "Mars/Olympus"], "Unknown time zone"),
        (["--offset", "rr=soon"], "takes seconds"),
    ],
)
def test_a_wrong_option_is_refused_before_anything_is_written(analyze, out, options, cause):
    result = analyze("rr.txt", *options)
    assert isinstance(result.exception, BuddylineError)
    assert cause in str(result.exception)
    assert not out.exists()


@pytest.mark.parametrize(
    ("folder", "options"),
    [
        ("home/models/beats/99", []),
        ("lab/beats/99", ["--models", "lab"]),
    ],
)
def test_a_users_own_model_is_used(analyze, tmp_path, out, monkeypatch, folder, options):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(find_service("cardiac").models / "beats/1", folder)
    np.savetxt("ecg.csv", drawn_ecg(beat_times(20), 20), header="ecg_mv", comments="")

    analyze("ecg.csv", "--rate", RATE_HZ, *options)

    row = rows(out / "ecg/cardiac.csv")[15]
    assert (row["model_version"], round(float(row["heart_rate_bpm"]))) == ("99", 75)


def test_a_wearers_personal_model_is_used_without_a_stack(analyze, tmp_path, out):
    shipped = find_service("motion").models / "activity/1"
    shutil.copytree(shipped, tmp_path / "home/models/personal.activity.ada/7")
    gravity = np.random.default_rng(0).normal([0, 0.99, 0.1], 0.01, (1500, 3))
    path = tmp_path / "acc.csv"
    np.savetxt(path, gravity, delimiter=",", header="acc_x_g,acc_y_g,acc_z_g", comments="")

    analyze(path, "--rate", 50, "--wearer", "ada")

    assert rows(out / "acc/motion.csv")[25]["activity_model_version"] == "7"
    assert analyze(path, "--rate", 50, "--wearer", "bo").exit_code == 1
