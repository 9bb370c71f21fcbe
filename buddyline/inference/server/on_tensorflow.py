"""Answers from the SavedModel itself. This imports all of TensorFlow."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tensorflow as tf
from numpy.typing import NDArray
from tensorflow.core.framework.tensor_pb2 import TensorProto

from buddyline.inference.saved_model import SavedModel
from buddyline.inference.server.network import Arrays, InvalidInput, Network
from buddyline.inference.tensors import DATA_TYPES, TYPES
from buddyline.v1 import serving_pb2 as pb


class TensorFlowNetwork(Network):
    """TensorFlow's helpers copy a batch twice more, so they convert only the rarer data types."""

    def __init__(self, version_folder: Path) -> None:
        super().__init__(version_folder)
        self._model = SavedModel(version_folder)

    def _run(self, inputs: Arrays, signature_name: str, outputs: Sequence[str]) -> Arrays:
        try:
            return self._model.run(inputs, signature_name, outputs)
        except tf.errors.InvalidArgumentError as error:
            raise InvalidInput(str(error)) from error

    def _decode(self, tensor: pb.Tensor) -> NDArray[Any]:
        if tensor.dtype in TYPES:
            return super()._decode(tensor)
        array: NDArray[Any] = tf.make_ndarray(TensorProto.FromString(tensor.SerializeToString()))
        return array

    def _encode(self, array: NDArray[Any], tensor: pb.Tensor) -> None:
        if getattr(array, "dtype", None) in DATA_TYPES:  # A single string comes as bytes.
            super()._encode(array, tensor)
        else:
            tensor.MergeFromString(tf.make_tensor_proto(array).SerializeToString())
