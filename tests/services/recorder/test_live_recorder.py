import re

import duckdb
import pytest
from rigs.histories import dated_recording, read_csv, save_csv
from rigs.live_stack import wait_for

from buddyline.store.history import History
from buddyline.tables.rows import tables

NUMBER = r"-?\d+\.?\d*(?:e-?\d+)?"
OF_THE_RUN = {"id", "alert_id", "onset_us", "raised_us", "changed_us"}
"""The columns of alerts that name the watch, or its date."""


def agree(wanted, found):
    """Cells agree if their words are equal, and their numbers nearly so."""
    if re.sub(NUMBER, "", wanted) != re.sub(NUMBER, "", found):
        return False
    numbers = [list(map(float, re.findall(NUMBER, text))) for text in (wanted, found)]
    return numbers[1] == pytest.approx(numbers[0], rel=1e-3, abs=1e-3)


def test_an_export_straight_after_a_replay_matches_analyze_though_the_recorder_died(
    stack, tmp_path
):
    wearer_id = stack.new_id("recorded")
    path = save_csv(dated_recording(100, "tachycardia"), tmp_path / "shift.csv")
    history = History(stack.settings.history_folder)

    with stack.spawn("replay", path, "--wearer", wearer_id, "--speed", 20) as replay:
        wait_for(lambda: history.has_spool(wearer_id), "the first messages")
        stack.kill("recorder")
        assert replay.wait() == 0
    assert stack.run("export", "--wearer", wearer_id, "--out", tmp_path).stderr == ""
    stack.run("analyze", path, "--out", tmp_path)

    for name in tables():
        analysed = read_csv(tmp_path / f"shift/{name}.csv")
        exported = read_csv(tmp_path / f"{wearer_id}/{name}.csv")
        assert len(exported) == len(analysed), name
        assert analysed or name not in ("beats", "cardiac", "risk", "alerts")
        for rows in (analysed, exported):
            rows.sort(key=lambda row: (float(row["time_s"]), row.get("condition")))
        for wanted, found in zip(analysed, exported, strict=True):
            unequal = {c: (wanted[c], found[c]) for c in wanted if not agree(wanted[c], found[c])}
            assert unequal.keys() <= OF_THE_RUN, (name, wanted["time_s"])

    wait_for(lambda: not history.has_spool(wearer_id), "the seal")
    frames = history.folder(wearer_id) / "frames/*/*.parquet"
    query = f"SELECT sum(len(samples)) FROM '{frames}' WHERE kind = 'ecg'"
    assert duckdb.sql(query).fetchall() == [(100 * 200,)]
