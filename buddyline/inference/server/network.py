"""One loaded version of a network, which answers Predict requests."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray

from buddyline.errors import BuddylineError
from buddyline.inference.saved_files import DEFAULT_SIGNATURE, read_signatures, read_warmup
from buddyline.inference.tensors import decode_tensor, encode_output, shape_of
from buddyline.v1 import serving_pb2 as pb

MAX_VALUES = 2**27
"""A tensor may list one value for a shape of any size, so the message's size bounds nothing."""

Arrays = Mapping[str, NDArray[Any]]


class InvalidInput(BuddylineError):
    """A request does not fit the model's signature."""


class Network(ABC):
    """Holds requests to the SavedModel's signatures, so that every runtime refuses the same."""

    def __init__(self, version_folder: Path) -> None:
        self.signatures = read_signatures(version_folder)
        self._warmup = read_warmup(version_folder)

    @classmethod
    def load(cls, version_folder: Path) -> Self:
        """Load a version, and run the warm-up requests that are stored with it."""
        network = cls(version_folder)
        for request in network._warmup:
            network.predict(request)
        return network

    def predict(self, request: pb.PredictRequest) -> pb.PredictResponse:
        """Give the outputs that are asked for, or all. Raises `InvalidInput`."""
        signature_name = request.model_spec.signature_name or DEFAULT_SIGNATURE
        signature = self.signatures.signature_def.get(signature_name)
        if signature is None:
            raise InvalidInput(f'Serving signature key "{signature_name}" not found.')
        _check(request, signature)
        inputs = {}
        for name, tensor in request.inputs.items():
            try:
                inputs[name] = self._decode(tensor)
            except (TypeError, ValueError) as error:
                raise InvalidInput(f"The input {name!r} does not parse: {error}") from error
        wanted = list(dict.fromkeys(request.output_filter or signature.outputs))
        response = pb.PredictResponse()
        response.model_spec.signature_name = signature_name
        for name, array in self._run(inputs, signature_name, wanted).items():
            self._encode(array, response.outputs[name])
        return response

    @abstractmethod
    def _run(self, inputs: Arrays, signature_name: str, outputs: Sequence[str]) -> Arrays:
        """Give the named outputs for inputs that fit the signature."""

    def _decode(self, tensor: pb.Tensor) -> NDArray[Any]:
        return decode_tensor(tensor, repeat_last=True)

    def _encode(self, array: NDArray[Any], tensor: pb.Tensor) -> None:
        encode_output(array, tensor)


def _check(request: pb.PredictRequest, signature: pb.SignatureDef) -> None:
    """This comes before any runtime sees the request, because a wrong rank can abort TensorFlow."""
    if set(request.inputs) != set(signature.inputs):
        raise InvalidInput(
            f"Sent the inputs {sorted(request.inputs)}, "
            f"but the model takes {sorted(signature.inputs)}."
        )
    if unknown := set(request.output_filter) - set(signature.outputs):
        raise InvalidInput(
            f"Asked for {sorted(unknown)}, but the model gives {sorted(signature.outputs)}."
        )
    for name, tensor in request.inputs.items():
        taken = signature.inputs[name]
        shape = shape_of(tensor.tensor_shape)
        if min(shape, default=0) < 0 or math.prod(shape) > MAX_VALUES:
            raise InvalidInput(f"The input {name!r} has the impossible shape {shape}.")
        if tensor.dtype != taken.dtype or not _fits(shape, taken.tensor_shape):
            raise InvalidInput(
                f"The input {name!r} is {_type_name(tensor.dtype)} {shape}, but the model takes "
                f"{_type_name(taken.dtype)} {shape_of(taken.tensor_shape)}, where -1 is any size."
            )


def _fits(shape: list[int], taken: pb.TensorShape) -> bool:
    sizes = shape_of(taken)
    if len(sizes) != len(shape):
        return taken.unknown_rank
    return all(size in (-1, sent) for size, sent in zip(sizes, shape, strict=True))


def _type_name(dtype: pb.DataType.ValueType) -> str:
    if dtype not in pb.DataType.values():
        return f"data type {dtype}"
    return pb.DataType.Name(dtype).removeprefix("DATA_TYPE_").lower()
