"""The cardiac stage: every source of heart beats in, one named answer per second out."""

from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from buddyline.stage.interface import Outputs, Stage
from buddyline.stage.requests import SIDE_BY_SIDE, Asking
from buddyline.stage.step import Step
from buddyline.v1.cardiac_pb2 import Cardiac, CardiacResult, Hrv
from buddyline.v1.frames_pb2 import KIND_ECG, KIND_PPG
from buddyline.v1.header_pb2 import Header
from buddyline.v1.signals_pb2 import BeatInterval

from .alternatives import Counting
from .channels import best_of
from .delays import Newest, beside_the_ecg
from .depth import DepthGauge
from .devices import DeviceRate, IntervalTrack
from .ecg import EcgSecond
from .features import ECG_HZ
from .hrv import HrvState, add_beat, measure_hrv
from .hrv.window import WINDOW_S as HRV_WINDOW_S
from .network import MODELS, Models
from .rate import Reading
from .slow import DEVICE_RATE, STILL, add_result, slow_readings
from .sources import EcgSource, PpgSource, SecondLead
from .window import LOOK_AHEAD_S
from .witnesses import Witnesses

HRV_EVERY_S = 30
_TRUST = {"ecg": 1.0, "intervals": 0.85, "ppg": 0.7, "device": 0.5}
"""A source's quality is weighed by this when several have a rate."""
_SAME_BEAT_S = 0.45
"""A pulse reaches the wrist within this of its R peak."""
_STILL_WORN_US = 600_000_000
"""A watch that begins this soon after the last goes on with what was learnt of the ECG."""


class CardiacState(msgspec.Struct):
    first_s: int | None = None
    ecg: EcgSource = msgspec.field(default_factory=EcgSource)
    ppg: PpgSource = msgspec.field(default_factory=PpgSource)
    intervals: IntervalTrack | None = None
    device: DeviceRate | None = None
    slow: list[dict[str, float]] = msgspec.field(default_factory=lambda: [{}, {}])
    hrv: dict[str, HrvState] = {}
    last_beat_s: float = -1e9
    last_beat_source: str = ""
    degraded_s: int | None = None
    counting: Counting | None = None
    watch_id: str = ""
    heard_us: int = 0
    """The end of the last step, or 0 in a recording, which has no sequel."""
    second_lead: SecondLead | None = None
    witnesses: Witnesses = msgspec.field(default_factory=Witnesses)
    newest: Newest = msgspec.field(default_factory=Newest)
    gauge: DepthGauge | None = None


class CardiacStage(Stage[CardiacState]):
    """Its results trail the signals by `LOOK_AHEAD_S`."""

    inputs = ("signals",)
    output = "cardiac"
    state_type = CardiacState

    def start(self, header: Header, previous: CardiacState | None) -> CardiacState:
        method = self.methods.get("heart_rate", "beats")
        state = CardiacState(counting=None if method == "beats" else Counting(method))
        if previous and (
            previous.watch_id == header.watch.id
            or (
                not header.watch.recording
                and abs(header.time_us - previous.heard_us) < _STILL_WORN_US
            )
        ):
            state.ecg = previous.ecg.carried()
        if previous and previous.gauge and previous.watch_id == header.watch.id:
            state.gauge = previous.gauge.carried(header.segment_s)
        return state

    def step(self, state: CardiacState, step: Step) -> Asking[Outputs]:
        if state.first_s is None:
            state.first_s = step.after_s
        watch = step.header.watch
        state.watch_id = watch.id
        state.heard_us = 0 if watch.recording else step.header.time_us
        seconds = step.through_s - step.after_s + LOOK_AHEAD_S * step.end
        kinds = step.kinds()
        models = MODELS["classical" if state.counting else self.methods.get("beats", "network")]
        ecg: Sequence[EcgSecond | None] = [None] * seconds
        second_lead = ecg
        if KIND_ECG in kinds or state.ecg.last_seen_s is not None:
            ecg, second_lead = yield from _read_leads(state, step, seconds, models)
        ppg: Sequence[Reading | None] = [None] * seconds
        if KIND_PPG in kinds or state.ppg.last_seen_s is not None:
            ppg = state.ppg.read(step, seconds)
        yield SIDE_BY_SIDE
        slow = state.slow + slow_readings(step, seconds)
        state.slow = slow[-LOOK_AHEAD_S:]
        intervals = step.rows_by_second(BeatInterval)

        yield SIDE_BY_SIDE
        message = Cardiac()
        behind_s = step.header.behind_s
        for index in range(seconds):
            arrived_s = step.after_s + index + 1
            time_s = arrived_s - LOOK_AHEAD_S
            if arrived_s in intervals:
                state.intervals = state.intervals or IntervalTrack(arrived_s - 1)
                state.intervals.add(intervals[arrived_s])
            if time_s > state.first_s:
                others = []
                if state.intervals:
                    others.append((yield from state.intervals.read(time_s, models.rhythm)))
                others = _other_readings(state, time_s, others, ppg[index], slow[index])
                lead = ecg[index]
                spare = second_lead[index]
                if lead:
                    state.witnesses.follow_running(step, index)
                    beside = beside_the_ecg(others, behind_s) if behind_s else others
                    lead = state.witnesses.weigh(time_s, lead, spare, beside)
                if lead and spare and lead.status == "poor_signal" and spare.status == "good":
                    lead = replace(lead, reading=spare.reading)
                if lead and behind_s:
                    first, *others = state.newest.overrule(
                        [lead.reading, *others], behind_s, time_s
                    )
                    lead = replace(lead, reading=first)
                elif behind_s:
                    others = state.newest.overrule(others, behind_s, time_s)
                if state.gauge or "depth_m" in slow[index]:
                    state.gauge = state.gauge or DepthGauge()
                    slow[index] |= state.gauge.read(time_s, slow[index].get("depth_m"))
                _report_second(state, message, time_s, lead, others, slow[index])
                if time_s % HRV_EVERY_S == 0:
                    yield SIDE_BY_SIDE
                    _add_hrv(state, message, time_s)
        message.header.through_s = max(state.first_s, step.after_s + seconds - LOOK_AHEAD_S)
        return [message]


