"""Rules on a user's own sensor and service, and the tables of that service."""

import sys

import numpy as np
import pytest
from buddyline.services.risk import plug_ins
from buddyline.services.risk.stage import RiskStage
from rigs import plug_in
from rigs.risk_rigs import Rig, heart
from typer.testing import CliRunner

from buddyline.cli import build_app
from buddyline.errors import BuddylineError
from buddyline.fleet.partition import Partition
from buddyline.kafka.places import BEYOND, Place
from buddyline.kafka.topics import all_topics
from buddyline.offline import analyze_messages, analyze_tables
from buddyline.readers import read_recording
from buddyline.readers.recording import Recording, Track
from buddyline.stage.service import installed_services
from buddyline.stage.streams import STREAMS, stream_of
from buddyline.store.history import History
from buddyline.store.history.export import Selection, export_tables
from buddyline.v1.frames_pb2 import KIND_HEART_RATE

LEAN = {"services": ["risk"], "without": ["affect", "anomaly", "respiration", "motion"]}


def condition(name, when, clears, more=""):
    words = 'kind = "physiological"\npriority = "high"\nsummary = "S."\naction = "A."'
    return f'[conditions.{name}]\n{words}\nwhen = "{when}"\nclears = "{clears}"\n{more}\n'


@pytest.fixture
def rules(tmp_path, monkeypatch):
    (folder := tmp_path / "rules").mkdir()
    monkeypatch.setenv("BUDDYLINE_RULES", str(folder))

    def write(*texts, name="base"):
        (folder / f"{name}.toml").write_text("\n".join(["version = 1", *texts]))

    return write


