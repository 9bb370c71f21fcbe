"""An emergency that the received samples show is found, however many of them were lost."""

import dataclasses

import numpy as np
import pytest
from buddyline.services.cardiac import SERVICE
from rigs.heart_signals import RATE_HZ, analyze, beat_times, column, drawn_ecg, fibrillation

from buddyline import Pipeline, Track
from buddyline.inference import LocalModels
from buddyline.offline import stamp_recording
from buddyline.readers.recording import Recording
from buddyline.tables.rows import rows_in
from buddyline.v1.frames_pb2 import KIND_ECG

MODELS = LocalModels([SERVICE.models])
WELL = drawn_ecg(beat_times(30, sway_s=0.02), 30)
SILENCE = drawn_ecg([], 40)
P_WAVES = drawn_ecg(beat_times(40), 40, waves=[(0, 0.025, 0.15)])
LOSSES = [(0.2, 5), (0.5, 4), (1, 5), (1, 3), (3, 4), (0.2, None), (1, None)]


def lose(ecg, frame_s, every, from_s=0.0):
    """Without each `every`th frame, or a random 30% of them."""
    frames = ((np.arange(len(ecg)) / RATE_HZ - from_s) // frame_s).astype(int)
    lost = frames % every == 0 if every else np.random.default_rng(3).random(999)[frames] < 0.3
    return np.where(lost, np.nan, ecg)


@pytest.fixture(params=["network", "classical"])
def rows_of(request):
    return lambda ecg: analyze(ecg, methods={"beats": request.param}, answer=MODELS.answer)[
        "cardiac"
    ]


def seen_s_until(ecg, holds):
    """The seconds that arrived from the onset until `holds` first did."""
    assert holds[30:].any()
    return np.isfinite(ecg[30 * RATE_HZ : (31 + holds[30:].argmax()) * RATE_HZ]).sum() / RATE_HZ


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("episode", "within_s"), [(SILENCE, 6.5), (P_WAVES, 9)])
def test_asystole_is_late_only_by_what_was_lost(rows_of, loss, episode, within_s):
    ecg = lose(np.concatenate([WELL, episode]), *loss)

    assert seen_s_until(ecg, column(rows_of(ecg), "no_beat_s") >= 5) <= within_s


@pytest.mark.parametrize("loss", LOSSES)
def test_fibrillation_is_found_between_the_gaps(rows_of, loss):
    ecg = lose(np.concatenate([WELL, fibrillation(40)]), *loss)

    assert seen_s_until(ecg, column(rows_of(ecg), "chaotic_s") >= 4) <= 9


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("rate_bpm", [26, 45, 195])
def test_the_rate_comes_from_the_intervals_that_were_seen(rows_of, loss, rate_bpm):
    rows = rows_of(lose(drawn_ecg(beat_times(90, rate_bpm), 90), *loss))

    rates_bpm = column(rows[20:], "heart_rate_bpm")
    assert np.mean(abs(rates_bpm / rate_bpm - 1) < 0.05) > 0.5
    if rate_bpm > 30:
        assert np.nanmin(rates_bpm) > 0.85 * rate_bpm
        assert np.nanmax(column(rows, "no_beat_s")) < 4


@pytest.mark.parametrize(
    ("rate_bpm", "frame_s", "every"), [(60, 0.2, 5), (45, 1 / 3, 4), (50, 0.6, 4)]
)
@pytest.mark.parametrize("from_s", [0.35, 0.42])
def test_losses_in_step_with_the_beats_are_no_emergency(rows_of, rate_bpm, frame_s, every, from_s):
    ecg = drawn_ecg(beat_times(70, rate_bpm), 70)
    ecg[20 * RATE_HZ :] = lose(ecg, frame_s, every, from_s)[20 * RATE_HZ :]

    rows = rows_of(ecg)

    assert np.nanmax(column(rows, "no_beat_s")) < 3
    assert np.nanmin(column(rows, "heart_rate_bpm")) > 0.9 * rate_bpm


@pytest.mark.parametrize("episode", [SILENCE, P_WAVES, np.zeros(len(SILENCE))])
def test_an_asystole_goes_on_after_a_long_outage(rows_of, episode):
    outage = np.full(85 * RATE_HZ, np.nan)

    rows = rows_of(np.concatenate([WELL, episode[: 8 * RATE_HZ], outage, episode]))

    assert (column(rows[125:160], "no_beat_s") >= 8).all()


def test_a_heart_that_restarted_in_an_outage_shows_no_silence(rows_of):
    outage = np.full(85 * RATE_HZ, np.nan)

    rows = rows_of(np.concatenate([WELL, SILENCE, outage, drawn_ecg(beat_times(20) + 0.9, 20)]))

    assert np.nanmax(column(rows[155:], "no_beat_s")) < 2


def test_a_new_watch_knows_the_complexes_of_the_last():
    pipeline = Pipeline(["cardiac"], answer=MODELS.answer)
    rows = []
    first = Recording([Track(KIND_ECG, 1000 * WELL, RATE_HZ)])
    second = dataclasses.replace(first, tracks=[Track(KIND_ECG, 1000 * P_WAVES, RATE_HZ)])

    for number, recording in enumerate([first, second]):
        rows.clear()
        for frame in stamp_recording(dataclasses.replace(recording, start_us=number * 40_000_000)):
            frame.header.watch.recording = False
            frame.header.watch.id = f"watch-{number}"
            frame.device_id = f"strap-{number}"
            rows += [r for m in pipeline.push(frame) for t, r in rows_in(m) if t == "cardiac"]

    assert rows[5]["no_beat_s"] >= 5


@pytest.mark.parametrize("noise_mv", [0.005, 0.02])
def test_a_live_line_that_never_had_a_beat_is_asystole(rows_of, noise_mv):
    rows = rows_of(np.random.default_rng(1).normal(-0.3, noise_mv, 120 * RATE_HZ))

    assert column(rows[5:], "no_beat_s") == pytest.approx(np.arange(6, 121), abs=1)


@pytest.mark.parametrize("line", [np.full(len(SILENCE), 0.4), SILENCE + 5, 60 * SILENCE])
def test_a_constant_railed_or_loud_line_that_never_had_a_beat_is_not(rows_of, line):
    assert not (column(rows_of(line), "no_beat_s") > 1).any()
