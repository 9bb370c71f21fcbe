import numpy as np
import pytest
from buddyline.services.motion import SERVICE
from buddyline.services.motion.training import augment
from buddyline.services.motion.training.scoring import as_labelled
from rigs.motion_signals import HZ, acceleration, motion_tables, still, tilted, times, values

from buddyline.evaluation.motion_sets import load_dsads
from buddyline.offline import Pipeline
from buddyline.offline.recordings import stamp_recording
from buddyline.readers.recording import Recording, Track
from buddyline.stage.wearer import describe_wearer
from buddyline.v1.commands_pb2 import Command
from buddyline.v1.frames_pb2 import KIND_GYROSCOPE, KIND_JOINT_ANGLE
from buddyline.v1.motion_pb2 import Motion


def limb(site, angles_deg, mount):
    gyro_dps = np.outer(-np.gradient(angles_deg) * HZ, [0, 1, 0])
    rotation = Track(KIND_GYROSCOPE, gyro_dps @ mount, HZ, site=site)
    return [acceleration(tilted(angles_deg) @ mount, site), rotation]


def joint_angles(rows, joint):
    return {row["time_s"]: row["angle_deg"] for row in rows if row["joint"] == joint}


def test_a_raised_arm_gives_its_angle_and_rate_however_the_sensor_sits():
    arm_deg = np.clip(times(12) - 4, 0, 4) * 20
    mount = augment.any_rotation(np.random.default_rng(1))
    tracks = [acceleration(still(12), "torso"), acceleration(still(12), "left_leg")]

    tables = motion_tables(tracks + limb("right_arm", arm_deg, mount), placement="body")

    angles = joint_angles(tables["body_joints"], "torso/right_arm")
    assert [angles[3], angles[6], angles[10]] == pytest.approx([0, 40, 80], abs=2)
    row = tables["motion"][5]
    rates = [row[f"{part}motion_rate_dps"] for part in ("", "upper_", "lower_")]
    assert rates == pytest.approx([20, 20, 0], abs=3)


def test_joint_angles_count_from_the_t_pose_after_calibration():
    arm_deg = np.interp(times(20), [3, 5, 12, 14], [0, 90, 90, 60])
    recording = Recording([acceleration(still(20), "torso"), *limb("left_arm", arm_deg, np.eye(3))])
    pipeline = Pipeline(["motion"])
    messages = []

    for index, frame in enumerate(stamp_recording(recording, describe_wearer("diver", "body"), 1)):
        messages += pipeline.push(frame)
        if index == 9:
            pipeline.push(Command(header=frame.header, action=Command.ACTION_CALIBRATE))

    motion = [message for message in messages if isinstance(message, Motion)]
    angles = {j.time_s: j.angle_deg for m in motion for j in m.body_joints if "arm" in j.joint}
    assert [angles[7], angles[11], angles[17]] == pytest.approx([90, 0, 30], abs=2)
    assert all(segment.calibrated for segment in motion[-1].body_segments)


def test_measured_joints_give_motion_rates_and_their_dynamics():
    knee = Track(KIND_JOINT_ANGLE, 30 * np.sin(2 * np.pi * times(45) / 4), HZ, name="left_knee")

    tables = motion_tables([knee], "diver", "body")

    assert np.mean(values(tables["motion"], "lower_motion_rate_dps", 5, 40)) == pytest.approx(
        30, abs=1
    )
    assert set(values(tables["motion"], "upper_motion_rate_dps")) == {None}
    assert set(values(tables["motion_dynamics"], "channel")) == {"motion_rate", "lower_motion_rate"}


def test_a_suit_without_a_model_says_so():
    tracks = [acceleration(still(8), site) for site in ("torso", "left_thigh")]

    rows = motion_tables(tracks, placement="body")["motion"]

    assert {(row.get("pose"), row["pose_reason"]) for row in rows} == {(None, "no_model")}


@pytest.fixture(scope="module")
def suits(data):
    wanted = ("p1_lying_on_back", "p1_rowing", "p1_sitting")
    return [as_labelled(t) for t in load_dsads(data("dsads")) if t.name in wanted]


@pytest.mark.parametrize("method", SERVICE.methods["pose"])
def test_every_method_names_poses(suits, method):
    for suit in suits:
        rows = motion_tables(suit.recording.tracks, "diver", "body", methods={"pose": method})
        found = values(rows["motion"], "pose")

        assert found.count(suit.spans[0].label) > 0.8 * len(found)
