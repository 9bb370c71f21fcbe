"""For each model: what it is asked, how it is fitted, and which public data it learns from."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from buddyline.evaluation.affect_sets import load_cogwear, load_stress_set, load_swell
from buddyline.evaluation.labelled import UNLABELLED, Labelled
from buddyline.evaluation.splits import person_folds
from buddyline.evaluation.task import Job

from ..outputs import EMOTIONS, LEVELS, MOODS, PAD_SCALES
from .chance import NO_ANSWER
from .examples import Examples, Question, collect
from .fusion import feature_columns, fit_fusion
from .graph import Model
from .papers import fit_emotion, fit_intervals, fit_pad, fit_pad_tdnn

Fit = Callable[[Examples, int], Model]
_STRESS_SETS = dict.fromkeys(("stress-predict", "hongn-stress"), load_stress_set)
_SWELL = {"swell-kw-nc": load_swell}
_STRESS = (("rest", "stress"),)
_PAD = [[f"{scale}_{level}" for level in LEVELS] for scale in PAD_SCALES]
_BODY = ("respiration",)

WORKLOAD_COLUMNS = feature_columns(history=False, signals=("heart", "beats", "pulse", "eda"))
"""In `cogwear` load always comes first, so history and a warming wrist would give it away."""


@dataclass(frozen=True)
class Recipe:
    """Everything that `train` and `evaluate` need to know of one model."""

    question: Question
    fit: Fit
    sets: Mapping[str, Callable[[Path], Iterator[Labelled]]] = field(default_factory=dict)
    ships: bool = False
    """Whether its public data may be learnt from for use, and not only for a score."""

    def public_examples(self, job: Job) -> Examples:
        """The labelled windows of its public data sets."""
        folders = {job.data(name): load for name, load in self.sets.items()}
        records = (record for folder, load in folders.items() for record in load(folder))
        return collect(records, self.question, job.model_folders)


RECIPES = {
    recipe.question.model: recipe
    for recipe in (
        Recipe(
            Question("stress", _STRESS, "model_version", 180, without=_BODY),
            fit_fusion,
            _STRESS_SETS,
            ships=True,
        ),
        Recipe(
            Question(
                "stress_intervals", _STRESS, "model_version", 180, {"stress": "intervals"}, _BODY
            ),
            fit_intervals,
            _STRESS_SETS,
            ships=True,
        ),
        Recipe(
            Question("workload", (("rest", "load"),), "workload_model_version", without=_BODY),
            partial(fit_fusion, columns=WORKLOAD_COLUMNS),
            {"cogwear": load_cogwear},
            ships=True,
        ),
        Recipe(
            Question("pleasantness", (MOODS,), "pleasantness_model_version", 180, without=_BODY),
            fit_fusion,
            _SWELL,
        ),
        Recipe(Question("pad", _PAD, "pad_model_version"), fit_pad, _SWELL),
        Recipe(
            Question("pad_tdnn", _PAD, "pad_model_version", methods={"pad": "tdnn"}),
            fit_pad_tdnn,
            _SWELL,
        ),
        Recipe(Question("emotion", (EMOTIONS,), "emotion_model_version"), fit_emotion),
    )
}


def can_learn(examples: Examples) -> bool:
    """Whether some scale has two labels with two stretches each, where the stage asked."""
    usable = examples[examples.asked]
    return any(
        sum(len(set(usable.stretches[column == label])) > 1 for label in set(column) - {UNLABELLED})
        > 1
        for column in usable.labels.T
    )


def unseen_models(
    examples: Examples, fit: Fit, seed: int, folds: int = 5
) -> Iterator[tuple[Model, NDArray[np.bool_]]]:
    """For each fold of people, a model fitted to the others, and the fold's rows."""
    for learn, test in person_folds(examples.people, folds, seed):
        if can_learn(examples[learn]):
            yield fit(examples[learn & examples.asked], seed), test


def cross_validate(examples: Examples, fit: Fit, seed: int) -> NDArray[np.int64]:
    """Each window's answers from a model that has not seen the person."""
    answers = np.full(examples.labels.shape, NO_ANSWER)
    for model, test in unseen_models(examples, fit, seed):
        answers[test] = model.answers(examples.features[test])
    return answers
