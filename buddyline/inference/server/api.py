"""TensorFlow Serving's Predict, GetModelMetadata and GetModelStatus over a `ModelShelf`."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import grpc
from google.protobuf.message import Message

from buddyline.errors import BuddylineError
from buddyline.inference.server.network import InvalidInput, Network
from buddyline.inference.server.shelf import ModelShelf
from buddyline.v1 import serving_pb2 as pb

# One for each service that calls, and some to spare, so that status calls never queue.
_THREADS = 8
_OPTIONS = (
    ("grpc.max_receive_message_length", 256 * 2**20),
    # If the port could be shared, a second server would silently take half of the calls.
    ("grpc.so_reuseport", 0),
)
_SIGNATURES_TYPE = "type.googleapis.com/tensorflow.serving.SignatureDefMap"


def start_server(shelf: ModelShelf, port: int) -> tuple[grpc.Server, int]:
    """Load and warm every model, and only then listen, so an open port means ready.

    Gives the server and its port, which the system chooses if `port` is 0. The API's other
    methods answer UNIMPLEMENTED.
    """
    shelf.refresh()
    api = _Api(shelf)
    prediction = {
        "Predict": _method(api.predict, pb.PredictRequest),
        "GetModelMetadata": _method(api.metadata, pb.GetModelMetadataRequest),
    }
    status = {"GetModelStatus": _method(api.status, pb.GetModelStatusRequest)}
    services = [
        grpc.method_handlers_generic_handler("tensorflow.serving.PredictionService", prediction),
        grpc.method_handlers_generic_handler("tensorflow.serving.ModelService", status),
    ]
    server = grpc.server(ThreadPoolExecutor(_THREADS), services, options=_OPTIONS)
    try:
        port = server.add_insecure_port(f"127.0.0.1:{port}")
    except RuntimeError as error:
        raise BuddylineError(
            f"The model server cannot listen on port {port}. Stop what uses it, or choose another."
        ) from error
    server.start()
    return server, port


def _method(
    answer: Callable[[Any, grpc.ServicerContext], Message], request_type: type[Message]
) -> "grpc.RpcMethodHandler[Any, Any]":
    return grpc.unary_unary_rpc_method_handler(
        answer, request_type.FromString, lambda response: response.SerializeToString()
    )


class _Api:
    def __init__(self, shelf: ModelShelf) -> None:
        self._shelf = shelf

    def predict(self, request: pb.PredictRequest, context: grpc.ServicerContext) -> Message:
        network, found = self._find(request.model_spec, context)
        try:
            response = network.predict(request)
        except InvalidInput as error:
            context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error)[:1024])
        response.model_spec.MergeFrom(found)
        return response

    def metadata(
        self, request: pb.GetModelMetadataRequest, context: grpc.ServicerContext
    ) -> Message:
        if set(request.metadata_field) != {"signature_def"}:
            context.abort(
                grpc.StatusCode.INVALID_ARGUMENT, "metadata_field must be 'signature_def'."
            )
        network, found = self._find(request.model_spec, context)
        response = pb.GetModelMetadataResponse(model_spec=found)
        packed = response.metadata["signature_def"]
        packed.type_url = _SIGNATURES_TYPE
        packed.value = network.signatures.SerializeToString()
        return response

    def status(self, request: pb.GetModelStatusRequest, context: grpc.ServicerContext) -> Message:
        wanted = request.model_spec
        _require_name(wanted, context)
        response = pb.GetModelStatusResponse()
        statuses = response.model_version_status
        if servable := self._shelf.get(wanted.name):
            for failed, cause in servable.failures.items():
                if _asks_for(wanted, failed.number):
                    error = pb.LoadStatus(
                        error_code=pb.LoadStatus.CODE_UNKNOWN, error_message=cause
                    )
                    statuses.add(version=failed.number, state=pb.MODEL_STATE_END, status=error)
            if (version := servable.version) and _asks_for(wanted, version.number):
                ok = pb.LoadStatus()
                statuses.add(version=version.number, state=pb.MODEL_STATE_AVAILABLE, status=ok)
        if not statuses:
            which = (
                f"version {wanted.version.value}" if wanted.HasField("version") else "any versions"
            )
            context.abort(
                grpc.StatusCode.NOT_FOUND, f"Could not find {which} of model {wanted.name}"
            )
        return response

    def _find(
        self, wanted: pb.ModelSpec, context: grpc.ServicerContext
    ) -> tuple[Network, pb.ModelSpec]:
        """Give the network that `wanted` asks for, with its name and version."""
        _require_name(wanted, context)
        if wanted.version_label:
            context.abort(
                grpc.StatusCode.INVALID_ARGUMENT,
                f"Unrecognized servable version label: {wanted.version_label}",
            )
        servable = self._shelf.get(wanted.name)
        version, network = (servable.version, servable.network) if servable else (None, None)
        if version is None or network is None or not _asks_for(wanted, version.number):
            which = f"Latest({wanted.name})"
            if wanted.HasField("version"):
                which = f"Specific({wanted.name}, {wanted.version.value})"
            context.abort(grpc.StatusCode.NOT_FOUND, f"Servable not found for request: {which}")
        found = pb.ModelSpec(name=wanted.name)
        found.version.value = version.number
        return network, found


def _require_name(spec: pb.ModelSpec, context: grpc.ServicerContext) -> None:
    if not spec.name:
        context.abort(grpc.StatusCode.INVALID_ARGUMENT, "Missing ModelSpec name")


def _asks_for(spec: pb.ModelSpec, version: int) -> bool:
    return not spec.HasField("version") or spec.version.value == version
