"""Turns public recordings into sources of labelled beats and windows.

Only MIT-BIH marks the kinds of its beats. The others' are model-labelled: the beat network finds
them, and the recording's rhythm label and their likeness to its usual beat give the kind.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation import heart_sets
from buddyline.evaluation.heart_sets import ALARM_S, Case, first_lead
from buddyline.evaluation.task import Job
from buddyline.offline import analyze_messages
from buddyline.v1.cardiac_pb2 import Cardiac
from buddyline.v1.frames_pb2 import KIND_ECG
from buddyline.v1.signals_pb2 import Signals

from ..features import ECG_HZ
from ..pacing import spike_before, without_spikes
from ..shapes import QRS_FROM, QRS_TO
from ..window import peak_position
from .strips import (
    FIBRILLATION,
    NORMAL,
    ORGANISED,
    PACED,
    TACHYCARDIA,
    UNKNOWN,
    VENTRICULAR,
    LabelledRecord,
    Labels,
)

_KIND_OF_SYMBOL = dict.fromkeys("NLRAaJSej", NORMAL) | {
    "V": VENTRICULAR,
    "E": VENTRICULAR,
    "/": PACED,
}
_CALM = ("N", "BI", "SVTA", "SBR", "NOD", "AFIB")
Times = NDArray[np.float64]


def conditioned(case: Case, job: Job, *, detect: bool = True) -> LabelledRecord:
    """The leads as the cardiac stage gets them, and the beats that it finds, not yet labelled."""
    pieces: dict[str, list[tuple[int, bytes]]] = {}
    beats_s = []
    delay_s = 0.0
    seconds = int(case.recording.duration_s) + 1
    for message in analyze_messages(case.recording, services=["conditioning"]):
        if not isinstance(message, Signals):
            continue
        for signal in message.signals:
            if signal.kind == KIND_ECG:
                pieces.setdefault(signal.name, []).append((message.start_s, signal.samples))
                delay_s = signal.delay_s
    leads = np.full((len(pieces), seconds * ECG_HZ), np.nan)
    for lead, name in zip(leads, sorted(pieces), strict=True):
        for start_s, samples in pieces[name]:
            values = np.frombuffer(samples, np.float32)
            lead[start_s * ECG_HZ :][: len(values)] = values
        seen = np.flatnonzero(np.isfinite(lead))
        lead[:] = np.interp(np.arange(len(lead)), seen, lead[seen] - np.median(lead[seen]))
    if detect:
        options = {"services": ["cardiac"], "methods": {"beats": "held_out"}}
        for message in analyze_messages(first_lead(case.recording), **options):  # type: ignore[arg-type]
            beats_s += [b.time_s for b in message.beats] if isinstance(message, Cardiac) else []
    beats = np.rint((np.array(beats_s if detect else case.beats_s) + delay_s) * ECG_HZ).astype(int)
    beats = np.clip(beats, 40, leads.shape[1] - 40)
    if not detect:
        first = leads[0].astype(np.float32)
        beats = np.array([round(peak_position(first, at, 0.0)[0]) for at in beats])
    return LabelledRecord(
        leads, beats, np.full(len(beats), UNKNOWN), np.full(10 * seconds, UNKNOWN)
    )


def _times_s(source: LabelledRecord) -> tuple[Times, Times]:
    return source.beats / ECG_HZ, np.arange(len(source.classes)) / 10


def _likeness(source: LabelledRecord, among: NDArray[np.bool_]) -> Times:
    """Each beat's correlation with the median of some."""
    waves = source.leads[0][source.beats[:, None] + np.arange(QRS_FROM, QRS_TO)]
    waves -= waves.mean(axis=1, keepdims=True)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True) + 1e-12
    usual = np.median(waves[among], axis=0) if among.any() else np.zeros(waves.shape[1])
    return np.asarray(waves @ usual / (np.linalg.norm(usual) + 1e-12))


def _has_spike(source: LabelledRecord) -> NDArray[np.bool_]:
    lead = np.pad(source.leads[0], 400, "edge").astype(np.float32)
    found = (spike_before(without_spikes(lead[at : at + 800])[1], 400)[1] for at in source.beats)
    return np.fromiter(found, bool, len(source.beats))


