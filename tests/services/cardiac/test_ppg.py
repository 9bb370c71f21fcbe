from itertools import pairwise

import numpy as np
import pytest
from buddyline.services.cardiac.ppg import PpgState, track_ppg, tracker
from hypothesis import given, settings
from hypothesis import strategies as st

from buddyline.evaluation.scores import errors, match_events
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.stage.codec import decode, encode
from buddyline.v1.frames_pb2 import KIND_ACCELERATION, KIND_PPG, KIND_SKIN_TEMPERATURE

SECONDS = 60


def times(seconds=SECONDS, rate_hz=100):
    return np.arange(seconds * rate_hz) / rate_hz


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def pulse_wave(rate_bpm, seconds=SECONDS, rate_hz=100):
    """A systolic and a dicrotic wave in each cycle, at a pace that sways with the breath."""
    time_s = times(seconds, rate_hz)
    cycle = (time_s + 0.02 * np.sin(1.5 * time_s)) * rate_bpm / 60 % 1
    waves = ((0.25, 0.08, 1.0), (0.42, 0.12, 0.45), (0.65, 0.12, 0.25))
    wave = sum(height * np.exp(-0.5 * ((cycle - at) / width) ** 2) for at, width, height in waves)
    return wave + 0.005 * noise(len(wave))


def two_humps(rate_bpm, delay_s, height, seconds):
    since_s = times(seconds)[:, None] - np.cumsum(60 / rate_bpm * (1 + 0.02 * noise(2 * seconds)))
    humps = np.exp(-100 * since_s**2) + height * np.exp(-100 * (since_s - delay_s) ** 2)
    return humps.sum(axis=1) + 0.01 * noise(100 * seconds)


def running(seconds):
    """Acceleration at 150 steps a minute, and the far stronger artefact that it makes."""

    def swing(time_s):
        return np.sin(2 * np.pi * (1.25 * time_s + 0.3 * np.sin(0.2 * time_s)))

    arm = swing(times(seconds, 50))
    acc_g = np.column_stack([0.5 * arm, 1 + 0.4 * arm**2, 0.1 * arm]) + 0.02 * noise(len(arm), 3)
    late = swing(times(seconds) - 0.1)
    return acc_g, 2 * late + 3 * late**2


def analyze(ppg, rate_hz=100, acc_g=None, skin_temp_c=None):
    tracks = [Track(KIND_PPG, ppg, rate_hz)]
    if acc_g is not None:
        tracks.append(Track(KIND_ACCELERATION, acc_g, 50))
    if skin_temp_c is not None:
        tracks.append(Track(KIND_SKIN_TEMPERATURE, skin_temp_c + 0.01 * noise(SECONDS), 1))
    return analyze_tables(Recording(tracks, placement="wrist"), services=["cardiac"])


def column(rows, name="heart_rate_bpm"):
    return np.array([row.get(name, np.nan) for row in rows], float)


def settled(tables):
    return tables["cardiac"][15:-3]


def lying_still():
    return [0, 0, 1] + 0.002 * noise(SECONDS * 50, 3)


@pytest.mark.parametrize(
    ("rate_bpm", "rate_hz"), [(32, 100), (45, 64), (75, 25), (75, 500), (140, 125), (195, 100)]
)
def test_a_clean_pulse_gives_its_rate(rate_bpm, rate_hz):
    rows = settled(analyze(pulse_wave(rate_bpm, rate_hz=rate_hz), rate_hz))

    np.testing.assert_allclose(column(rows), rate_bpm, rtol=0.01)
    assert {row["source"] for row in rows} == {"ppg"}


@pytest.mark.parametrize("height", [0.5, 0.7, 0.8])
@pytest.mark.parametrize(
    ("rate_bpm", "delay_s"), [(50, 0.3), (50, 0.45), (75, 0.25), (75, 0.38), (95, 0.32)]
)
def test_a_strong_dicrotic_wave_is_never_counted(rate_bpm, delay_s, height):
    seconds = track_ppg(PpgState(), 0, two_humps(rate_bpm, delay_s, height, 30))[10:]

    rates = [second.heart_rate_bpm for second in seconds if second.heart_rate_bpm]
    assert rates == pytest.approx([rate_bpm] * len(rates), abs=3)
    assert len(rates) == len(seconds) or delay_s > 0.44  # A later one may be a premature beat.


