"""What NeuroKit2 spends on the ECG alone."""

import time
import warnings

import neurokit2

from buddyline import SimulatedWearer

RATE_HZ = 200
WINDOW_S = 10


def neurokit_cpu_s_per_s(seconds: int = 600) -> float:
    """CPU seconds for each second of ECG, with `ecg_process` on 10 s windows."""
    windows = SimulatedWearer().recording(seconds).tracks[0].samples.reshape(-1, WINDOW_S * RATE_HZ)
    with warnings.catch_warnings(action="ignore"):
        neurokit2.ecg_process(windows[0], sampling_rate=RATE_HZ)
        began_s = time.process_time()
        for window in windows:
            neurokit2.ecg_process(window, sampling_rate=RATE_HZ)
    return (time.process_time() - began_s) / seconds
