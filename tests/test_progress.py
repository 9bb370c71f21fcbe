import time

import numpy as np
import pytest

from buddyline import progress
from buddyline.evaluation.splits import person_folds
from buddyline.offline import stamp_recording
from buddyline.readers import Recording, Track
from buddyline.v1.frames_pb2 import KIND_EDA


@pytest.fixture
def wait_for(monkeypatch, capsys):
    monkeypatch.setattr(progress, "EVERY_S", 0.005)

    def wait_for(text):
        shown = ""
        deadline = time.monotonic() + 20
        while text not in shown and time.monotonic() < deadline:
            time.sleep(0.005)
            shown += capsys.readouterr().err
        assert text in shown

    return wait_for


def test_work_at_any_depth_is_shown_and_so_is_work_that_tells_nothing(wait_for):
    frames = stamp_recording(Recording([Track(KIND_EDA, np.ones(400), 4)]), frame_s=50)

    with progress.showing("train\x1b"):
        for _ in person_folds(["ann", "bo"]):
            next(frames)
            wait_for("% analysed")
        wait_for("train?: 50% analysed (0:")
        frames.close()
        wait_for("working")
        for _ in person_folds(["ann", "bo"]):
            wait_for(" of 2 (")


def test_quiet_and_short_work_print_nothing(monkeypatch, capsys):
    with progress.showing("short"):
        pass
    monkeypatch.setattr(progress, "EVERY_S", 0.001)
    with progress.showing("quiet", quiet=True):
        time.sleep(0.02)

    assert capsys.readouterr().err == ""
