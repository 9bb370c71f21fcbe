"""What a column or signal holds, judged from its name."""

import re
import unicodedata
from dataclasses import dataclass

from buddyline.readers.cells import EMPTY
from buddyline.stage.channels import WBGT, aux_key
from buddyline.v1 import frames_pb2 as pb

TIME = pb.Kind.ValueType(-1)
"""Stands for a kind in the column of times."""

_CORE_SITES = "body core rectal oral ear tympanic esophageal oesophageal bladder vaginal pill"
_WORDS: dict[pb.Kind.ValueType, str] = {
    TIME: "time timestamp timestamps time_stamp datetime date_time t elapsed unix epoch ts date "
    "ticks tick seconds secs sec millis milliseconds ms timer zeit temps tiempo",
    pb.KIND_ECG: "ecg ekg electrocardiogram mlii ii mli mliii iii avr avl avf v1 v2 v3 v4 v5 v6 "
    "mcl1 lead_i lead_1 lead_2",
    pb.KIND_PPG: "ppg pleth bvp photoplethysmogram blood_volume_pulse",
    pb.KIND_BREATHING: "resp respiration breathing rsp breath pzt rip thor thorax airflow",
    pb.KIND_REGULATOR_PRESSURE: "regulator regulator_pressure",
    pb.KIND_ACCELERATION: "acc accel acceleration accelerometer",
    pb.KIND_GYROSCOPE: "gyro gyr gyroscope angular_velocity",
    pb.KIND_MAGNETOMETER: "mag magnetometer",
    pb.KIND_JOINT_ANGLE: "angle joint_angle",
    pb.KIND_EDA: "eda gsr skin_conductance electrodermal_activity",
    pb.KIND_SKIN_TEMPERATURE: "skin_temp skin_temperature temp_skin temp temperature "
    "temperatur température temperatura hauttemperatur",
    pb.KIND_BODY_TEMPERATURE: " ".join(
        f"{site}_{word} {word}_{site}"
        for site in _CORE_SITES.split()
        for word in ("temp", "temperature")
    ),
    pb.KIND_HEART_RATE: "heart_rate hr heartrate pulse_rate bpm pulse puls pouls pulso "
    "herzfrequenz fréquence_cardiaque frecuencia_cardíaca frecuencia_cardiaca",
    pb.KIND_BEAT_INTERVAL: "rr rri r_r ibi nn nni ppi pp_interval beat_interval interbeat",
    pb.KIND_DEPTH: "depth tiefe profondeur profundidad",
    pb.KIND_WATER_TEMPERATURE: "water_temp water_temperature temp_water wassertemperatur",
    pb.KIND_SPO2: "spo2 sp_o2 sao2 sa_o2 o2sat osat oxygen_level oxygen_saturation blood_oxygen",
    pb.KIND_POSITION: "latitude longitude lat lon lng long",
    pb.KIND_BATTERY: "battery",
    pb.KIND_LEAD_OFF: "lead_off",
    pb.KIND_AUX: "aux",
}
_KINDS = sorted(
    ((word, kind) for kind, words in _WORDS.items() for word in words.split()),
    key=lambda pair: (-pair[0].count("_"), pair[1] == TIME),
)
CHANNEL_NAMES = {kind: words.split()[0] for kind, words in _WORDS.items()}
"""What `--column` and `--unit` call each kind."""

_UNITS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis millisecs millisecond milliseconds",
    "us": "us usec micros microseconds microsiemens umho",
    "ns": "ns nanos nanoseconds",
    "min": "min mins minutes",
    "h": "h hours",
    "d": "d days",
    "mv": "mv millivolt millivolts",
    "uv": "uv microvolt microvolts",
    "v": "v volt volts",
    "counts": "counts count adc adu au nu lsb nounits",
    "g": "g",
    "mg": "mg",
    "m/s2": "ms2 mps2 mss",
    "dps": "dps degs degs1 degsec degreess",
    "rad/s": "rads rads1 rps radsec",
    "deg": "deg degrees",
    "rad": "rad",
    "c": "c degc celsius degreesc cel oc",
    "f": "f degf fahrenheit degreesf",
    "k": "k kelvin",
    "bpm": "bpm 1min min1 bmin beatsmin permin",
    "rpm": "rpm brpm breathsmin",
    "1/1024s": "11024s 11024sec 11024",
    "%": "percent pct",
    "m": "m meter meters metre metres",
    "ft": "ft feet",
    "ohm": "ohm ohms",
    "kohm": "kohm kohms",
    **{unit: unit for unit in ("bar", "kpa", "psi", "ut", "cm", "mm")},
}
_UNIT_OF = {spelling: unit for unit, words in _UNITS.items() for spelling in words.split()}
_SITES = re.compile(r"(?:(?:left|right)_)?(?:chest|torso|waist|wrist|arm|leg|ankle|thigh|head)")
_FILLER = re.compile(
    r"raw|signal|data|values?|lead|channel|sensor|phone|axis|intervals?|in|sample|clean|filtered|cal|utc"
    r"|local|iso|time|unix|epoch|elapsed|timestamp|wave(form)?|amplitude|belt|green|ecg|ekg"
    r"|(ch|lead)?\d{0,2}|(ml)?i{1,3}|av[rlf]|v\d"
)


