import numpy as np
import pytest
from buddyline.services.motion.activity_features import MOVES
from buddyline.services.motion.posture import Posture, follow
from buddyline.services.motion.training import augment
from rigs.motion_signals import (
    acceleration,
    motion_tables,
    no_answer,
    steps,
    still,
    tilted,
    times,
    values,
)

from buddyline.evaluation.motion_sets import load_dsads, load_hapt
from buddyline.inference import LocalModels
from buddyline.stage.service import shipped_model_folders

POSTURES = ("lying", "sitting", "standing", "walking")


@pytest.fixture(scope="module")
def routine(data):
    """Stands, sits at 25 s, stands at 45 s, lies down twice, then walks."""
    trial = load_hapt(data("hapt"))[0]
    return trial.changed(lambda samples: samples[: 200 * 50])


def share_right(trial, rows):
    truth = trial.labels_at(np.array(values(rows, "time_s")) - 0.5)
    return (np.array(values(rows, "activity")) == truth)[np.isin(truth, POSTURES)].mean()


def changes(tables):
    return [(e["kind"], e["time_s"]) for e in tables["motion_events"] if e["time_s"] < 140]


@pytest.mark.parametrize("rate_hz", [20, 50, 200])
def test_postures_and_changes_are_found_at_any_rate_and_mounting(routine, rate_hz):
    mount = augment.any_rotation(np.random.default_rng(rate_hz))
    samples = augment.resampled(routine.first_sensor @ mount, 50, rate_hz).clip(-2, 2)

    tables = motion_tables([acceleration(samples, rate_hz=rate_hz)], placement="waist")

    assert share_right(routine, tables["motion"]) > 0.95
    assert changes(tables) == [
        ("stand_to_sit", pytest.approx(26.5, abs=2)),
        ("sit_to_stand", pytest.approx(45.5, abs=2)),
    ]


def test_postures_are_found_on_a_rolling_deck(routine):
    samples = augment.on_rolling_deck(routine.first_sensor, 50, np.random.default_rng(0))

    assert share_right(routine, motion_tables(samples, "seafarer")["motion"]) > 0.9


def test_later_signal_changes_nothing_more_than_two_seconds_before_it(routine):
    whole = motion_tables(routine.first_sensor[: 60 * 50])["motion"]
    cut = motion_tables(routine.first_sensor[: 27 * 50])["motion"]

    assert cut[:25] == whole[:25]


@pytest.mark.parametrize("method", ["tree", "tree_vote"])
def test_the_seafarer_papers_methods_tell_lying_from_walking(routine, method):
    rows = motion_tables(routine.first_sensor, methods={"activity": method})["motion"]

    assert set(values(rows, "activity", 78, 88)) == {"lying"}
    assert set(values(rows, "activity", 170, 182)) == {"walking"}


def test_running_is_told_from_walking(data):
    trial = next(t for t in load_dsads(data("dsads")) if t.name == "p1_running")

    rows = motion_tables([acceleration(trial.sensors["torso"][:, :3], rate_hz=25)])["motion"]

    assert set(values(rows, "activity", 8, 36)) == {"running"}
    assert set(values(rows, "exertion", 8, 36)) == {"vigorous"}


@pytest.mark.parametrize("per_min", [90, 120])
def test_cadence_counts_steps(per_min):
    rows = motion_tables(steps(20, per_min))["motion"]

    assert values(rows, "cadence_per_min", 8, 16) == pytest.approx([per_min] * 9, abs=2)


def test_a_walk_goes_on_beside_a_gap():
    samples = steps(30)
    samples[15 * 50 : 17 * 50] = np.nan

    rows = motion_tables(samples)["motion"]

    assert values(rows, "reason", 16, 17) == ["gap", "gap"]
    assert values(rows, "activity", 13, 20) == [*["walking"] * 3, None, None, *["walking"] * 3]


def test_sedentary_time_adds_up_and_a_walk_ends_the_bout():
    down = tilted(times(3) * 30)
    up = tilted(90 - times(3) * 30)

    rows = motion_tables(np.vstack([steps(15), down, still(30, 90), up, steps(15)]))["motion"]

    assert values(rows, "sedentary_s", 45, 45) == [pytest.approx(28, abs=3)]
    assert rows[-1]["sedentary_s"] == 0
    assert rows[-1]["sedentary_total_s"] == pytest.approx(33, abs=4)


def test_upright_is_marked_as_assumed_until_the_wearer_walks():
    rows = motion_tables(np.vstack([still(15), steps(15)]))["motion"]

    assert (rows[10]["upright_assumed"], rows[-1]["upright_assumed"]) == (True, False)


def test_a_patient_who_has_not_been_up_gets_no_posture():
    rows = motion_tables(still(20, 90), "patient")["motion"]

    assert {(r["reason"], r["activity"], r.get("posture")) for r in rows} == {
        ("upright_unknown", "resting", None)
    }


def test_without_gravity_posture_and_falls_are_absent_and_movement_is_not():
    rows = motion_tables(steps(20) - [0, 0, 1])["motion"][3:]

    assert {(r["reason"], r["falls_watched"], r.get("posture")) for r in rows} == {
        ("no_gravity", False, None)
    }
    assert {row["activity"] for row in rows} == {"active"}


def test_a_wrist_alone_gives_no_posture():
    rows = motion_tables(steps(10), placement="wrist")["motion"]

    assert {(row["reason"], row["activity"]) for row in rows} == {("no_trunk_sensor", "active")}


def test_a_sensor_that_reads_zero_is_not_called_still():
    rows = motion_tables(np.vstack([still(10), np.zeros((500, 3))]))["motion"]

    assert set(values(rows, "still_s", 12)) == set(values(rows, "activity", 12)) == {None}


def test_without_its_model_the_stage_says_so_and_still_finds_walking():
    rows = motion_tables(np.vstack([steps(15), still(15)]), answer=no_answer)["motion"]

    assert all(row["degraded"] for row in rows)
    assert (rows[10]["activity"], rows[25]["reason"]) == ("walking", "no_model")


@pytest.mark.parametrize(("lean_deg", "events"), [(3, []), (30, ["stand_to_sit"])])
def test_nobody_sits_down_without_leaning(lean_deg, events):
    bow = tilted(lean_deg * np.sin(np.pi * times(8) / 8) ** 4).astype(np.float32)
    window = np.ascontiguousarray(bow[::2])
    sitting_down = np.eye(len(MOVES), dtype=np.float32)[MOVES.index("stand_to_sit")]
    state = Posture()
    state.set_up((0.0, 0.0, 1.0))

    seen = [follow(state, window, sitting_down).event for _ in range(2)]

    assert list(filter(None, seen)) == events


def test_the_model_of_non_commercial_data_is_asked_only_by_choice(routine):
    models = LocalModels(shipped_model_folders())

    def asked(**options):
        names = set()

        def answer(requests):
            names.update(request.model for request in requests)
            return models.answer(requests)

        rows = motion_tables(routine.first_sensor, answer=answer, **options)["motion"]
        assert share_right(routine, rows) > 0.95
        return names

    assert asked() == asked(methods={"activity": "trained"}) == {"activity"}
    assert asked(methods={"activity": "hapt"}) == {"activity_hapt"}
