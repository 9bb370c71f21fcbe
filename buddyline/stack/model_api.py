"""TensorFlow Serving's Predict, GetModelMetadata and GetModelStatus over a `ModelShelf`."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
import numpy as np
import tensorflow as tf
from numpy.typing import NDArray
from tensorflow_serving.apis import (
    get_model_metadata_pb2,
    get_model_status_pb2,
    model_service_pb2_grpc,
    predict_pb2,
    prediction_service_pb2_grpc,
    status_pb2,
)

from buddyline.errors import BuddylineError
from buddyline.inference.saved_model import DEFAULT_SIGNATURE, InvalidInput, SavedModel
from buddyline.inference.tensors import encode_tensor
from buddyline.stack.model_shelf import ModelShelf

# A tensor may list one value for a shape of any size, so the message's size bounds nothing.
_MAX_VALUES = 2**27
_FLOAT = tf.float32.as_datatype_enum
# One for each service that calls, and some to spare, so that status calls never queue.
_THREADS = 8
_OPTIONS = (
    ("grpc.max_receive_message_length", 256 * 2**20),
    ("grpc.so_reuseport", 0),  # Or a second server would silently take half of the calls.
)


def start_server(shelf: ModelShelf, port: int) -> tuple[grpc.Server, int]:
    """Load and warm every model, and only then listen, so an open port means ready.

    Gives the server and its port, which the system chooses if `port` is 0. The API's other
    methods answer UNIMPLEMENTED.
    """
    shelf.refresh()
    server = grpc.server(ThreadPoolExecutor(_THREADS), options=_OPTIONS)
    prediction_service_pb2_grpc.add_PredictionServiceServicer_to_server(_Prediction(shelf), server)
    model_service_pb2_grpc.add_ModelServiceServicer_to_server(_Status(shelf), server)
    try:
        port = server.add_insecure_port(f"127.0.0.1:{port}")
    except RuntimeError as error:
        raise BuddylineError(
            f"The model server cannot listen on port {port}. Stop what uses it, or choose another."
        ) from error
    server.start()
    return server, port


class _Prediction(prediction_service_pb2_grpc.PredictionServiceServicer):  # type: ignore[misc]
    def __init__(self, shelf: ModelShelf) -> None:
        self._shelf = shelf

    def Predict(self, request: Any, context: grpc.ServicerContext) -> Any:
        response = predict_pb2.PredictResponse()
        model = self._find(request.model_spec, response.model_spec, context)
        signature = request.model_spec.signature_name or DEFAULT_SIGNATURE
        response.model_spec.signature_name = signature
        try:
            inputs = {name: _array(name, tensor) for name, tensor in request.inputs.items()}
            outputs = model.run(inputs, signature, request.output_filter)
        except (InvalidInput, tf.errors.InvalidArgumentError) as error:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error)[:1024])
        for name, array in outputs.items():
            _fill(response.outputs[name], array)
        return response

    def GetModelMetadata(self, request: Any, context: grpc.ServicerContext) -> Any:
        if set(request.metadata_field) != {"signature_def"}:
            context.abort(
                grpc.StatusCode.INVALID_ARGUMENT, "metadata_field must be 'signature_def'."
            )
        response = get_model_metadata_pb2.GetModelMetadataResponse()
        model = self._find(request.model_spec, response.model_spec, context)
        signatures = get_model_metadata_pb2.SignatureDefMap(signature_def=model.signatures)
        response.metadata["signature_def"].Pack(signatures)
        return response

    def _find(self, wanted: Any, found: Any, context: grpc.ServicerContext) -> SavedModel:
        """Give the model that the spec `wanted` asks for, and describe it in the spec `found`."""
        _require_name(wanted, context)
        if wanted.version_label:
            context.abort(
                grpc.StatusCode.INVALID_ARGUMENT,
                f"Unrecognized servable version label: {wanted.version_label}",
            )
        servable = self._shelf.get(wanted.name)
        version, model = (servable.version, servable.model) if servable else (None, None)
        if version is None or model is None or not _asks_for(wanted, version.number):
            which = f"Latest({wanted.name})"
            if wanted.HasField("version"):
                which = f"Specific({wanted.name}, {wanted.version.value})"
            context.abort(grpc.StatusCode.NOT_FOUND, f"Servable not found for request: {which}")
        found.name = wanted.name
        found.version.value = version.number
        return model


class _Status(model_service_pb2_grpc.ModelServiceServicer):  # type: ignore[misc]
    def __init__(self, shelf: ModelShelf) -> None:
        self._shelf = shelf

    def GetModelStatus(self, request: Any, context: grpc.ServicerContext) -> Any:
        wanted = request.model_spec
        _require_name(wanted, context)
        response = get_model_status_pb2.GetModelStatusResponse()
        statuses = response.model_version_status
        if servable := self._shelf.get(wanted.name):
            for failed, cause in servable.failures.items():
                if _asks_for(wanted, failed.number):
                    error = status_pb2.StatusProto(error_code="UNKNOWN", error_message=cause)
                    statuses.add(version=failed.number, state="END", status=error)
            if servable.version and _asks_for(wanted, servable.version.number):
                ok = status_pb2.StatusProto()
                statuses.add(version=servable.version.number, state="AVAILABLE", status=ok)
        if not statuses:
            which = (
                f"version {wanted.version.value}" if wanted.HasField("version") else "any versions"
            )
            context.abort(
                grpc.StatusCode.NOT_FOUND, f"Could not find {which} of model {wanted.name}"
            )
        return response


def _require_name(spec: Any, context: grpc.ServicerContext) -> None:
    if not spec.name:
        context.abort(grpc.StatusCode.INVALID_ARGUMENT, "Missing ModelSpec name")


def _asks_for(spec: Any, version: int) -> bool:
    return not spec.HasField("version") or bool(spec.version.value == version)


def _fill(tensor: Any, array: NDArray[Any]) -> None:
    """Here and in `_array`, floats skip TensorFlow's helpers, which copy each batch twice more."""
    if array.dtype == np.float32 and array.size > 1:
        encode_tensor(array, tensor)
    else:
        tensor.CopyFrom(tf.make_tensor_proto(array))


def _array(name: str, tensor: Any) -> NDArray[Any]:
    shape = [dim.size for dim in tensor.tensor_shape.dim]
    if min(shape, default=0) < 0 or math.prod(shape) > _MAX_VALUES:
        raise InvalidInput(f"The input {name!r} has the impossible shape {shape}.")
    try:
        if tensor.dtype == _FLOAT and (content := tensor.tensor_content):
            return np.frombuffer(content, np.float32).reshape(shape)
        array: NDArray[Any] = tf.make_ndarray(tensor)
    except (TypeError, ValueError) as error:
        raise InvalidInput(f"The input {name!r} does not parse: {error}") from error
    return array