@pytest.fixture
def peaks(tmp_path, monkeypatch):
    plug_in.install(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    installed_services.cache_clear()
    yield
    STREAMS.pop("peaks", None)
    sys.modules.pop("my_package", None)
    installed_services.cache_clear()
    plug_ins._stage_behind.cache_clear()


def changes(tables):
    return [(row["condition"], row["state"], row["time_s"]) for row in tables["alerts"]]


def rising_heart():
    return Recording([Track(KIND_HEART_RATE, np.linspace(60, 119, 60, dtype="f4"), 1)], "ann")


@pytest.mark.parametrize("hard", ["true", "false"])
def test_a_rule_reads_an_aux_column_until_it_stops(rules, tmp_path, hard):
    rules(
        condition("gas", "aux.co_ppm > 35", "aux.co_ppm < 25", f"for_s = 5\nhard = {hard}"),
        condition("no_gas_sensor", "aux.co_ppm is absent", "aux.co_ppm is present", "for_s = 3"),
    )
    cells = [0] * 20 + [80] * 20 + [""] * 20
    lines = [f"{second},{70 + second % 3},{ppm}" for second, ppm in enumerate(cells)]
    (path := tmp_path / "gas.csv").write_text("\n".join(["time_s,hr,aux.CO_ppm", *lines]))

    for frame_s in (1, 60):
        tables = analyze_tables(read_recording(path), frame_s=frame_s, **LEAN)

        raised = [change for change in changes(tables) if change[1] == "raised"]
        assert raised == [("gas", "raised", 25), ("no_gas_sensor", "raised", 43)]
        assert tables["alerts"][0]["value"] == 80


def test_a_rule_reads_the_manuals_service(rules, peaks):
    rules(condition("peak", "peaks.peak_bpm > 100", "peaks.peak_bpm < 90"))

    tables = analyze_tables(rising_heart(), **LEAN)

    first_s = next(row["time_s"] for row in tables["peaks"] if row["peak_bpm"] > 100)
    assert changes(tables)[0] == ("peak", "raised", first_s)


@pytest.mark.parametrize(("setting", "lasts_s"), [("", 15), ("lasts_s.peaks = 20", 20)])
def test_a_service_that_stops_is_absent_and_said_to_be_silent(rules, peaks, setting, lasts_s):
    rules(setting, condition("lost", "peaks.peak_bpm is absent", "peaks.peak_bpm is present"))
    rig = Rig(inputs=("cardiac", "peaks"), stage=RiskStage())

    rig.run(10, heart(70), peaks={"peak_bpm": 70}).run(40, heart(70))

    assert rig.raised() == ["lost", "service_silent"]
    assert rig.changes("lost")[0].time_s == 10 + lasts_s + 1
    assert list(rig.status().missing) == ["peaks"]


def test_a_service_that_no_rule_reads_any_more_is_not_missed(rules, peaks):
    rules(condition("peak", "peaks.peak_bpm > 100", "peaks.peak_bpm < 90"))
    rig = Rig(inputs=("cardiac", "peaks"), stage=RiskStage())
    rig.run(5, heart(70), peaks={"peak_bpm": 70})
    rig.inputs = ("frames", "cardiac")
    rig.restart()

    assert rig.run(45, heart(70)).raised() == []


def test_a_new_input_is_read_from_where_the_others_are():
    partition = Partition("risk", 0, RiskStage(), ["cardiac"], store=None)
    partition.expect_topics({"old": "1", "quiet": "2"})
    partition.progress.offsets["old"] = 7
    partition.progress.stamps_ms["old"] = 1234

    partition.expect_topics({"old": "1", "quiet": "2", "new": "3"})

    places = {tp.topic: place for tp, place in partition.places().items()}
    assert places == {"old": Place(7, 1234), "new": Place(BEYOND, 1234)}


def test_a_service_that_follows_from_risk_cannot_feed_it(rules, peaks, monkeypatch):
    rules(condition("peak", "peaks.peak_bpm > 100", "peaks.peak_bpm < 90"))
    monkeypatch.setattr("my_package.PeakStage.inputs", ("risk",))

    with pytest.raises(BuddylineError, match="peaks follows from the rules' results"):
        RiskStage()


def test_its_stream_has_topics_a_history_and_an_export(peaks, tmp_path):
    assert "buddyline.peaks" in all_topics()
    history = History(tmp_path / "history")
    messages = analyze_messages(rising_heart(), services=["peaks"])
    history.append("ann", [(stream_of(own), own.SerializeToString()) for own in messages])
    history.seal("ann")

    export_tables(history.open("ann"), tmp_path / "out", Selection())

    header, *lines = (tmp_path / "out/peaks.csv").read_text().splitlines()
    assert (header, len(lines)) == ("time_s,peak_bpm,watch_id,time", 60)


def test_rules_check_names_every_fault_once_with_its_file_and_a_suggestion(rules, peaks):
    rules(
        "limits.apnea_s = 30",
        condition("one", "cardiac.hart_rate_bpm > 1 and peak.peak_bpm > 1", "axu.co_ppm < 1"),
        condition("two", "motion.depth_m > 1", "aux.CO < 1", "unless = ['three', 'asystol']"),
        condition("three", "aux.co > 1", "heat.wbgt < 1", "fors = 3\nhard = 'yes'"),
    )
    rules("[limit]", name="diver")
    rules(name="divers")

    outcome = CliRunner().invoke(build_app("rules"), ["rules", "check"])

    _, *lines = str(outcome.exception).splitlines()
    expected = [
        ("diver.toml", "Did you mean limits?"),
        ("divers.toml", "would apply to nobody"),
        ("base.toml: conditions.three", "Did you mean for_s?"),
        ("base.toml: conditions.three", "got `str` for `hard`"),
        ("base.toml: limits.apnea_s", "Did you mean apnoea_s?"),
        ("base.toml: conditions.one", "Did you mean cardiac.heart_rate_bpm?"),
        ("base.toml: conditions.one", "Did you mean peaks.peak_bpm?"),
        ("base.toml: conditions.one", "Did you mean aux.co_ppm?"),
        ("base.toml: conditions.two", "Did you mean cardiac.depth_m?"),
        ("base.toml: conditions.two", "Did you mean aux.co?"),
        ("base.toml: conditions.two", "Did you mean asystole?"),
        ("base.toml: conditions.three", "Did you mean heat.wbgt_c?"),
    ]
    for line, (place, words) in zip(lines, expected, strict=True):
        assert place in line and words in line


def test_rules_check_passes_a_sound_folder_and_no_empty_one(rules):
    def check():
        return CliRunner().invoke(build_app("rules"), ["rules", "check"])

    assert "holds no rule file" in str(check().exception)
    rules(condition("gas", "aux.co_ppm > 35", "aux.co_ppm < 25"))
    outcome = check()
    assert outcome.exit_code == 0 and "aux.co_ppm" in outcome.output
    assert "Warning" not in outcome.output


def test_rules_check_warns_of_a_word_or_channel_that_would_never_come(rules):
    rules(condition("odd", "motion.activity is walkign|running", "anomalies.breething.level < 1"))

    outcome = CliRunner().invoke(build_app("rules"), ["rules", "check"])

    assert outcome.output.splitlines()[1:] == [
        "Warning: conditions.odd: motion.activity is never 'walkign'. Did you mean walking?",
        "Warning: anomalies has no channel 'breething'. Did you mean breathing?",
    ]
