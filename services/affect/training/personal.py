"""One wearer's model: learnt from their earlier time, and judged on their later time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import UNLABELLED

from .chance import NO_ANSWER, balanced_accuracy, beats_chance
from .examples import Examples
from .graph import Model
from .network import tune_head
from .recipes import Fit, can_learn

_LEARNT_SHARE = 0.6
_APART_S = 60
_LEAST_WINDOWS = 6
_LEAST_GAIN = 0.02
_LEAST_SCORE_OVER_CHANCE = 0.05


class Candidate(NamedTuple):
    """A candidate, with its score and the present model's on the same later windows."""

    model: Model
    before: float
    after: float
    windows: int

    @property
    def is_better(self) -> bool:
        """A scale that is at chance has been silenced, and so scores nothing."""
        return self.after >= self.before + _LEAST_GAIN


def split_in_time(examples: Examples) -> tuple[Examples, Examples] | None:
    """The earlier 60% and, a minute on, the rest. `None` unless each has enough of two labels."""
    cut = int(_LEARNT_SHARE * len(examples))
    earlier = examples[:cut]
    later = examples[cut:]
    if not cut:
        return None
    later = later[
        (later.recordings != earlier.recordings[-1])
        | (later.times_s > earlier.times_s[-1] + _APART_S)
    ]
    earlier = earlier[earlier.asked]
    return (earlier, later) if _scored_scales(earlier) and _scored_scales(later) else None


def try_personal(
    examples: Examples, shared: Model | None, present: Model | None, fit: Fit, seed: int
) -> Candidate:
    """Fine-tune the shared model with its body frozen, or fit a new one where there is none."""
    if shared and (shared.answers(examples[examples.asked].features) == NO_ANSWER).all():
        shared = None  # It has not been validated for this wearer's sensors.
    parts = split_in_time(examples)
    if parts is None or (shared is None and not can_learn(parts[0])):
        raise BuddylineError(
            "There are too few labels to learn from the earlier 60% and test on the rest. Each "
            "part needs a minute or more of two different labels. Label more stretches, in turn."
        )
    earlier, later = parts
    testable = np.isin(np.arange(examples.labels.shape[1]), _scored_scales(later))
    earlier = replace(earlier, labels=np.where(testable, earlier.labels, UNLABELLED))
    if shared is None:
        candidate = fit(earlier, seed)
        validated = np.zeros(examples.labels.shape[1], bool)
    else:
        validated = shared.constant("validated").ravel() > 0
        candidate = tune_head(shared, earlier).replaced(validated=np.ones(len(validated)))
    answers = candidate.answers(later.features)
    for scale in _scored_scales(later):
        truth = later.labels[:, scale]
        floor = 1 / len(set(truth) - {UNLABELLED}) + _LEAST_SCORE_OVER_CHANCE
        still_good = validated[scale] and balanced_accuracy(truth, answers[:, scale]) >= floor
        validated[scale] = still_good or beats_chance(later, answers[:, scale], scale)
    candidate = candidate.replaced(validated=validated)
    return Candidate(candidate, score(present, later), score(candidate, later), len(later))


def score(model: Model | None, examples: Examples) -> float:
    """The mean balanced accuracy of the labelled scales. No model answers nothing."""
    if model is None:
        return 0.0
    answers = model.answers(examples.features)
    scales = _scored_scales(examples)
    return float(np.mean([balanced_accuracy(examples.labels[:, s], answers[:, s]) for s in scales]))


def _scored_scales(examples: Examples) -> list[int]:
    return [
        scale
        for scale, column in enumerate(examples.labels.T)
        if (np.bincount(column[column != UNLABELLED]) >= _LEAST_WINDOWS).sum() > 1
    ]
