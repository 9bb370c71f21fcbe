"""NumPy arrays to and from TensorFlow's wire format."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from buddyline.v1 import serving_pb2

TYPES = {
    serving_pb2.DATA_TYPE_FLOAT: ("<f4", "float_val"),
    serving_pb2.DATA_TYPE_DOUBLE: ("<f8", "double_val"),
    serving_pb2.DATA_TYPE_INT32: ("<i4", "int_val"),
    serving_pb2.DATA_TYPE_INT64: ("<i8", "int64_val"),
    serving_pb2.DATA_TYPE_BOOL: ("?", "bool_val"),
}
DATA_TYPES = {np.dtype(dtype): data_type for data_type, (dtype, _) in TYPES.items()}


def encode_tensor(array: NDArray[Any], tensor: serving_pb2.Tensor) -> None:
    """Fill an empty `tensor` with `array` as float32."""
    tensor.dtype = serving_pb2.DATA_TYPE_FLOAT
    for size in array.shape:
        tensor.tensor_shape.dim.add(size=size)
    tensor.tensor_content = np.asarray(array, "<f4").tobytes()


def encode_output(array: NDArray[Any], tensor: serving_pb2.Tensor) -> None:
    """Fill an empty `tensor` with `array` in its own type, in the form that TensorFlow chooses."""
    tensor.dtype = DATA_TYPES[array.dtype]
    tensor.tensor_shape.SetInParent()
    for size in array.shape:
        tensor.tensor_shape.dim.add(size=size)
    if array.size > 1 and array.dtype != bool:
        tensor.tensor_content = array.tobytes()
    else:
        getattr(tensor, TYPES[tensor.dtype][1]).extend(array.ravel().tolist())


def decode_tensor(tensor: serving_pb2.Tensor, *, repeat_last: bool = False) -> NDArray[Any]:
    """Read either form of a tensor: packed bytes, or a list of values.

    Raises `ValueError` for an unknown type, or for values that do not fill the shape. With
    `repeat_last` a short list is filled with its last value or zeros, as TensorFlow does.
    """
    if tensor.dtype not in TYPES:
        raise ValueError(f"TensorFlow's data type {tensor.dtype} is not supported.")
    dtype, field = TYPES[tensor.dtype]
    shape = shape_of(tensor.tensor_shape)
    if content := tensor.tensor_content:
        return np.frombuffer(content, dtype).reshape(shape)
    values = np.array(getattr(tensor, field), dtype)
    if repeat_last and (missing := math.prod(shape) - len(values)) > 0:
        values = np.pad(values, (0, missing), "edge" if len(values) else "constant")
    return values.reshape(shape)


def shape_of(shape: serving_pb2.TensorShape) -> list[int]:
    """The size of each axis."""
    return [dim.size for dim in shape.dim]
