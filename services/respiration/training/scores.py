"""Scores the breathing rate on BIDMC, through the path that `analyze` runs."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation.bidmc import RATE_HZ, Patient, load_bidmc
from buddyline.evaluation.scores import errors, rate_per_min
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1.frames_pb2 import KIND_BREATHING, KIND_ECG, KIND_PPG

from ..fusion import WINDOW_S

Floats = NDArray[np.float64]

TIMES_S = np.arange(WINDOW_S, 481)
_KINDS = {"resp": KIND_BREATHING, "ppg": KIND_PPG, "ecg": KIND_ECG}
_ANNOTATORS_WITHIN_PER_MIN = 2


def evaluate(job: Job) -> Table:
    """Mean absolute error and coverage of each method, for each sensor."""
    patients = load_bidmc(job.data("bidmc"))
    methods: list[tuple[str, str, Callable[[Patient], Floats]]] = [
        ("Impedance", "Default", partial(our_rates, sensors=["resp"])),
        ("Impedance", "FFT peak (thesis)", partial(our_rates, sensors=["resp"], method="fft")),
        ("Impedance", "NeuroKit2", partial(_neurokit_rates, sensor="resp")),
        ("PPG", "Default", partial(our_rates, sensors=["ppg"])),
        ("PPG", "NeuroKit2", partial(_neurokit_rates, sensor="ppg")),
        ("ECG", "Default", partial(our_rates, sensors=["ecg"])),
        ("ECG", "NeuroKit2", partial(_neurokit_rates, sensor="ecg")),
        ("All three", "Default", partial(our_rates, sensors=list(_KINDS))),
    ]
    references = np.array([reference_rates(patient) for patient in patients])
    rows = []
    for sensor, method, estimate in methods:
        rates = np.array([estimate(patient) for patient in patients])
        row: list[Cell] = [sensor, method]
        for half in (slice(1, None, 2), slice(0, None, 2)):
            score = errors(rates[half], references[half])
            row += [score.mae, f"{score.coverage:.1%}"]
        rows.append(row)
    return Table(
        "Breathing rate, error per minute",
        ["Sensor", "Method", "MAE, check half", "Coverage", "MAE, tuning half", "Coverage"],
        rows,
        note="The first, third, fifth... patients are the tuning half.",
        decimals=2,
    )


def reference_rates(patient: Patient) -> Floats:
    """The two annotators' mean rate at `TIMES_S`, or NaN where they disagree."""
    first, second = (rate_per_min(marks_s, TIMES_S, WINDOW_S) for marks_s in patient.breaths_s)
    return np.where(abs(first - second) <= _ANNOTATORS_WITHIN_PER_MIN, (first + second) / 2, np.nan)


def our_rates(patient: Patient, sensors: Sequence[str], method: str = "fusion") -> Floats:
    """The rates at `TIMES_S` from these sensors alone, with NaN where there is none."""
    tracks = [Track(_KINDS[sensor], getattr(patient, sensor), RATE_HZ) for sensor in sensors]
    rows = analyze_tables(
        Recording(tracks),
        services=["respiration"],
        without=["cardiac"] if sensors == ["resp"] else [],
        methods={"breath_rate": method},
    )["respiration"]
    rates = {row["time_s"]: row.get("breath_rate_per_min", np.nan) for row in rows}
    return np.array([rates.get(time_s, np.nan) for time_s in TIMES_S], np.float64)


def _neurokit_rates(patient: Patient, sensor: str) -> Floats:
    """NeuroKit2's defaults on the whole recording. It derives breathing from the heart's rate."""
    import neurokit2 as nk

    values = getattr(patient, sensor)
    with warnings.catch_warnings(action="ignore"):
        if sensor != "resp":
            clean, find = (
                (nk.ecg_clean, nk.ecg_peaks) if sensor == "ecg" else (nk.ppg_clean, nk.ppg_peaks)
            )
            beats = find(clean(values, RATE_HZ), RATE_HZ)[1]
            peaks = beats["ECG_R_Peaks" if sensor == "ecg" else "PPG_Peaks"]
            values = nk.ecg_rsp(nk.signal_rate(peaks, RATE_HZ, len(values)), RATE_HZ)
        breaths = nk.rsp_peaks(nk.rsp_clean(values, RATE_HZ), RATE_HZ)[1]["RSP_Peaks"]
    return rate_per_min(breaths / RATE_HZ, TIMES_S, WINDOW_S)