@pytest.mark.parametrize(("rate_bpm", "height"), [(28, 0.3), (40, 0.3), (75, 0.7)])
def test_walking_doubles_neither_a_slow_pulse_nor_a_dicrotic_one(rate_bpm, height):
    swing = np.sin(2 * np.pi * 1.75 * times(90)) * (times(90) > 20)
    acc_g = np.outer(swing[::2], [0.25, 0, 0]) + 0.003 * noise(90 * 50, 3)
    ppg = two_humps(rate_bpm, 0.38, height, 90) + 0.03 * swing

    rates = [second.heart_rate_bpm for second in track_ppg(PpgState(), 0, ppg, acc_g)[20:]]

    assert rates.count(None) < 15
    assert max(filter(None, rates)) < 1.3 * rate_bpm


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-4, 0), (2000, 500_000)])
def test_the_sensors_gain_and_sign_do_not_matter(gain, offset):
    rows = settled(analyze(gain * pulse_wave(75) + offset))

    np.testing.assert_allclose(column(rows), 75, rtol=0.01)


@pytest.mark.parametrize("acc_g", [None, lying_still()], ids=["alone", "still"])
@pytest.mark.parametrize(
    "ppg",
    [
        noise(6000),
        np.cumsum(noise(6000, seed=1)),
        np.convolve(noise(6000, seed=2), np.hanning(25), "same"),
        np.sin(2 * np.pi * 1.2 * times()),
        np.sin(2 * np.pi * 1.2 * times()) + 0.1 * noise(6000),
        np.full(6000, 7.0),
    ],
    ids=["white", "brown", "smooth", "sine", "noisy sine", "flat"],
)
def test_what_is_no_pulse_gives_no_rate_and_says_why(ppg, acc_g):
    tables = analyze(ppg, acc_g=acc_g)

    assert np.isnan(column(tables["cardiac"])).all()
    assert all(row["reason"] and not row.get("quality") for row in tables["cardiac"])
    assert all(row["reason"] for row in tables["hrv"])


def test_one_missing_sample_loses_at_most_one_beat():
    whole = pulse_wave(75)
    holed = np.where(np.arange(6000) == 3000, np.nan, whole)

    matches = match_events(*(column(analyze(x)["beats"], "time_s") for x in (holed, whole)), 0.01)

    assert matches.hits > 65
    assert matches.misses <= 1
    assert matches.false_alarms == 0


def test_no_beat_or_interval_is_invented_across_a_gap():
    ppg = pulse_wave(75)
    ppg[2000:3500] = np.nan

    tables = analyze(ppg)

    beats_s = column(tables["beats"], "time_s")
    assert not ((beats_s > 20.1) & (beats_s < 35)).any()
    assert np.nanmax(column(tables["beats"], "interval_ms")) < 850
    assert {row["reason"] for row in tables["cardiac"][23:34]} == {"gap"}
    np.testing.assert_allclose(column(tables["cardiac"][48:-3]), 75, rtol=0.01)


@pytest.mark.parametrize(
    "ppg", [np.sin(2 * np.pi * 1.2 * times()), noise(6000)], ids=["lamp", "hiss"]
)
def test_a_sensor_on_a_table_is_not_worn_and_gives_no_vital_signs(ppg):
    rows = settled(analyze(ppg, acc_g=lying_still(), skin_temp_c=21))

    assert {row["reason"] for row in rows} == {"not_worn"}
    assert np.isnan(column(rows, "skin_temp_c")).all()


def test_a_cold_and_still_wearer_with_a_pulse_is_worn():
    rows = settled(analyze(pulse_wave(55), acc_g=lying_still(), skin_temp_c=18))

    np.testing.assert_allclose(column(rows), 55, rtol=0.01)