def _intervals_s(beats: Labels) -> Times:
    return np.diff(beats, prepend=-ECG_HZ) / ECG_HZ


def _mitdb(case: Case, job: Job) -> LabelledRecord:
    source = conditioned(case, job, detect=False)
    source.kinds[:] = [_KIND_OF_SYMBOL.get(symbol, UNKNOWN) for symbol in case.symbols]
    tenths_s = _times_s(source)[1]
    source.classes[:] = np.where(case.within(tenths_s, "VT", "IVR"), UNKNOWN, ORGANISED)
    source.classes[case.within(tenths_s, "VFL")] = FIBRILLATION
    return source


def _vfdb(case: Case, job: Job) -> LabelledRecord:
    source = conditioned(case, job)
    beats_s, tenths_s = _times_s(source)
    calm = case.within(beats_s, *_CALM)
    source.kinds[calm & (_likeness(source, calm) > 0.85)] = NORMAL
    source.kinds[case.within(beats_s, "VT", "VFL")] = VENTRICULAR
    source.classes[case.within(tenths_s, *_CALM, "PM", "ASYS")] = ORGANISED
    source.classes[case.within(tenths_s, "VT")] = TACHYCARDIA
    source.classes[case.within(tenths_s, "VF", "VFL")] = FIBRILLATION
    return source


def _cudb(case: Case, job: Job) -> LabelledRecord:
    """What precedes the first episode is taken as organised, where it is slow."""
    source = conditioned(case, job)
    beats_s, tenths_s = _times_s(source)
    onset_s = min([span.start_s for span in case.spans], default=np.inf) - 10
    is_slow = _intervals_s(source.beats) > 0.45
    calm = is_slow & (beats_s < onset_s)
    source.kinds[calm & (_likeness(source, calm) > 0.9)] = NORMAL
    source.kinds[case.within(beats_s, "VF")] = VENTRICULAR
    slow = np.interp(tenths_s, beats_s, is_slow) > 0.5
    source.classes[slow & (tenths_s < onset_s)] = ORGANISED
    source.classes[case.within(tenths_s, "VF")] = FIBRILLATION
    return source


def _cinc2015(case: Case, job: Job) -> LabelledRecord:
    source = conditioned(case, job)
    beats_s, tenths_s = _times_s(source)
    likeness = _likeness(source, beats_s < ALARM_S - 15)
    is_last = beats_s > ALARM_S - 12
    is_ventricular = case.label.startswith("Ventricular")
    if case.spans and is_ventricular:
        is_fast = _intervals_s(source.beats) < 0.65
        source.kinds[(likeness > 0.9) & ~is_last & ~is_fast] = NORMAL
        source.kinds[is_last & is_fast & (likeness < 0.6)] = VENTRICULAR
        return source
    source.kinds[(likeness > 0.85) | (is_last & is_ventricular)] = NORMAL
    if (has_spike := _has_spike(source)).sum() > 0.5 * len(has_spike):
        source.kinds[:] = np.where(has_spike & (likeness > 0.85), PACED, UNKNOWN)
    source.classes[tenths_s > (ALARM_S - 15 if is_ventricular else 0)] = ORGANISED
    return source


def _cinc2017(case: Case, job: Job) -> LabelledRecord:
    source = conditioned(case, job)
    is_usual = _likeness(source, source.beats > 0) > 0.85
    source.kinds[(is_usual & (case.label != "~")) | (case.label == "N")] = NORMAL
    source.classes[:] = ORGANISED
    return source


def _nsrdb(case: Case, job: Job) -> LabelledRecord:
    source = conditioned(case, job)
    source.kinds[:] = NORMAL
    source.classes[:] = ORGANISED
    return source


_SETS: dict[str, Callable[[Case, Job], LabelledRecord]] = {
    "mitdb": _mitdb,
    "vfdb": _vfdb,
    "cudb": _cudb,
    "cinc2015": _cinc2015,
    "cinc2017": _cinc2017,
    "nsrdb": _nsrdb,
}


def sources(job: Job) -> Iterator[tuple[str, LabelledRecord]]:
    """Those of the people who are not held out, each with its set's name."""
    for name, label in _SETS.items():
        for case in getattr(heart_sets, name)(job.data(name)):
            if not case.held_out:
                yield name, label(case, job)
