"""Compares the summary and the skin responses with NeuroKit2's, on five-minute recordings."""

import os
import warnings
from collections import defaultdict
from pathlib import Path

import neurokit2 as nk
import numpy as np
import pandas as pd

import buddyline
from buddyline.dsp.interval_spectrum import HF_HZ, LF_HZ, band_powers
from buddyline.evaluation.table import Table

SECONDS = 300
PEOPLE = 10
HRV_NAMES = {
    "mean_nn_ms": "HRV_MeanNN",
    "sdnn_ms": "HRV_SDNN",
    "rmssd_ms": "HRV_RMSSD",
    "pnn50_percent": "HRV_pNN50",
    "lf_ms2": "HRV_LF",
    "hf_ms2": "HRV_HF",
    "lf_hf": "HRV_LFHF",
    "sd1_ms": "HRV_SD1",
    "sd2_ms": "HRV_SD2",
    "sample_entropy": "HRV_SampEn",
    "dfa_alpha1": "HRV_DFA_alpha1",
}


def their_hrv(beats_s):
    """With powers in ms². By default NeuroKit2 scales the spectrum to a peak of 1."""
    peaks = np.round(np.asarray(beats_s) * 1e4).astype(int)
    found = {
        **nk.hrv_time(peaks, 10_000).iloc[0],
        **nk.hrv_frequency(peaks, 10_000, normalize=False).iloc[0],
        **nk.hrv_nonlinear(peaks, 10_000).iloc[0],
    }
    return {ours: found[theirs] for ours, theirs in HRV_NAMES.items()}


def their_eda(samples_us, rate_hz):
    """The summary's columns, and the times of the peaks."""
    signals, responses = nk.eda_process(samples_us, sampling_rate=rate_hz)
    found = {
        "eda_tonic_us": signals["EDA_Tonic"].mean(),
        "eda_response_count": len(responses["SCR_Peaks"]),
        "eda_response_amplitude_us": np.nanmean(responses["SCR_Amplitude"]),
        "eda_response_rise_time_s": np.nanmean(responses["SCR_RiseTime"]),
    }
    return found, responses["SCR_Peaks"] / rate_hz


def drawn_eda(seed, rate_hz):
    """Responses of known size on a falling level, and the time and amplitude of each peak."""
    random = np.random.default_rng(seed)
    time_s = np.arange(SECONDS * rate_hz) / rate_hz
    onsets_s = np.arange(15, SECONDS - 10, 20) + random.uniform(-3, 3, 14)
    amplitudes_us = random.uniform(0.1, 0.6, len(onsets_s))
    since_s = np.maximum(time_s[:, None] - onsets_s, 0)
    shapes = np.exp(-since_s / 3) - np.exp(-since_s / 0.75)
    samples_us = 5 - time_s / 1000 + shapes / shapes.max(axis=0) @ amplitudes_us
    return (
        samples_us + random.normal(0, 0.002, len(time_s)),
        time_s[shapes.argmax(0)],
        amplitudes_us,
    )


def drawn_spectra():
    """Each method's LF and HF power as a share of the true one, on waves that fall as 1/f."""
    random = np.random.default_rng(0)
    hertz = np.arange(3, 400) / 1000 + 0.0005
    sizes_ms = 0.7 / np.sqrt(hertz)
    bands = [(hertz > low) & (hertz < high) for low, high in (LF_HZ, HF_HZ)]
    true_ms2 = np.array([(sizes_ms[band] ** 2).sum() / 2 for band in bands])
    shares = defaultdict(list)
    for _ in range(50):
        phases = random.uniform(0, 2 * np.pi, len(hertz))
        beats_s = [0.0]
        while beats_s[-1] < SECONDS:
            swing_ms = sizes_ms @ np.sin(2 * np.pi * hertz * beats_s[-1] + phases)
            beats_s.append(beats_s[-1] + (800 + swing_ms) / 1000)
        theirs = nk.hrv_frequency(
            np.round(np.array(beats_s) * 1e4).astype(int), 10_000, normalize=False
        )
        shares["Buddyline"].append(band_powers(beats_s[1:], 1000 * np.diff(beats_s))[1:] / true_ms2)
        shares["NeuroKit2"].append(theirs[["HRV_LF", "HRV_HF"]].to_numpy()[0] / true_ms2)
    rows = [[name, *np.mean(own, 0), *np.std(own, 0)] for name, own in shares.items()]
    columns = ["Method", "LF", "HF", "SD of LF", "SD of HF"]
    return Table("Power over the true one, in 50 drawn series", columns, rows, decimals=2)


