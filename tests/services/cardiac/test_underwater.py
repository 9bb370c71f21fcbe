import numpy as np
import pytest
from buddyline.services.cardiac import SERVICE
from buddyline.services.cardiac.training import artefacts
from buddyline.services.cardiac.training.people import mitdb_person
from buddyline.services.cardiac.training.rhythms import r_height
from rigs.heart_signals import analyze, beat_times, column, drawn_ecg

from buddyline.evaluation.scores import errors, rate_per_min

COUNTERS = [method for method in SERVICE.methods["heart_rate"] if method != "beats"]


@pytest.fixture(scope="module")
def dry(data):
    """Five minutes of a held-out person at 200 Hz, and the true rate at each second."""
    person = mitdb_person(data("mitdb") / "111")
    ecg = person.leads[0, :60_000]
    beats = person.beats[person.beats < 60_000]
    return ecg / r_height(ecg, beats), rate_per_min(beats / 200, np.arange(1, 301))


def score(ecg, true_bpm, **methods):
    rows = analyze(ecg, rate_hz=200, methods=methods)["cardiac"]
    return errors(column(rows, "heart_rate_bpm")[9::10] / 6, true_bpm[9::10] / 6)


@pytest.mark.parametrize("test", ["harsh", "overloads", "strokes"])
def test_the_rate_survives_imitated_water(dry, test):
    ecg, true_bpm = dry

    wet = score(
        artefacts.under_water(np.random.default_rng(0), ecg, test), true_bpm, beats="held_out"
    )

    assert wet.rmse < 0.35
    assert wet.coverage >= 0.9


@pytest.mark.parametrize("method", ["held_out", "classical"])
def test_water_is_never_taken_for_a_stopped_heart(dry, method):
    wet = artefacts.under_water(np.random.default_rng(0), dry[0], "harsh")

    rows = analyze(wet, rate_hz=200, methods={"beats": method})["cardiac"]

    assert np.nanmax(column(rows, "no_beat_s")) < 4


def test_artefact_replication_helps_the_counting_network(dry):
    ecg, true_bpm = dry
    wet = artefacts.under_water(np.random.default_rng(0), ecg, "harsh")

    with_it, without = (score(wet, true_bpm, heart_rate=m) for m in ("cnn_rnn", "cnn_rnn_dry"))

    assert with_it.rmse < without.rmse


@pytest.mark.parametrize("method", COUNTERS)
def test_each_counter_tells_a_slow_heart_from_a_fast_one(method):
    def rate_bpm(true_bpm):
        ecg = drawn_ecg(beat_times(200, true_bpm), 200)
        return analyze(ecg, methods={"heart_rate": method})["cardiac"][195]["heart_rate_bpm"]

    assert [rate_bpm(60), rate_bpm(108)] == pytest.approx([60, 108], abs=18.1)


@pytest.mark.parametrize("method", ["peaks", "cnn_rnn"])
def test_a_counter_gives_no_rate_on_a_flat_line(method):
    rows = analyze(np.zeros(360 * 30), methods={"heart_rate": method})["cardiac"]

    assert np.isnan(column(rows, "heart_rate_bpm")).all()


def test_saturation_takes_the_share_of_time_that_its_description_implies():
    pinned = artefacts.saturate(np.random.default_rng(0), np.zeros(200 * 3600), rail=2.5) != 0

    assert pinned.mean() == pytest.approx(0.07 / 3 + 0.65 / 10, abs=0.012)