@dataclass(frozen=True)
class Meaning:
    kind: pb.Kind.ValueType
    site: str = ""
    axis: int | None = None
    unit: str = ""
    name: str = ""


def plain_unit(text: str) -> str:
    """A unit in the spelling that frames use. One that is not known is only put in lower case."""
    text = _fold(text).lower().strip(" '\"[]()")
    if text in EMPTY:
        return ""
    text = text.replace("\u03c9", "ohm")
    text = "1/min" if text == "/min" else text
    return _UNIT_OF.get(re.sub(r"[^a-z0-9]", "", re.sub("°(?=/| ?s)", "deg", text)), text)


def is_unit(text: str) -> bool:
    return plain_unit(text) in _UNITS


def recognise(label: str) -> Meaning | None:
    """Read names such as `left_arm.acc_x_g`, `ECG (µV)` or `AccelX [m/s²]`.

    Every word must be understood, so that `ecg_quality` and `resp_rate` are no signals.
    """
    text = _fold(label[:200]).strip(" '\"")
    unit = site = ""
    if bracketed := re.search(r"[(\[]([^\[\]]*)[)\]]$", text):
        text = text[: bracketed.start()]
        unit = plain_unit(bracketed[1])
    if text.strip().lower() == "pr" and unit == "bpm":  # Without it, an ECG's PR interval.
        return Meaning(pb.KIND_HEART_RATE, unit=unit)
    prefix, dot, rest = text.partition(".")
    if dot and prefix.lower() == "aux" and rest:
        return Meaning(pb.KIND_AUX, unit=unit, name=aux_key(rest)[:64])
    if wbgt := re.fullmatch(r"wbgt(?:_(\w+))?", aux_key(text)):
        stated = unit or plain_unit(wbgt[1] or "c")
        return Meaning(pb.KIND_AUX, unit=stated, name=WBGT) if stated in ("c", "f") else None
    if dot and re.fullmatch(r"[\w -]{1,32}", prefix) and (inner := _read_words(rest)):
        site = re.sub(r"[ -]", "_", prefix.strip().lower())
    else:
        inner = _read_words(text)
    if inner is None:
        return None
    if inner.kind == pb.KIND_POSITION and (unit or inner.unit) not in ("", "°", "deg", "rad"):
        return None  # Such as a lateral acceleration, or a latency.
    if inner.kind in (pb.KIND_JOINT_ANGLE, pb.KIND_AUX):  # The prefix says which one it is.
        return Meaning(inner.kind, unit=unit or inner.unit, name=site)
    return Meaning(inner.kind, site or inner.site, inner.axis, unit or inner.unit)


def _fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("\u03bc", "u").replace("\u00c2", "")


def _read_words(text: str) -> Meaning | None:
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", text)
    return _match(text.lower()) or _match(parted.lower())


def _match(text: str) -> Meaning | None:
    text = "_".join(re.findall(r"[^\W_]+", text.replace("°/", "deg/").replace("%", "_pct")))
    if short := re.fullmatch(r"([ag])_?([xyz])(_.*)?", text):
        text = f"{'acc' if short[1] == 'a' else 'gyro'}_{short[2]}{short[3] or ''}"
    text = re.sub(r"(acc|accel|gyro?|mag|ecg|ppg)([xyz]|\d)(?=_|$)", r"\1_\2", text)
    site = _SITES.search(text)
    padded = f"_{_SITES.sub('', text, count=1)}_"
    for word, kind in _KINDS:
        if f"_{word}_" not in padded:
            continue
        words = [w for w in padded.replace(f"_{word}_", "_", 1).split("_") if w]
        axis = None
        if kind in (pb.KIND_ACCELERATION, pb.KIND_GYROSCOPE, pb.KIND_MAGNETOMETER):
            if not (letter := next((w for w in words if w in ("x", "y", "z")), None)):
                continue
            words.remove(letter)
            axis = "xyz".index(letter)
        elif kind == pb.KIND_POSITION:
            words = [w for w in words if w not in ("gps", "gnss", "position")]
            axis = int(not word.startswith("lat"))
        unit = _UNIT_OF.get(word, "") if kind == TIME else ""
        for count in (3, 2, 1):
            if len(words) >= count and (found := _UNIT_OF.get("".join(words[-count:]))):
                words = words[:-count]
                unit = found
                break
        if all(_FILLER.fullmatch(w) for w in words):
            return Meaning(kind, site[0] if site else "", axis, unit)
    return None
