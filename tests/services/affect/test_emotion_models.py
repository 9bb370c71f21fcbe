"""Planted effects prove these pipelines. They say nothing of accuracy on real people."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from buddyline.services.affect.outputs import EMOTIONS, LEVELS
from buddyline.services.affect.training.chance import beats_chance
from buddyline.services.affect.training.examples import collect
from buddyline.services.affect.training.recipes import RECIPES
from buddyline.services.affect.training.teaching import score_on_unseen
from rigs.affect_people import breaths, heart

from buddyline.evaluation.labelled import Labelled, Span
from buddyline.offline import analyze_tables
from buddyline.readers.recording import Recording, Track
from buddyline.v1.frames_pb2 import KIND_BREATHING


@cache
def person(seed):
    """Arousal raises the heart rate and pleasure slows the breath. Dominance does nothing."""
    random = np.random.default_rng(seed)
    arousal, pleasure = np.divmod(random.permutation(18) % 9, 3)
    curve = breaths(np.repeat(24 - 6 * pleasure, 60), seed)
    spans = []
    for minute, (aroused, pleased) in enumerate(zip(arousal, pleasure, strict=True)):
        labels = [f"arousal_{LEVELS[aroused]}", f"pleasure_{LEVELS[pleased]}"]
        labels += [f"dominance_{random.choice(LEVELS)}", EMOTIONS[2 * aroused + (pleased > 0)]]
        spans += [Span(60 * minute + 30, 60 * minute + 60, label) for label in labels]
    beats = heart(np.repeat(60 + seed + 15 * arousal, 60), curve, seed)
    return Labelled(f"p{seed}", Recording([beats, Track(KIND_BREATHING, curve, 25)]), spans)


@cache
def examples_for(model):
    return collect(map(person, range(3)), RECIPES[model].question)


@pytest.mark.parametrize(
    ("model", "expected"),
    [("pad", [True, True, False]), ("pad_tdnn", [True, True, False]), ("emotion", [True])],
)
def test_only_scales_with_a_planted_effect_beat_chance(model, expected):
    assert score_on_unseen(RECIPES[model], examples_for(model), 0)[1] == expected


@pytest.mark.parametrize("model", ["pad", "pad_tdnn", "emotion"])
def test_shuffled_labels_do_not_beat_chance(model):
    examples = examples_for(model)
    _, first, stretch = np.unique(examples.stretches, return_index=True, return_inverse=True)
    labels = np.random.default_rng(0).permutation(examples.labels[first])[stretch]

    assert not any(score_on_unseen(RECIPES[model], replace(examples, labels=labels), 0)[1])


def test_trained_models_name_a_new_persons_states_and_leave_a_silenced_scale_unknown(tmp_path):
    pad, emotion = (RECIPES[model].fit(examples_for(model), 0) for model in ("pad", "emotion"))
    pad.replaced(validated=[1, 1, 0]).save(tmp_path / "pad" / "1")
    emotion.save(tmp_path / "emotion" / "1")
    new = person(3)

    rows = analyze_tables(new.recording, services=["affect"], model_folders=[tmp_path])["affect"]

    truth = new.labels_at([row["time_s"] for row in rows], EMOTIONS)
    labelled = [(row, label) for row, label in zip(rows, truth, strict=True) if label >= 0]
    assert np.mean([row["emotion"] == EMOTIONS[label] for row, label in labelled]) > 0.8
    assert np.mean([row["arousal"] == LEVELS[label // 2] for row, label in labelled]) > 0.8
    assert {(row["dominance"], row["pad_reason"]) for row, _ in labelled} == {
        ("unknown", "not_validated")
    }


def test_telling_people_apart_does_not_pass_for_telling_their_states():
    examples = examples_for("emotion")
    by_person = np.unique(examples.people, return_inverse=True)[1]

    assert not beats_chance(replace(examples, labels=by_person[:, None]), by_person)
