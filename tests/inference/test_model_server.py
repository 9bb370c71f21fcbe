import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import grpc
import numpy as np
import pytest
import tensorflow as tf
from tensorflow.core.protobuf import saved_model_pb2
from tensorflow_serving.apis import (
    get_model_metadata_pb2,
    get_model_status_pb2,
    model_service_pb2_grpc,
    predict_pb2,
    prediction_service_pb2_grpc,
)

from buddyline.errors import BuddylineError
from buddyline.inference import ServedModels
from buddyline.inference.saved_files import WARMUP_FILE
from buddyline.inference.server.api import start_server
from buddyline.inference.server.on_onnx import OnnxNetwork
from buddyline.inference.server.on_tensorflow import TensorFlowNetwork
from buddyline.inference.server.shelf import ModelShelf
from buddyline.stack.containers.models import try_version
from buddyline.stage.requests import Request

RELEASED = Path(__file__).with_name("released_models")
ROW = np.ones((1, 3), np.float32)
State = get_model_status_pb2.ModelVersionStatus


class Running:
    """A server in this process, with the official client."""

    def __init__(self, folder, runtime):
        self.runtime = runtime
        self.shelf = ModelShelf([folder], runtime.load)
        self.server, self.port = start_server(self.shelf, 0)
        self.address = f"127.0.0.1:{self.port}"
        self.channel = grpc.insecure_channel(self.address)
        self.prediction = prediction_service_pb2_grpc.PredictionServiceStub(self.channel)

    def predict(self, inputs, name="scale", **spec):
        tensors = {key: tf.make_tensor_proto(array) for key, array in inputs.items()}
        request = predict_pb2.PredictRequest(model_spec={"name": name, **spec}, inputs=tensors)
        return self.prediction.Predict(request, timeout=30)

    def states(self):
        request = get_model_status_pb2.GetModelStatusRequest(model_spec={"name": "scale"})
        response = model_service_pb2_grpc.ModelServiceStub(self.channel).GetModelStatus(request, 30)
        return {status.version: status.state for status in response.model_version_status}


@pytest.fixture(params=[OnnxNetwork, TensorFlowNetwork])
def running(request, tmp_path, place):
    place(tmp_path / "scale/1", 2)
    running = Running(tmp_path, request.param)
    yield running
    running.channel.close()
    running.server.stop(None).wait()


def factor_and_version(models, name="scale"):
    (answer,) = models.answer([Request(name, {"x": ROW})])
    return answer and (answer.outputs["y"][0, 0], answer.version)


def eventually(look, wanted):
    give_up_s = time.monotonic() + 60
    while (seen := look()) != wanted and time.monotonic() < give_up_s:
        time.sleep(0.1)
    assert seen == wanted


def test_the_official_client_gets_predictions_status_and_signatures(running, tmp_path):
    response = running.predict({"x": ROW}, version={"value": 1})
    metadata = running.prediction.GetModelMetadata(
        get_model_metadata_pb2.GetModelMetadataRequest(
            model_spec={"name": "scale"}, metadata_field=["signature_def"]
        )
    )
    signatures = get_model_metadata_pb2.SignatureDefMap()
    assert metadata.metadata["signature_def"].Unpack(signatures)
    saved = saved_model_pb2.SavedModel.FromString(
        (tmp_path / "scale/1/saved_model.pb").read_bytes()
    )

    assert tf.make_ndarray(response.outputs["y"]).tolist() == [[2, 2, 2]]
    assert response.model_spec.version.value == 1
    assert running.states() == {1: State.AVAILABLE}
    assert list(signatures.signature_def["serving_default"].inputs) == ["x"]
    assert dict(signatures.signature_def) == dict(saved.meta_graphs[0].signature_def)


@pytest.mark.parametrize(
    ("listed", "doubled"), [([1, 2, 3], [2, 4, 6]), ([1, 2], [2, 4, 4]), ([], [0, 0, 0])]
)
def test_listed_values_are_filled_up_as_tensorflow_does(running, listed, doubled):
    request = predict_pb2.PredictRequest(model_spec={"name": "scale"}, output_filter=["y"])
    request.inputs["x"].CopyFrom(tf.make_tensor_proto(listed, tf.float32, (1, 3)))

    response = running.prediction.Predict(request, timeout=30)

    assert tf.make_ndarray(response.outputs["y"]).tolist() == [doubled]


@pytest.mark.parametrize(
    ("inputs", "spec", "code"),
    [
        ({"x": ROW}, {"name": "absent"}, "NOT_FOUND"),
        ({"x": ROW}, {"version": {"value": 7}}, "NOT_FOUND"),
        ({"x": ROW}, {"name": ""}, "INVALID_ARGUMENT"),
        ({"x": ROW}, {"signature_name": "other"}, "INVALID_ARGUMENT"),
        ({"x": ROW}, {"version_label": "stable"}, "INVALID_ARGUMENT"),
        ({"x": np.ones((1, 4), np.float32)}, {}, "INVALID_ARGUMENT"),
        ({"x": [["a", "b", "c"]]}, {}, "INVALID_ARGUMENT"),
        ({"z": ROW}, {}, "INVALID_ARGUMENT"),
        ({"x": ROW[0]}, {}, "INVALID_ARGUMENT"),
        ({"x": ROW.astype(np.float64)}, {}, "INVALID_ARGUMENT"),
    ],
)
def test_bad_calls_get_tensorflow_servings_codes(running, inputs, spec, code):
    with pytest.raises(grpc.RpcError) as refusal:
        running.predict(inputs, **spec)

    assert refusal.value.code().name == code
    assert running.predict({"x": ROW}).outputs