def test_a_warm_wrist_that_loses_its_pulse_loses_its_rate_and_is_still_worn():
    ppg = np.where(times() < 30, pulse_wave(75), 0.005 * noise(6000))

    rows = analyze(ppg, acc_g=lying_still(), skin_temp_c=33)["cardiac"]

    assert {row["reason"] for row in rows[40:-3]} == {"poor_signal"}


def test_a_runners_rate_is_the_hearts_and_not_the_cadence():
    acc_g, artefact = running(90)

    rows = analyze(pulse_wave(128, 90) + artefact, acc_g=acc_g)["cardiac"]

    score = errors(column(rows), np.full(len(rows), 128))
    assert score.mae < 2
    assert score.coverage > 0.6
    assert np.nanmax(column(rows, "quality")) <= 0.6


def test_a_swing_that_hides_every_other_pulse_does_not_halve_the_rate():
    acc_g, _ = running(120)
    swing = np.interp(times(120), times(120, 50), acc_g[:, 0])
    ppg = pulse_wave(158, 120) * (1 + 1.2 * swing) + 0.3 * swing

    rates = column(analyze(ppg, acc_g=acc_g)["cardiac"][30:-3])

    np.testing.assert_allclose(rates, 158, atol=5)


def test_a_tracker_that_is_on_half_the_rate_recovers():
    state = tracker.start_from(80)
    time_s = times(10, 25)
    for seed in range(20):
        residual = np.sin(2 * np.pi * 160 / 60 * time_s) + noise(250, seed=seed)
        swing = 3 * np.sin(2 * np.pi * 80 / 60 * time_s)
        tracker.update(state, np.array([residual + 0.2 * swing, swing]), 0.6)

    assert state.rate_bpm == pytest.approx(160, abs=2)


def test_a_swinging_sensor_without_a_pulse_gives_no_rate():
    acc_g, artefact = running(90)

    tables = analyze(artefact + 0.3 * noise(9000), acc_g=acc_g)

    assert {row["reason"] for row in settled(tables)} == {"motion"}
    assert not tables["beats"]


def test_the_cadence_is_not_counted_when_the_accelerometer_drops_out():
    acc_g, artefact = running(90)
    acc_g[65 * 50 :] = np.nan

    rows = analyze(pulse_wave(128, 90) + artefact, acc_g=acc_g)["cardiac"]

    assert {row["reason"] for row in rows[70:-3]} == {"motion"}


def test_a_lost_frame_does_not_lose_a_runners_rate():
    acc_g, artefact = running(90)
    ppg = pulse_wave(128, 90) + artefact
    ppg[6000:6100] = np.nan
    acc_g[3000:3050] = np.nan

    rows = analyze(ppg, acc_g=acc_g)["cardiac"]

    np.testing.assert_allclose(column(rows[62:-3]), 128, atol=3)


@settings(max_examples=5)
@given(st.sets(st.integers(1, 39), max_size=8))
def test_chunks_and_snapshots_change_nothing(cuts_s):
    acc_g, artefact = running(40)
    ppg = pulse_wave(110, 40) + artefact * (times(40) > 15)
    acc_g[:750] = lying_still()[:750]
    state = PpgState()
    results = []
    edges_s = [0, *sorted(cuts_s), 40]
    for start, end in pairwise(edges_s):
        results += track_ppg(
            state, start, ppg[start * 100 : end * 100], acc_g[start * 50 : end * 50]
        )
        state = decode(encode(state), PpgState)

    assert repr(results) == repr(track_ppg(PpgState(), 0, ppg, acc_g))
    assert len(encode(state)) < 35_000


def test_a_patients_pulses_are_those_of_neurokits_elgendi_detector(data):
    import neurokit2

    from buddyline.evaluation.bidmc import RATE_HZ, load_patient

    ppg = load_patient(data("bidmc"), "bidmc_02").ppg[: SECONDS * RATE_HZ]
    peaks = neurokit2.ppg_findpeaks(neurokit2.ppg_clean(ppg, RATE_HZ), RATE_HZ)["PPG_Peaks"]

    rises_s = column(analyze(ppg, RATE_HZ)["beats"], "time_s")

    matches = match_events(rises_s + 0.1, peaks / RATE_HZ)
    assert matches.precision == 1
    assert matches.sensitivity > 0.9
