import numpy as np
import pytest
from buddyline.services.motion import SERVICE
from buddyline.services.motion.alternatives.thesis import fourteen_features
from buddyline.services.motion.stroke_features import own_axes
from buddyline.services.motion.training import augment
from rigs.motion_signals import acceleration, motion_tables, still, tilted, times, values

from buddyline.evaluation.motion_sets import load_swim_brunner
from buddyline.readers.recording import Track
from buddyline.v1.frames_pb2 import KIND_BREATHING


@pytest.fixture(scope="module")
def lengths(data):
    """Twenty seconds from the longest stretch of each stroke."""
    found = {}
    stretches = [(s, t) for t in load_swim_brunner(data("swim-brunner")) for s in t.stretches]
    for stretch, trial in sorted(stretches, key=lambda pair: pair[0].end_s - pair[0].start_s):
        found[stretch.label] = trial.first_sensor[int(stretch.start_s * 30) + 150 :][:600]
    return {
        name: found[name] for name in ("front_crawl", "breaststroke", "backstroke", "butterfly")
    }


def strokes_in(samples, **options):
    rows = motion_tables([acceleration(samples, rate_hz=30)], "swimmer", "wrist", **options)
    return values(rows["motion"], "stroke", 6, 17)


def body_roll(seconds, per_min):
    phase = 2 * np.pi * per_min / 60 * times(seconds)
    return tilted(90 + 40 * np.sin(phase), 1 + 0.3 * np.sin(4 * phase))


@pytest.mark.parametrize("method", SERVICE.methods["stroke"])
def test_every_method_names_the_four_strokes(lengths, method):
    for name, samples in lengths.items():
        found = strokes_in(samples, methods={"stroke": method})

        assert max(found, key=found.count) == name


def test_the_other_wrist_and_a_range_of_2_g_give_the_same_strokes(lengths):
    mirror = augment.any_rotation(np.random.default_rng(0)) * [-1, 1, 1]

    for name, samples in lengths.items():
        assert set(strokes_in((samples @ mirror).clip(-2, 2))) == {name}


def test_own_axes_undo_any_rotation_or_mirror():
    rng = np.random.default_rng(0)
    samples = (rng.gamma(2, 0.3, (200, 3)) * [1, 2, 0.5]).astype(np.float32)
    mirror = (augment.any_rotation(rng) * [1, -1, 1]).astype(np.float32)

    assert own_axes(samples @ mirror) == pytest.approx(own_axes(samples), abs=1e-4)


def test_the_thesis_has_fourteen_features_for_each_axis():
    samples = np.zeros((200, 3), np.float32)
    samples[:, 2] = 1 + 0.5 * np.sin(2 * np.pi * np.arange(200) / 25)

    features = fourteen_features(samples).reshape(14, 3)

    data_range, _, mean, maximum, kurtosis, skew, _, spread = features[:8, 0]
    assert [data_range, mean, maximum, kurtosis, skew, spread] == pytest.approx(
        [0.5, 1, 1.5, -1.5, 0, 0.354], abs=0.01
    )


def test_a_chest_sensor_gives_stroke_and_breath_rates_but_names_no_stroke():
    belt = Track(KIND_BREATHING, np.sin(2 * np.pi * 24 / 60 * times(30)), 50)

    row = motion_tables([acceleration(body_roll(30, 36)), belt], "swimmer")["motion"][24]

    assert (row["activity"], row["stroke_reason"], row["degraded"]) == (
        "swimming",
        "no_model",
        False,
    )
    assert row["stroke_rate_per_min"] == pytest.approx(36, abs=1)
    assert row["swim_breath_rate_per_min"] == pytest.approx(24, abs=1)


def test_a_swimmer_who_stops_is_timed():
    row = motion_tables(np.vstack([body_roll(20, 36), still(20, 90)]), "swimmer")["motion"][34]

    assert row["since_swimming_s"] == pytest.approx(15, abs=2)
    assert row["still_s"] == pytest.approx(15, abs=2)
    assert (row["reason"], row["falls_watched"]) == ("in_water", False)
