import subprocess
import sys
from pkgutil import resolve_name

import pytest

import buddyline

RELEASED = {
    "client.operator": "Operator",
    "client.publish": "AsyncPublisher FrameRefused Publisher open_channel",
    "client.replay": "replay",
    "client.subscribe": "subscribe subscribe_rows",
    "dsp.dynamics": "billauer_peaks dynamic_features",
    "errors": "BuddylineError",
    "evaluation.capture": "Capture",
    "evaluation.labelled": "load_labelled",
    "evaluation.scores": "errors match_events",
    "evaluation.splits": "person_folds",
    "evaluation.table": "Table",
    "evaluation.task": "Job Task",
    "inference.export": "export_function export_network",
    "inference.export_sklearn": "export_classifier",
    "offline.pipeline": "Pipeline",
    "offline.recordings": "analyze_messages analyze_tables",
    "readers": "ReadOptions Recording Track read_recording",
    "readers.recording": "Segment",
    "settings": "Settings load_settings",
    "simulator": "SimulatedWearer",
    "simulator.situation": "Scenario",
    "stage.interface": "Stage Tick",
    "stage.requests": "Answer Asking Request",
    "stage.service": "Service",
    "stage.step": "Samples Step",
    "stage.streams": "StreamMessage register_stream",
    "stage.wearer": "describe_wearer",
    "store.records": "WearerRecord",
    "store.registry": "Registry",
}
"""Where release 0.1.0 had its public names, the types that they take, and what its manual shows."""


@pytest.mark.parametrize("name", buddyline.__all__)
def test_every_public_name_is_there_and_documented(name):
    assert getattr(buddyline, name).__doc__


@pytest.mark.parametrize("module", RELEASED)
def test_what_was_released_is_still_in_its_old_place(module):
    found = resolve_name(f"buddyline.{module}")

    assert [name for name in RELEASED[module].split() if not hasattr(found, name)] == []


def test_a_recording_still_takes_segments_under_their_released_name():
    from buddyline.readers.recording import Segment

    recording = buddyline.Recording([], segments=[Segment(1, 2, "rest")])
    recording.shift(3)

    assert recording.segments == [Segment(4, 5, "rest")]


def test_help_imports_nothing_heavy():
    code = "import sys, buddyline.cli as cli; cli.build_app(); print(*sys.modules)"

    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()

    assert "buddyline.cli.up" in loaded
    assert not {"numpy", "kafka", "grpc", "redis", "pydantic", "google.protobuf"} & set(loaded)