def main():
    data = Path(os.environ["BUDDYLINE_DATA"])
    pairs = defaultdict(list)

    def compare(source, ours, theirs):
        for column, value in theirs.items():
            pairs[source, column].append((ours[column], value))

    parts = [(start_s, start_s + SECONDS, "part") for start_s in range(10, 1500, SECONDS)]
    for path in sorted((data / "nsrdb").glob("*.npy"))[:PEOPLE]:
        ecg_mv = np.load(path).cumsum(-1, dtype="int16")[0] / 200
        result = buddyline.analyze({"ecg_mv": ecg_mv}, 128, segments=parts, quiet=True)
        for _, ours in result.summary[1:].iterrows():
            beats_s = result.beats["time_s"]
            beats_s = beats_s[beats_s.between(ours["start_s"], ours["end_s"])]
            if ours["interval_count"] == len(beats_s):  # Clean: no beat is missing or left out.
                compare("The same beats", ours, their_hrv(beats_s))
                part_mv = ecg_mv[128 * int(ours["start_s"]) : 128 * int(ours["end_s"])]
                _, found = nk.ecg_peaks(nk.ecg_clean(part_mv, 128), 128)
                compare("ECG", ours, their_hrv(found["ECG_R_Peaks"] / 128))
                break
    for path in sorted((data / "bidmc").glob("*Signals.csv"))[:PEOPLE]:
        chest = pd.read_csv(path, skipinitialspace=True)["RESP"].to_numpy()[: 125 * SECONDS]
        ours = buddyline.analyze({"resp": chest}, 125, quiet=True).summary.iloc[0]
        signals, _ = nk.rsp_process(chest, sampling_rate=125)
        theirs = signals["RSP_Rate"].mean()
        compare("Breathing", ours, {"breath_rate_per_min": theirs})
        if abs(ours["breath_rate_per_min"] - theirs) > 1:
            marked = pd.read_csv(str(path).replace("Signals", "Breaths")).iloc[:, 0]
            rates = ours["breath_rate_per_min"], theirs, (marked < len(chest)).sum() * 60 / SECONDS
            print(
                path.name, "Buddyline {:.1f}, NeuroKit2 {:.1f}, its annotator {:.1f}".format(*rates)
            )
    truth = defaultdict(list)
    for seed in range(PEOPLE):
        samples_us, peaks_s, amplitudes_us = drawn_eda(seed, 50)
        result = buddyline.analyze({"eda_us": samples_us}, 50, quiet=True)
        theirs, their_peaks_s = their_eda(samples_us, 50)
        compare("Drawn EDA", result.summary.iloc[0], theirs)
        ours = result.skin_responses
        for name, times_s, mean_us in (
            ("Buddyline", ours["peak_s"], ours["amplitude_us"].mean()),
            ("NeuroKit2", their_peaks_s, theirs["eda_response_amplitude_us"]),
        ):
            found = sum(np.abs(np.asarray(times_s) - peak_s).min() < 0.5 for peak_s in peaks_s)
            truth[name].append((found, len(times_s) - found, mean_us / amplitudes_us.mean()))
    for path in sorted((data / "hongn-stress").glob("*/EDA.csv"))[:PEOPLE]:
        samples_us = buddyline.read_recording(path).tracks[0].samples.ravel()[4 * SECONDS :]
        samples_us = samples_us[: 4 * SECONDS].astype(float)
        result = buddyline.analyze({"eda_us": samples_us}, 4, quiet=True)
        compare("Wrist EDA", result.summary.iloc[0], their_eda(samples_us, 4)[0])

    rows = []
    for (source, column), values in pairs.items():
        ours, theirs = np.array([own for own in values if np.isfinite(own).all()], float).T
        apart = 100 * np.abs(ours - theirs) / np.maximum(theirs, 1e-9)
        medians = np.median(ours), np.median(theirs)
        rows.append([source, column, len(ours), *medians, np.median(apart), apart.max()])
    columns = ["From", "Column", "n", "Buddyline", "NeuroKit2", "Apart, %", "At most, %"]
    print(
        Table(f"Medians, against NeuroKit2 {nk.__version__}", columns, rows, decimals=2).markdown()
    )
    rows = [[name, *np.sum(own, 0)[:2], np.mean(own, 0)[2]] for name, own in truth.items()]
    columns = ["Method", "Found within 0.5 s", "Others", "Amplitude over the true one"]
    print(Table(f"{14 * PEOPLE} drawn responses", columns, rows, decimals=2).markdown())
    print(drawn_spectra().markdown())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
