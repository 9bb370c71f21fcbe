"""Scores falls, and the man-down countdown after a fall that shows no impact."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation.motion_sets import (
    MotionTrial,
    load_dsads,
    load_hapt,
    load_sfu_falls,
    load_sisfall,
    load_umafall,
)
from buddyline.evaluation.splits import set_aside
from buddyline.evaluation.table import Cell, Table
from buddyline.evaluation.task import Job
from buddyline.inference import LocalModels
from buddyline.progress import track
from buddyline.stage.requests import Answerer

from ..impacts import Impact, impacts
from . import augment
from .augment import Array
from .scoring import Change, analyze, as_labelled, changed, split_off, turned_and_clipped
from .takes import seconds_of

SPOILT_FALLS = ("06_backwardFall", "06_lateralFall")
"""The first reads a quarter of its true size through the fall. The second ends at the impact."""
_NEAR_FALLS = ("near_fall", "D11", "D18")
"""SisFall's codes are for collapsing into a chair and for stumbling."""
_FAINTS = ("fall_LCC", "F06", "F07")
_COUNTDOWN_S = 10
_STILL_AFTER = ("still_after_fall_s", "still_after_gap_s", "still_after_slump_s")
_SCALES = np.arange(0.7, 1.45, 0.05)

Marks = NDArray[np.bool_]
People = tuple[list[MotionTrial], list[MotionTrial]]
"""The trials with which the thresholds were chosen, and those set aside."""


def evaluate(job: Job) -> list[Table]:
    """Count falls through the stage, on the people set aside."""
    answer = LocalModels(job.model_folders).answer
    sets = _load(job)
    return [_falls(sets, answer, job.seed), _across_laboratories(sets), _countdowns(sets, answer)]


def _load(job: Job) -> dict[str, People]:
    sets = {"sisfall, waist": split_off(load_sisfall(job.data("sisfall")))}
    aside = set_aside(trial.person for trial in load_umafall(job.data("umafall")))
    for site in ("chest", "waist"):
        sets[f"sfu-falls, {site}"] = split_off(load_sfu_falls(job.data("sfu-falls"), site))
        whole = [t for t in load_umafall(job.data("umafall"), site) if t.name not in SPOILT_FALLS]
        sets[f"umafall, {site}"] = (
            [trial for trial in whole if trial.person not in aside],
            [trial for trial in whole if trial.person in aside],
        )
    sports = load_dsads(job.data("dsads"))
    chests = [replace(trial, sensors={"chest": trial.sensors["torso"][:, :3]}) for trial in sports]
    sets["dsads, chest"] = split_off(chests)
    sets["hapt, waist"] = split_off(load_hapt(job.data("hapt")))
    return dict(sorted(sets.items()))


def _falls(sets: dict[str, People], answer: Answerer, seed: int) -> Table:
    harder: dict[str, Change] = {
        "turned and clipped at 2 g": turned_and_clipped,
        "on a rolling deck": augment.on_rolling_deck,
    }
    groups = {name: unseen for name, (_, unseen) in sets.items()}
    groups["All of these"] = [trial for _, unseen in sets.values() for trial in unseen]
    for name, change in harder.items():
        groups[f"All, {name}"] = [changed(t, change, seed) for t in groups["All of these"]]
    groups["The other people, on whom the thresholds were chosen"] = [
        trial for seen, _ in sets.values() for trial in seen
    ]
    rows: list[list[Cell]] = []
    for name, trials in track(groups.items(), "sets"):
        counts = np.array(
            [sum(e["kind"] == "fall" for e in analyze(trial, answer).events) for trial in trials]
        )
        is_fall = _labelled(trials, "fall")
        is_ordinary = ~is_fall & ~_labelled(trials, *_NEAR_FALLS)
        hours = np.array([trial.duration_s for trial in trials])[is_ordinary].sum() / 3600
        shares = _share(counts[is_fall] > 0), _share(counts[~is_fall] > 0)
        rows.append([name, *shares, hours, counts[is_ordinary].sum() / hours])
    columns = (
        "Recordings",
        "Falls found",
        "Others with a false fall",
        "Ordinary hours",
        "False an hour",
    )
    return Table("Falls", columns, rows, f"Left out as spoilt: {', '.join(SPOILT_FALLS)}.", 2)


