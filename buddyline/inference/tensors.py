"""NumPy arrays to and from TensorFlow's wire format."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.v1 import serving_pb2

_TYPES = {
    serving_pb2.DATA_TYPE_FLOAT: ("<f4", "float_val"),
    serving_pb2.DATA_TYPE_DOUBLE: ("<f8", "double_val"),
    serving_pb2.DATA_TYPE_INT32: ("<i4", "int_val"),
    serving_pb2.DATA_TYPE_INT64: ("<i8", "int64_val"),
    serving_pb2.DATA_TYPE_BOOL: ("?", "bool_val"),
}


def encode_tensor(array: NDArray[Any], tensor: serving_pb2.Tensor) -> None:
    """Fill an empty `tensor` with `array` as float32."""
    tensor.dtype = serving_pb2.DATA_TYPE_FLOAT
    for size in array.shape:
        tensor.tensor_shape.dim.add(size=size)
    tensor.tensor_content = np.asarray(array, "<f4").tobytes()


def decode_tensor(tensor: serving_pb2.Tensor) -> NDArray[Any]:
    """Read either form that a server may send: packed bytes, or a list of values.

    Raises `ValueError` for an unknown type, or for values that do not fill the shape.
    """
    if tensor.dtype not in _TYPES:
        raise ValueError(f"TensorFlow's data type {tensor.dtype} is not supported as an output.")
    dtype, field = _TYPES[tensor.dtype]
    if content := tensor.tensor_content:
        values = np.frombuffer(content, dtype)
    else:
        values = np.array(getattr(tensor, field), dtype)
    return values.reshape([dim.size for dim in tensor.tensor_shape.dim])