def _read_leads(
    state: CardiacState, step: Step, seconds: int, models: Models
) -> Asking[tuple[list[EcgSecond | None], Sequence[EcgSecond | None]]]:
    """Each second of the first lead, and of a second one where that is needed."""
    leads = step.samples(KIND_ECG)
    samples = best_of(leads, seconds, ECG_HZ)
    yield SIDE_BY_SIDE
    first = yield from state.ecg.read(step.after_s, samples, models)
    if state.counting:
        first = yield from state.counting.replace_rates(step.after_s, samples.values, first)
    if len(leads) < 2 and state.second_lead is None:
        return first, [None] * seconds
    state.second_lead = state.second_lead or SecondLead()
    spare = best_of(leads, seconds, ECG_HZ, rank=1)
    return first, (yield from state.second_lead.read(step.after_s, spare, first, models))


def _report_second(
    state: CardiacState,
    message: Cardiac,
    time_s: int,
    ecg: EcgSecond | None,
    others: list[Reading],
    slow: dict[str, float],
) -> None:
    readings = [ecg.reading, *others] if ecg else others
    row = add_result(message, time_s, slow)
    best = None
    best_trust = -1.0
    rhythm = ""
    # Another source's rate outlasts its last beat, and must not make an arrest look normal.
    is_arrest = ecg is not None and ecg.status in ("no_beats", "chaotic_rhythm")
    for reading in readings[:1] if is_arrest else readings:
        rhythm = rhythm or reading.rhythm
        trust = _TRUST[reading.source] * reading.quality
        if reading.heart_rate_bpm is not None and trust > best_trust:
            best = reading
            best_trust = trust
    if best is not None and best.heart_rate_bpm is not None:
        row.heart_rate_bpm = best.heart_rate_bpm
        row.source = best.source
        row.quality = best.quality
        if best.quick_rate_bpm is not None:
            row.quick_rate_bpm = best.quick_rate_bpm
    else:
        reasons = [reading.reason for reading in readings] or ["no_sensor"]
        row.reason = next((reason for reason in reasons if reason != "gap"), "gap")
    if rhythm:
        row.rhythm = rhythm
    if ecg:
        _add_ecg_findings(row, ecg)
    if row.degraded:
        state.degraded_s = time_s
        for reading in readings:
            for beat in reading.beats:
                beat.degraded = True
    _add_beats(state, message, readings, best, rhythm)


def _other_readings(
    state: CardiacState,
    time_s: int,
    readings: list[Reading],
    ppg: Reading | None,
    slow: dict[str, float],
) -> list[Reading]:
    """Add all readings but the ECG's. Takes the device's own values out of `slow`."""
    readings += [ppg] if ppg else []
    rate_bpm = slow.pop(DEVICE_RATE, None)
    still = bool(slow.pop(STILL, 0))
    if state.device or rate_bpm is not None:
        state.device = state.device or DeviceRate()
        readings.append(state.device.read(time_s, rate_bpm, slow.get("skin_temp_c"), still=still))
    for reading in readings:
        if reading.reason == "not_worn":
            # A device that has been taken off goes on measuring whatever it lies on. Its oxygen
            # and temperature are not the wearer's, and could raise a false alert.
            slow.pop("spo2_percent", None)
            slow.pop("skin_temp_c", None)
            return [reading]
    return readings


def _add_ecg_findings(row: CardiacResult, ecg: EcgSecond) -> None:
    row.ecg_status = ecg.status
    row.degraded = ecg.degraded
    if ecg.no_beat_s is not None:
        row.no_beat_s = ecg.no_beat_s
    if ecg.chaotic_s is not None:
        row.chaotic_s = ecg.chaotic_s
    if ecg.run_beats:
        row.ventricular_beats = ecg.run_beats
        row.ventricular_s = ecg.run_s
    if ecg.model_version is not None:
        row.model_version = ecg.model_version


def _add_beats(
    state: CardiacState,
    message: Cardiac,
    readings: list[Reading],
    best: Reading | None,
    rhythm: str,
) -> None:
    """Report one source's beats, and let every source keep its own variability."""
    for reading in readings:
        if reading.beats and reading.source not in state.hrv:
            state.hrv[reading.source] = HrvState()
        for beat in reading.beats:
            add_beat(state.hrv[reading.source], beat.time_s, beat.interval_ms, beat.kind, rhythm)
    if best is None or best.source == "device":
        best = next((reading for reading in readings if reading.beats), None)
    for beat in best.beats if best else ():
        if beat.source == state.last_beat_source or beat.time_s - state.last_beat_s > _SAME_BEAT_S:
            message.beats.add().CopyFrom(beat)  # `append` serialises it and parses it again.
            state.last_beat_s = beat.time_s
            state.last_beat_source = beat.source


def _add_hrv(state: CardiacState, message: Cardiac, time_s: int) -> None:
    rows = [
        Hrv(time_s=time_s, source=source, **measure_hrv(window, time_s))
        for source, window in state.hrv.items()
    ]
    hrv = max(
        rows,
        key=lambda row: (not row.reason, _TRUST[row.source] * row.coverage * row.window_s),
        default=Hrv(time_s=time_s, reason="too_few_beats"),
    )
    hrv.degraded = state.degraded_s is not None and time_s - state.degraded_s < HRV_WINDOW_S
    message.hrv.append(hrv)
