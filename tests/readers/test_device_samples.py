"""Real files of every format open, and give a plausible heart rate if they hold a heart signal."""

from itertools import islice

import numpy as np
import pytest

from buddyline.offline import Pipeline, stamp_recording
from buddyline.readers import read_recording
from buddyline.stage.channels import kind_name
from buddyline.v1.cardiac_pb2 import Cardiac

VERITY = "polar/biobss-verity-sense"
HEARTS = [
    "edf/plux/supine_1min.edf",
    "empatica-e4/flirt-truncated",
    "empatica-e4/gpl-wearables/1635148245_A00204.zip",
    "empatica-e4/stress-predict-S03",
    "opensignals/opensignalsreader/SampleECG.txt",
    "opensignals/plux/bvp_motion_artifact.txt",
    "opensignals/plux/ecg_sample.txt",
    "opensignals/plux/supine_1min.txt",
    "polar/h10-ibi/sample_data_ibi.csv",
    "polar/hrv-hrm/exercise_rri.hrm",
    "polar/hrv-hrm/noisy_rri.hrm",
    "rr-text/hrv/rest_rri.txt",
    "rr-text/kubios-py/SampleExport.txt",
    VERITY,
]
OTHERS = {
    "edf/plux/eda_slow_signal.edf": ("eda", 100),
    "opensignals/plux/signal_sample_single_hub_RESPIRATION_2018_7_5.txt": ("breathing", 1000),
    f"{VERITY}/Polar_Sense_ACC.txt": ("acceleration", 51.7),
    # These show a sine of 2 Hz, three seconds of signal, and noise: none has a rate to give.
    "shimmer3/gpl-pyshimmer/ecg_calibrated.csv.gz": ("ecg", 512),
    "shimmer3/gpl-pyshimmer/pair_consensys.csv": ("ppg", 504.12),
    "shimmer3/gpl-pyshimmer/sdlog_sync_slave.csv.gz": ("ppg", 512),
    "shimmer3/gpl-pyshimmer/triaxcal_calibrated.csv.gz": ("acceleration", 73.14),
}


def early_rate_bpm(path):
    """The median heart rate of the first two minutes."""
    pipeline = Pipeline(["cardiac"])
    frames = islice(stamp_recording(read_recording(path), frame_s=30), 4)
    messages = (m for frame in frames for m in pipeline.push(frame) if isinstance(m, Cardiac))
    rates = [r.heart_rate_bpm for m in messages for r in m.results if r.HasField("heart_rate_bpm")]
    assert rates
    return np.median(rates)


@pytest.mark.parametrize("sample", HEARTS)
def test_a_sample_with_a_heart_signal_gives_a_plausible_rate(data, sample):
    assert 50 < early_rate_bpm(data("device-formats") / sample) < 110


@pytest.mark.parametrize("stream", ["PPG", "PPI"])
def test_a_verity_senses_streams_agree_with_its_own_rate(data, stream):
    folder = data("device-formats") / VERITY
    own_bpm = early_rate_bpm(folder / "Polar_Sense_HR.txt")
    assert early_rate_bpm(folder / f"Polar_Sense_{stream}.txt") == pytest.approx(own_bpm, abs=4)


@pytest.mark.parametrize("sample", OTHERS)
def test_any_other_sample_opens_at_its_true_rate(data, sample):
    kind, rate_hz = OTHERS[sample]
    tracks = read_recording(data("device-formats") / sample).tracks
    track = next(track for track in tracks if kind_name(track.kind) == kind)
    assert track.rate_hz == pytest.approx(rate_hz, rel=1e-3)
