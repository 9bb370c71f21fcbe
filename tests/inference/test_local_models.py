import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from buddyline.errors import BuddylineError
from buddyline.inference import LocalModels, ServedModels
from buddyline.inference.batching import answer_in_batches
from buddyline.inference.local import RESCAN_S
from buddyline.stage.requests import Answer, Request

ONES = Request("scale", {"x": np.ones((1, 3))})


def factor_and_version(models):
    (answer,) = models.answer([ONES])
    return answer and (answer.outputs["y"][0, 0], answer.version)


@given(st.lists(st.tuples(st.sampled_from("ab"), st.integers(1, 3), st.integers(1, 2))))
def test_each_wearer_gets_their_own_rows_from_one_call_per_model_and_shape(shapes):
    requests = [
        Request(model, {"x": np.full((rows, width), index)})
        for index, (model, rows, width) in enumerate(shapes)
    ]
    calls = []

    def echo(batch):
        calls.append(batch)
        return Answer(batch.inputs, 1)

    answers = answer_in_batches(requests, echo)

    assert len(calls) == len({(model, width) for model, _, width in shapes})
    for request, answer in zip(requests, answers, strict=True):
        np.testing.assert_array_equal(answer.outputs["x"], request.inputs["x"])


def test_a_bad_request_gets_no_answer_and_leaves_the_others_alone(tmp_path, place):
    place(tmp_path / "scale/1", 2)
    bad = [
        Request("scale", {"x": np.ones((1, 4))}),
        Request("scale", {"x": np.array(1.0)}),
        Request("scale", {"z": np.ones((1, 3))}),
        Request("absent", ONES.inputs),
        Request(f"../{tmp_path.name}/scale", ONES.inputs),
    ]

    *refused, answer = LocalModels([tmp_path]).answer([*bad, ONES])

    assert refused == [None] * len(bad)
    assert answer.outputs["y"].tolist() == [[2, 2, 2]]


def test_new_versions_take_over_and_removing_one_rolls_back(tmp_path, place, clock):
    models = LocalModels([tmp_path], clock=clock)
    seen = [factor_and_version(models)]
    for change in (
        lambda: place(tmp_path / "scale/9", 2),
        lambda: place(tmp_path / "scale/10", 3),
        lambda: shutil.rmtree(tmp_path / "scale/10"),
    ):
        change()
        clock.now_s += RESCAN_S
        seen.append(factor_and_version(models))

    assert seen == [None, (2, 9), (3, 10), (2, 9)]


def test_the_earlier_folder_wins_between_equal_versions(tmp_path, place):
    place(tmp_path / "own/scale/1", 3)
    place(tmp_path / "shipped/scale/1", 2)

    assert factor_and_version(LocalModels([tmp_path / "own", tmp_path / "shipped"])) == (3, 1)


def test_a_damaged_version_is_skipped(tmp_path, place):
    place(tmp_path / "scale/1", 2)
    place(tmp_path / "scale/2", 3)
    (tmp_path / "scale/2/model.onnx").write_bytes(b"half a file")

    assert factor_and_version(LocalModels([tmp_path])) == (2, 1)


def test_an_exported_keras_network_gives_its_own_outputs(tmp_path):
    import keras

    from buddyline.inference.export import export_network

    network = keras.Sequential(
        [keras.Input((3,)), keras.layers.Dense(2), keras.layers.Dropout(0.5)]
    )
    rows = np.random.default_rng(0).normal(size=(5, 3)).astype(np.float32)

    export_network(network, tmp_path / "dense/1", {"x": rows[:2]}, ["y"])
    (answer,) = LocalModels([tmp_path]).answer([Request("dense", {"x": rows})])

    np.testing.assert_allclose(answer.outputs["y"], network(rows), atol=1e-5)


def test_a_network_that_fails_its_check_leaves_no_version(tmp_path):
    from buddyline.inference.export import export_function

    example = {"x": np.zeros((2, 3))}
    with pytest.raises(BuddylineError, match="nothing was written"):
        export_function(lambda x: {"y": x / x}, tmp_path / "nan/1", example, {"x": (None, 3)})

    assert not any((tmp_path / "nan").iterdir())


@pytest.mark.parametrize("classes", [2, 3])
def test_a_classifier_keeps_its_probabilities_and_needs_no_server(tmp_path, classes):
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    from buddyline.inference.export_sklearn import export_classifier

    labels = np.arange(60) % classes
    rows = np.random.default_rng(0).normal(size=(60, 4)) + labels[:, None] / 2
    classifier = LinearDiscriminantAnalysis().fit(rows, labels)

    export_classifier(classifier, tmp_path / "lda/1", rows)
    (answer,) = ServedModels("", [tmp_path]).answer([Request("lda", {"features": rows})])

    wanted = classifier.predict_proba(rows)
    np.testing.assert_allclose(answer.outputs["probabilities"], wanted, atol=1e-4)
