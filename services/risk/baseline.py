"""A wearer's resting heart and breath rates: the mean and SD of 30 s of clean rest."""

from statistics import fmean, pstdev

import msgspec

from .book import Moment
from .inputs import Values

REST_S = 30
RECOVERY_S = 120
"""Nothing is learnt for this long after a physiological condition, even a pending one."""
LEAST_HEART_SD_BPM = 4.0
LEAST_BREATH_SD_PER_MIN = 1.5
"""Half a minute understates how rates wander, so deviations are measured in at least these."""
_LEAST_QUALITY = {"device": 0.5}
_STEADY_SD_BPM = 5.0
_RESTING_BPM = {"automatic": 100, "command": 120}


class Baseline(msgspec.Struct, kw_only=True):
    """Stored as JSON under `buddyline:baseline:WEARER`. Its fields are those of the message."""

    version: int = 1
    watch_id: str
    taken_us: int
    source: str
    heart_rate_bpm: float
    heart_rate_sd_bpm: float
    breath_rate_per_min: float | None = None
    breath_rate_sd_per_min: float | None = None


class Learner(msgspec.Struct, array_like=True):
    """Takes one baseline in each watch, and another whenever an operator asks."""

    baseline: Baseline | None = None
    wanted: str = "automatic"
    """The source of the baseline that is being looked for, or empty."""
    heart_bpm: list[float] = []
    breath_per_min: list[float] = []
    troubled_s: float = -1e9

    def ask(self) -> None:
        """Take a new one from the next clean rest. The old one serves until then."""
        self.wanted = "command"
        self.heart_bpm = []
        self.breath_per_min = []

    def learn(self, values: Values, at: Moment, low_bpm: float) -> None:
        """Take one second, while a baseline is `wanted`."""
        rate_bpm = values.get("cardiac.heart_rate_bpm")
        if (
            rate_bpm is None
            or not low_bpm <= rate_bpm <= _RESTING_BPM[self.wanted]
            or values["cardiac.quality"] < _LEAST_QUALITY.get(values.get("cardiac.source", ""), 0.7)
            or at.time_s - self.troubled_s < RECOVERY_S
            or values.get("motion.exertion", "rest") != "rest"
        ):
            self.heart_bpm = []
            self.breath_per_min = []
            return
        self.heart_bpm = [*self.heart_bpm, rate_bpm][-REST_S:]
        if (breath := values.get("respiration.breath_rate_per_min")) is not None:
            self.breath_per_min = [*self.breath_per_min, breath][-REST_S:]
        if len(self.heart_bpm) < REST_S or (sd_bpm := pstdev(self.heart_bpm)) > _STEADY_SD_BPM:
            return
        self.baseline = Baseline(
            watch_id=at.header.watch.id,
            taken_us=at.time_us,
            source=self.wanted,
            heart_rate_bpm=round(fmean(self.heart_bpm), 2),
            heart_rate_sd_bpm=round(sd_bpm, 2),
        )
        if len(self.breath_per_min) >= REST_S // 3:
            self.baseline.breath_rate_per_min = round(fmean(self.breath_per_min), 2)
            self.baseline.breath_rate_sd_per_min = round(pstdev(self.breath_per_min), 2)
        self.wanted = ""
        self.heart_bpm = []
        self.breath_per_min = []

    def add_deviations(self, values: Values) -> None:
        """Add how far the rates are from the baseline, if there is one."""
        if (baseline := self.baseline) is None:
            return
        values["baseline"] = baseline.heart_rate_bpm
        if (rate_bpm := values.get("cardiac.heart_rate_bpm")) is not None:
            sd_bpm = max(baseline.heart_rate_sd_bpm, LEAST_HEART_SD_BPM)
            values["wearer.heart_deviation_sd"] = (rate_bpm - baseline.heart_rate_bpm) / sd_bpm
        breath = values.get("respiration.breath_rate_per_min")
        if breath is not None and baseline.breath_rate_per_min is not None:
            sd = max(baseline.breath_rate_sd_per_min or 0.0, LEAST_BREATH_SD_PER_MIN)
            values["wearer.breath_deviation_sd"] = (breath - baseline.breath_rate_per_min) / sd