@pytest.mark.parametrize("file", ["saved_model.pb", WARMUP_FILE, "variables/variables.index"])
def test_a_damaged_version_is_reported_while_the_last_good_one_serves(
    running, tmp_path, place, file
):
    place(tmp_path / "scale/2", 3)
    damaged = tmp_path / "scale/2" / file
    os.truncate(damaged, damaged.stat().st_size // 2)

    running.shelf.refresh()
    mirrored = ModelShelf([tmp_path], try_version)
    mirrored.refresh()

    assert running.states() == {2: State.END, 1: State.AVAILABLE}
    assert running.predict({"x": ROW}).model_spec.version.value == 1
    assert mirrored.get("scale").version.number == 1


def test_a_saved_model_without_a_twin_needs_tensorflow(running, tmp_path, place, caplog):
    place(tmp_path / "scale/2", 3)
    (tmp_path / "scale/2/model.onnx").unlink()

    running.shelf.refresh()

    try_version(tmp_path / "scale/2")  # The containers' TensorFlow Serving is offered it.
    if running.runtime is OnnxNetwork:
        assert running.states() == {2: State.END, 1: State.AVAILABLE}
        assert "pip install '.[tensorflow]'" in caplog.text
    else:
        assert running.states() == {2: State.AVAILABLE}


def test_tensorflow_also_takes_and_gives_text(tmp_path):
    shout = tf.function(lambda x: {"y": x + "!"}).get_concrete_function(
        tf.TensorSpec(None, tf.string, "x")
    )
    tf.saved_model.save(tf.Module(), str(tmp_path / "shout/1"), signatures=shout)
    running = Running(tmp_path, TensorFlowNetwork)

    with running.channel:
        answers = [running.predict({"x": text}, "shout").outputs["y"] for text in ("a", ["b"])]
    running.server.stop(None).wait()

    assert [tf.make_ndarray(answer).tolist() for answer in answers] == [b"a!", [b"b!"]]


def test_a_second_server_on_the_port_is_refused(running):
    with pytest.raises(BuddylineError, match="cannot listen"):
        start_server(running.shelf, running.port)


def test_an_unknown_model_is_no_outage(running):
    with closing(ServedModels(running.address, [], 30)) as models:
        assert factor_and_version(models, "absent") is None
        assert factor_and_version(models) == (2, 1)


def test_the_client_goes_on_while_the_server_is_down_and_recovers(running):
    with closing(ServedModels(running.address, [], 30)) as models:
        assert factor_and_version(models) == (2, 1)
        running.server.stop(None).wait()
        assert factor_and_version(models) is None

        running.server, _ = start_server(running.shelf, running.port)
        eventually(lambda: factor_and_version(models), (2, 1))


def test_a_late_server_costs_one_deadline_and_is_then_left_alone(running, monkeypatch, clock):
    thaw = threading.Event()
    calls = []
    get = running.shelf.get

    def frozen(name):
        calls.append(name)
        thaw.wait(60)
        return get(name)

    monkeypatch.setattr(running.shelf, "get", frozen)
    with closing(ServedModels(running.address, [], 0.3, clock=clock)) as models:
        answers = [factor_and_version(models) for _ in range(20)]
        thaw.set()
        assert answers == [None] * 20
        assert len(calls) <= 2  # The batch that was late, and one probe.

        def later():
            clock.now_s += 1
            return factor_and_version(models)

        eventually(later, (2, 1))


@contextmanager
def served_by_a_process(module, *folders):
    """A client of the server's own process, and the file of that process's log."""
    command = [sys.executable, "-m", module, "--port", "0", *folders]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as server:
        try:
            with closing(ServedModels(server.stdout.readline().split()[-1], [], 30)) as models:
                yield models, server.stderr
        finally:
            server.send_signal(signal.SIGTERM)
            server.communicate()
    assert server.returncode == 0


@pytest.fixture
def light_install(tmp_path, monkeypatch):
    (tmp_path / "tensorflow.py").write_text("raise ModuleNotFoundError('no tensorflow')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))


@pytest.mark.parametrize("runtime", ["SavedModels", "ONNX twins"])
def test_a_network_from_the_release_is_served_by_the_releases_command(request, runtime):
    if runtime == "ONNX twins":
        request.getfixturevalue("light_install")
    known = json.loads((RELEASED / "answers.json").read_text())

    with served_by_a_process("buddyline.stack.model_server", RELEASED) as (models, log):
        (answer,) = models.answer([Request("shiver", {"window": np.array(known["window"])})])
        assert runtime in next(line for line in log if "Running the" in line)

    assert (answer.version, answer.outputs.keys()) == (2, known["outputs"].keys())
    for name, values in known["outputs"].items():
        np.testing.assert_allclose(answer.outputs[name], values, atol=1e-5)


@pytest.mark.usefixtures("light_install")
def test_the_process_picks_up_versions_and_names_without_a_restart(tmp_path, place):
    place(tmp_path / "shipped/scale/1", 2)
    folders = [tmp_path / "own", tmp_path / "shipped"]

    with served_by_a_process("buddyline.inference.server", *folders) as (models, _):
        assert factor_and_version(models) == (2, 1)
        place(tmp_path / "own/scale/2", 3)
        place(tmp_path / "own/fresh/5", 2)
        eventually(lambda: factor_and_version(models), (3, 2))
        eventually(lambda: factor_and_version(models, "fresh"), (2, 5))
        shutil.rmtree(tmp_path / "own")
        eventually(lambda: factor_and_version(models), (2, 1))
        eventually(lambda: factor_and_version(models, "fresh"), None)
