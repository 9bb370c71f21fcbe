import numpy as np
import pytest
from buddyline.services.motion.training import poses
from buddyline.services.motion.training.takes import all_takes
from buddyline.services.motion.training.users import users_trials
from rigs.motion_signals import acceleration, motion_tables, still, tilted, times, values

from buddyline.errors import BuddylineError
from buddyline.evaluation.labelled import load_labelled
from buddyline.evaluation.task import Job

LABELS = "0,10,Arms down\n10,20,T-pose\n20,30,waving\n"


def arm(wave_hz):
    waving = tilted(120 + 30 * np.sin(2 * np.pi * wave_hz * times(10)))
    return np.vstack([still(10), still(10, 90), waving])


def record(folder, labels=LABELS, sites=("torso", "right_arm"), name="dive"):
    header = ["time_s", *(f"{site}.acc_{axis}_g" for site in sites for axis in "xyz")]
    columns = np.column_stack([times(30), *(still(30), arm(1.0))[: len(sites)]])
    np.savetxt(folder / f"{name}.csv", columns, "%.4f", ",", header=",".join(header), comments="")
    (folder / f"{name}.labels.csv").write_text(f"start,end,label\n{labels}")
    return folder


def test_poses_from_a_labelled_recording_are_found_in_another(tmp_path):
    poses.train(Job(tmp_path / "models", user_data=record(tmp_path)))
    tracks = [acceleration(still(30), "torso"), acceleration(arm(1.2), "right_arm")]

    rows = motion_tables(tracks, "diver", "body", model_folders=[tmp_path / "models"])["motion"]

    found = [set(values(rows, "pose", start_s + 5, start_s + 8)) for start_s in (0, 10, 20)]
    assert found == [{"arms_down"}, {"t-pose"}, {"waving"}]


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("0,10,rest\n", "at least one more"),
        ("0,10,rest\n10,11,brief\n", "No stretch of brief"),
        ("0,10,rest\n90,99,late\n", "No stretch of late"),
        ("0,10,rest\n10,20,../up\n", "cannot name a pose"),
    ],
)
def test_labels_that_cannot_be_learnt_are_refused(tmp_path, labels, cause):
    with pytest.raises(BuddylineError, match=cause):
        all_takes(load_labelled(record(tmp_path, labels)))


def test_recordings_of_different_suits_are_refused(tmp_path):
    record(record(tmp_path), sites=("torso", "left_arm"), name="other")

    with pytest.raises(BuddylineError, match="differ in their sensors"):
        all_takes(load_labelled(tmp_path))


def test_a_users_recording_becomes_a_trial_of_the_wanted_site(tmp_path):
    (trial,) = users_trials(record(tmp_path), ["wrist", "right_arm"], ["waving"])

    assert [stretch.label for stretch in trial.stretches] == ["waving"]
    assert trial.sensors["right_arm"][15 * 25] == pytest.approx([1, 0, 0], abs=0.02)
    with pytest.raises(BuddylineError, match="needs acceleration from one of wrist"):
        users_trials(tmp_path, ["wrist"], ["waving"])


def test_dtw_sees_through_a_change_of_speed():
    from buddyline.services.motion.training.diver import dtw_distances

    early, late = np.float32([[0, 1, 2, 3, 3, 3, 3, 3], [0, 0, 0, 1, 2, 3, 3, 3]])[..., None]

    distances = dtw_distances(early[None], np.array([late, late + 1]))

    assert distances.numpy()[0] == pytest.approx([0, 4])
