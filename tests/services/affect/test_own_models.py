from dataclasses import replace

import numpy as np
import pytest
from buddyline.services.affect.training import teaching
from buddyline.services.affect.training.examples import fingerprint
from buddyline.services.affect.training.graph import Model
from buddyline.services.affect.training.network import ShallowNetwork
from buddyline.services.affect.training.recipes import RECIPES
from rigs.affect_people import heart, intervals_ms, write_labelled
from typer.testing import CliRunner

from buddyline.cli import build_app
from buddyline.errors import BuddylineError
from buddyline.evaluation.task import Job
from buddyline.inference import LocalModels
from buddyline.inference.folders import find_versions
from buddyline.offline import Pipeline, stamp_recording
from buddyline.readers import read_recording
from buddyline.readers.recording import Recording
from buddyline.stage.service import shipped_model_folders
from buddyline.stage.wearer import describe_wearer
from buddyline.store.own_models import personal_models, withdraw
from buddyline.store.records import WearerRecord
from buddyline.tables.rows import rows_in

ORDER = np.random.default_rng(1).permutation(24) % 2
STRESS = np.array(["rest", "stress"])[ORDER]
MOODS = np.array(["unpleasant", "pleasant"])[ORDER]


@pytest.fixture
def models(tmp_path, monkeypatch):
    monkeypatch.setenv("BUDDYLINE_HOME", str(tmp_path / "home"))
    return tmp_path / "home" / "models"


