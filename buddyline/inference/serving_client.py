"""A client for TensorFlow Serving that does not import TensorFlow."""

from collections.abc import Callable

import grpc

from buddyline.inference.tensors import decode_tensor, encode_tensor
from buddyline.logs import log
from buddyline.stage.requests import Answer, Request
from buddyline.v1 import serving_pb2

_PREDICT = "/tensorflow.serving.PredictionService/Predict"
_STATUS = "/tensorflow.serving.ModelService/GetModelStatus"
_OUTAGES = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)
_PROBE_EVERY_S = 0.5
_PROBE_DEADLINE_S = 0.1
_CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 1000),  # The default grows to two minutes.
    ("grpc.dns_min_time_between_resolutions_ms", 2000),  # A new container has a new address.
    ("grpc.enable_http_proxy", 0),
)


class ServingClient:
    """Calls Predict with a deadline.

    After an outage it sends no batch until a short status call succeeds, so a frozen server costs
    its callers one deadline and not one per step.
    """

    def __init__(self, address: str, deadline_s: float, clock: Callable[[], float]) -> None:
        self._address = address
        self._deadline_s = deadline_s
        self._clock = clock
        self._channel = grpc.insecure_channel(address, _CHANNEL_OPTIONS)
        self._predict = self._channel.unary_unary(
            _PREDICT,
            serving_pb2.PredictRequest.SerializeToString,
            serving_pb2.PredictResponse.FromString,
        )
        self._status = self._channel.unary_unary(
            _STATUS,
            serving_pb2.GetModelStatusRequest.SerializeToString,
            serving_pb2.GetModelStatusResponse.FromString,
        )
        self._next_probe_s: float | None = None
        self._refused: set[str] = set()

    def predict(self, batch: Request) -> Answer | None:
        """Run one float32 batch on the newest version, or give `None` and log why, once."""
        if not self._is_up(batch.model):
            return None
        request = serving_pb2.PredictRequest()
        request.model_spec.name = batch.model
        for name, array in batch.inputs.items():
            encode_tensor(array, request.inputs[name])
        try:
            response = self._predict(request, timeout=self._deadline_s)
            outputs = {name: decode_tensor(tensor) for name, tensor in response.outputs.items()}
        except grpc.RpcError as error:
            if error.code() in _OUTAGES:
                log.warning(
                    f"No answer from the model server at {self._address}", cause=error.details()
                )
                self._next_probe_s = self._clock()
            else:
                self._report(batch.model, error.details())
            return None
        except ValueError as error:
            self._report(batch.model, str(error))
            return None
        self._refused.discard(batch.model)
        return Answer(outputs, response.model_spec.version.value)

    def available_versions(self, name: str, deadline_s: float) -> list[int]:
        """List the versions of a model that the server can run. Raises `grpc.RpcError`."""
        request = serving_pb2.GetModelStatusRequest()
        request.model_spec.name = name
        statuses = self._status(request, timeout=deadline_s).model_version_status
        return [s.version for s in statuses if s.state == serving_pb2.MODEL_STATE_AVAILABLE]

    def close(self) -> None:
        """Close the connection."""
        self._channel.close()

    def _is_up(self, name: str) -> bool:
        if self._next_probe_s is None:
            return True
        if self._clock() < self._next_probe_s:
            return False
        try:
            self.available_versions(name, _PROBE_DEADLINE_S)
        except grpc.RpcError as error:
            if error.code() in _OUTAGES:
                self._next_probe_s = self._clock() + _PROBE_EVERY_S
                return False
        log.info(f"The model server at {self._address} answers again.")
        self._next_probe_s = None
        return True

    def _report(self, name: str, cause: str | None) -> None:
        if name not in self._refused:
            log.error("The model server cannot run a model", model=name, cause=str(cause))
        self._refused.add(name)