def _across_laboratories(sets: dict[str, People]) -> Table:
    """Scale the thresholds of force and of angle to suit one laboratory, and score the other."""
    laboratories = {
        "sisfall": ("sisfall, waist",),
        "sfu-falls": ("sfu-falls, chest", "sfu-falls, waist"),
    }
    found = {
        laboratory: [(t, _impacts_of(t)) for name in names for part in sets[name] for t in part]
        for laboratory, names in laboratories.items()
    }

    def verdicts(laboratory: str, force: float, angle: float) -> tuple[Marks, Marks]:
        trials = [trial for trial, _ in found[laboratory]]
        said = np.array([
            any(_scaled(impact, force, angle).is_fall(*trial.sensors) for impact in own)
            for trial, own in found[laboratory]
        ])  # fmt: skip
        return said[_labelled(trials, "fall")], said[~_labelled(trials, "fall")]

    def error(laboratory: str, force: float, angle: float) -> tuple[float, float]:
        """Between equals, the middle of the scales wins."""
        falls, others = verdicts(laboratory, force, angle)
        return 1 - falls.mean() + others.mean(), abs(force - 1) + abs(angle - 1)

    rows: list[list[Cell]] = []
    for tuned, scored in (("sisfall", "sfu-falls"), ("sfu-falls", "sisfall")):
        scales = min((error(tuned, *each), each) for each in product(_SCALES, _SCALES))[1]
        rows.append([tuned, *scales, scored, *map(_share, verdicts(scored, *scales))])
    columns = "Tuned on", "Force", "Angle", "Scored on", "Falls found", "Others with a false fall"
    return Table("Falls, tuned in another laboratory", columns, rows, decimals=2)


def _impacts_of(trial: MotionTrial) -> list[Impact]:
    (site,) = trial.sensors
    return [
        impact
        for time_s, sensors in seconds_of(as_labelled(trial).recording)
        if time_s > 0
        for impact in impacts(sensors.acceleration[site].samples)
    ]


def _scaled(impact: Impact, force: float, angle: float) -> Impact:
    """As if the thresholds were so many times as high."""
    return impact._replace(
        shock_g=impact.shock_g / force,
        drop_m_s=impact.drop_m_s / force,
        stop_m_s=impact.stop_m_s / force,
        landed_deg=impact.landed_deg / angle,
        stays_deg=impact.stays_deg / angle,
    )


def _countdowns(sets: dict[str, People], answer: Answerer) -> Table:
    """Each trial is a worker's, who keeps still for 20 s before it and after it."""
    chests, waists, daily = (
        sets[name][1] for name in ("sfu-falls, chest", "sisfall, waist", "hapt, waist")
    )
    falls = [t for t in chests + waists if t.stretches[0].label == "fall"]
    faints = [t for t in falls if any(c in t.name for c in _FAINTS)]
    groups: dict[str, Sequence[MotionTrial | None]] = {
        "Acted faints, with the impact taken out": [t.changed(_softened) for t in faints],
        "Falls, with the second of the impact lost": [_impact_lost(t) for t in falls],
        "Lying down from standing, chest": [t for t in chests if t.stretches[0].label == "DSL"],
        "Lying down from standing, waist": [_until_lying(t, "stand_to_lie") for t in daily],
        "Lying down from sitting, waist": [_until_lying(t, "sit_to_lie") for t in daily],
    }
    rows: list[list[Cell]] = [
        [name, _share(np.array([_counts_down(trial, answer) for trial in trials if trial]))]
        for name, trials in groups.items()
    ]
    return Table("The man-down countdown", ("Recordings", "Countdown begun"), rows)


def _softened(samples: Array) -> Array:
    sizes_g = np.linalg.norm(samples, axis=1, keepdims=True)
    return np.asarray(samples / sizes_g * sizes_g.clip(0.8, 1.2))


def _impact_lost(trial: MotionTrial) -> MotionTrial:
    second = np.arange(len(trial.first_sensor)) // trial.rate_hz
    is_lost = second == second[np.linalg.norm(trial.first_sensor, axis=1).argmax()]
    return trial.changed(lambda samples: np.where(is_lost[:, None], np.nan, samples))


def _until_lying(trial: MotionTrial, change: str) -> MotionTrial | None:
    """The recording up to 5 s after that change of posture, if it has one."""
    ends = [int((s.end_s + 5) * trial.rate_hz) for s in trial.stretches if s.label == change]
    return trial.changed(lambda samples: samples[: ends[0]]) if ends else None


def _counts_down(trial: MotionTrial, answer: Answerer) -> bool:
    """Whether the recording ends with the buzzer's countdown running."""
    rate = int(trial.rate_hz)
    noise = np.random.default_rng(0).normal(0, 0.003, (20 * rate, 3))
    samples = trial.first_sensor
    # A recording that is long enough shows for itself how the sensor was put on.
    before = noise[: 0 if trial.duration_s > 40 else None] + samples[: rate // 2].mean(axis=0)
    padded = np.vstack([before, samples, noise + np.nanmean(samples[-rate:], axis=0)])
    last = analyze(trial.changed(lambda _: padded), answer).rows[-3]
    return any((last.get(column) or 0) >= _COUNTDOWN_S for column in _STILL_AFTER)


def _labelled(trials: Sequence[MotionTrial], *labels: str) -> Marks:
    return np.array([trial.stretches[0].label in labels for trial in trials])


def _share(marks: Marks) -> str | None:
    return f"{marks.sum()} of {len(marks)}" if len(marks) else None