def buddyline(*words):
    result = CliRunner().invoke(build_app(words[0]), list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def contrary_wearer(folder, wearer_id="anna"):
    """Her heart slows under stress, which the shared model gets wrong."""
    write_labelled(folder / wearer_id, STRESS, 85 - 20 * ORDER)
    return "train", "stress", "--data", folder, "--wearer", wearer_id


def test_fine_tuning_changes_only_the_last_layer(tmp_path, models):
    output = buddyline(*contrary_wearer(tmp_path / "data"))

    tuned = Model.load(models / "personal.stress.anna" / "1")
    shared = Model.load(find_versions(shipped_model_folders(), "stress")[0].path)
    head = {name: shared.constant(name) for name in ("head_weights", "head_bias")}
    assert tuned.proto != shared.proto == tuned.replaced(**head).proto
    assert "buddyline model use anna" in output


def test_a_personal_model_is_served_and_rolled_back_without_a_restart(tmp_path, models):
    wearer = describe_wearer()
    clock = iter(range(0, 10**9, 10))
    wearer.models["stress"] = "personal.stress.anna"
    served = LocalModels([models, *shipped_model_folders()], clock=lambda: next(clock))
    pipeline = Pipeline(["affect"], answer=served.answer)
    frames = stamp_recording(Recording([heart([70] * 600)]), wearer, frame_s=180)

    def model_in_use():
        rows = [r for m in pipeline.push(next(frames)) for n, r in rows_in(m) if n == "affect"]
        return rows[-1]["model"]

    before = model_in_use()
    buddyline(*contrary_wearer(tmp_path / "data"))
    tuned = model_in_use()
    buddyline("model", "rollback", "stress", "--wearer", "anna")

    assert (before, tuned, model_in_use()) == ("stress", "personal.stress.anna", "stress")


def test_a_model_that_is_no_better_is_refused_and_a_withdrawn_number_is_not_reused(
    tmp_path, models
):
    command = contrary_wearer(tmp_path / "data")
    buddyline(*command)

    with pytest.raises(BuddylineError, match="no better on anna's later time"):
        buddyline(*command)
    withdraw(models, "personal.stress.anna")
    assert personal_models(models, "anna") == {}
    assert personal_models(models, "anna", withdrawn=True) == {"stress": "personal.stress.anna"}
    buddyline(*command)

    assert "personal.stress.anna: 2 (own)\n" in buddyline("model", "list")


def test_the_shipped_models_own_people_are_told_and_yours_can_be_installed_anyway(
    tmp_path, models, monkeypatch, data
):
    for seed in range(3):
        write_labelled(tmp_path / f"p{seed}", STRESS[:16], 65 + 25 * ORDER[:16], 40, seed)
    shipped = Model.load(find_versions(shipped_model_folders(), "stress")[0].path)
    recipe = replace(RECIPES["stress"], fit=lambda *_: shipped)  # So it is never better.
    examples = teaching.own_examples(recipe, Job(models, user_data=tmp_path))
    known = fingerprint(read_recording(data("stress-predict") / "S02" / "EDA.csv"))
    monkeypatch.setitem(RECIPES, "stress", recipe)
    command = "train", "stress", "--data", tmp_path

    for seen, caveat in (
        ([], "If any of your people come from there"),
        (["p0"], "trained on 1 of these people .* scored on the others"),
        (["p0", "p1", "p2"], "trained on these very recordings"),
    ):
        own = replace(examples, fingerprints=np.where(np.isin(examples.people, seen), known, ""))
        monkeypatch.setattr(teaching, "own_examples", lambda *_, own=own: own)
        with pytest.raises(BuddylineError, match=f"(?s)add --force.*{caveat}"):
            buddyline(*command)
    assert not find_versions([models], "stress")
    buddyline(*command, "--force")

    assert find_versions([models], "stress")
    with pytest.raises(BuddylineError, match="Leave out --force"):
        buddyline("train", "stress", "--force")


def test_a_model_that_fits_only_the_earlier_time_is_refused(tmp_path, models):
    reacts = np.where(np.arange(len(ORDER)) < 15, -20, 20)
    write_labelled(tmp_path / "anna", STRESS, 75 + reacts * (ORDER - 0.5))

    with pytest.raises(BuddylineError, match="nothing was written"):
        buddyline("train", "stress", "--data", tmp_path, "--wearer", "anna")
    assert personal_models(models, "anna", withdrawn=True) == {}


@pytest.mark.parametrize("effect_bpm", [20, 0])
def test_pleasantness_is_learnt_from_users_labels_only_if_they_mean_something(
    tmp_path, models, effect_bpm
):
    for seed in range(4):
        write_labelled(tmp_path / "data" / f"p{seed}", MOODS, 85 - effect_bpm * ORDER, seed=seed)
    command = "train", "pleasantness", "--data", tmp_path / "data"

    if not effect_bpm:
        with pytest.raises(BuddylineError, match="does not beat chance on unseen people"):
            buddyline(*command)
        assert not find_versions([models], "pleasantness")
        return
    buddyline(*command)
    pipeline = Pipeline(["affect"], model_folders=[models])
    frames = stamp_recording(Recording([heart(np.repeat([75, 85, 65], [180, 60, 60]))]))
    rows = [r for f in frames for m in pipeline.push(f) for n, r in rows_in(m) if n == "affect"]
    assert (rows[23]["pleasantness"], rows[29]["pleasantness"]) == ("unpleasant", "pleasant")


def test_one_wearer_can_teach_an_output_that_has_no_shared_model(tmp_path, models):
    order = np.random.default_rng(0).permutation(30) % 3
    labels = np.array(["sadness", "happiness", "anger"])[order]
    write_labelled(tmp_path / "data" / "anna", labels, 60 + 15 * order)

    buddyline("train", "emotion", "--data", tmp_path / "data", "--wearer", "anna")

    assert personal_models(models, "anna") == {"emotion": "personal.emotion.anna"}


def test_a_chest_straps_wearer_can_teach_the_workload_that_the_shared_model_withholds(
    tmp_path, models
):
    order = np.arange(40) % 2
    write_labelled(tmp_path / "data" / "anna", np.array(["rest", "load"])[order], 65 + 15 * order)

    buddyline("train", "workload", "--data", tmp_path / "data", "--wearer", "anna")

    assert personal_models(models, "anna") == {"workload": "personal.workload.anna"}


@pytest.mark.parametrize(
    ("labels", "options", "cause"),
    [
        (STRESS[:4], (), "3 people or more"),
        (["rest", "rest", "rest", "stress"], ("--wearer", "anna"), "too few labels"),
        (["busy"] * 4, ("--wearer", "anna"), "one of the labels rest, stress"),
        (STRESS[:4], ("--wearer", "../anna"), "cannot be a wearer id"),
    ],
)
def test_unusable_labels_are_refused_with_the_cause(tmp_path, models, labels, options, cause):
    write_labelled(tmp_path / "data" / "anna", labels, [70] * 4)

    with pytest.raises(BuddylineError, match=cause):
        buddyline("train", "stress", "--data", tmp_path / "data", *options)


def test_nothing_is_trained_for_use_on_the_non_commercial_set_and_shipped_models_stay(models):
    with pytest.raises(BuddylineError, match="Give --data"):
        buddyline("train", "pad")
    with pytest.raises(BuddylineError, match="no version of stress to roll back"):
        buddyline("model", "rollback", "stress")


def test_frozen_units_keep_their_weights_while_the_rest_learn():
    inputs = np.random.default_rng(0).normal(size=(100, 4)).astype(np.float32)
    network = ShallowNetwork.new(np.arange(4)[None], 6, 2, "Relu", 0)
    before = network.weights.copy()

    network.learn(inputs, np.eye(2)[(inputs[:, :1] > 0) * 1], epochs=2, seed=0, frozen_units=2)

    assert (network.weights == before).all(axis=0).tolist() == [True] * 2 + [False] * 4


def test_a_running_stack_serves_a_personal_model_until_it_is_rolled_back(stack, tmp_path):
    wearer_id = stack.new_id("tuned")
    stack.registry.add_wearer(WearerRecord(wearer_id))
    np.savetxt(tmp_path / "shift.txt", intervals_ms([70] * 150), "%.1f")

    stack.run(*contrary_wearer(tmp_path / "data", wearer_id))
    stack.run("replay", tmp_path / "shift.txt", "--wearer", wearer_id, "--speed", 100)
    row = stack.rows_until("affect", wearer_id, lambda row: "model" in row)[-1]
    stack.run("model", "rollback", "stress", "--wearer", wearer_id)

    assert (row["model"], row["model_version"]) == (f"personal.stress.{wearer_id}", 1)
    assert stack.registry.wearer(wearer_id).models == {}
