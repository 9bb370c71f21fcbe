"""Moves values into and out of Arrow through its buffers.

Arrow's own conversions (`pa.array`, `pa.scalar`, `to_numpy`, and any call that is given a NumPy
array or a Python value) import pandas, which would cost the recorder and the console 40 MB each.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def free_memory_promptly() -> None:
    """For a long-running process. Arrow's default pool keeps what was freed."""
    pa.set_memory_pool(pa.system_memory_pool())


def from_numpy(values: NDArray[Any], absent: NDArray[np.bool_] | None = None) -> pa.Array:
    """A column of numbers or booleans, which has no value where `absent` is true."""
    data = _bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    present = _bits(~absent) if absent is not None and absent.any() else None
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [present, data])


def from_texts(texts: Iterable[str | None]) -> pa.Array:
    """A column of text. Most columns repeat a few texts, so each is encoded once."""
    places: dict[str | None, int] = {}
    indexes = np.array([places.setdefault(text, len(places)) for text in texts], np.int64)
    encoded = from_bytes([None if text is None else text.encode() for text in places])
    return encoded.view(pa.string()).take(from_numpy(indexes))


def from_bytes(values: Sequence[bytes | None]) -> pa.Array:
    """A column of binary values."""
    parts = [value or b"" for value in values]
    present = _bits(np.array([value is not None for value in values], bool))
    offsets = np.cumsum([0, *map(len, parts)], dtype=np.int32)
    buffers = [present, pa.py_buffer(offsets), pa.py_buffer(b"".join(parts))]
    return pa.Array.from_buffers(pa.binary(), len(values), buffers)


def from_lists(parts: Sequence[NDArray[Any]]) -> pa.Array:
    """A column with a list of float32 in each row."""
    offsets = np.cumsum([0, *map(len, parts)], dtype=np.int32)
    flat = np.concatenate([np.empty(0), *parts], dtype=np.float32)
    return pa.ListArray.from_arrays(from_numpy(offsets), from_numpy(flat))


def from_values(values: Sequence[Any], kind: pa.DataType) -> pa.Array:
    """A column of text, numbers or microseconds, with `None` for what is absent."""
    if pa.types.is_string(kind):
        return from_texts(values)
    numbers = np.array([value or 0 for value in values], _dtype(kind))
    return from_numpy(numbers, np.array([value is None for value in values], bool)).view(kind)


def table_of(columns: Mapping[str, Any]) -> pa.Table:
    """A table of columns that are Arrow's or NumPy's."""
    arrays = [from_numpy(own) if isinstance(own, np.ndarray) else own for own in columns.values()]
    return pa.table(arrays, list(columns))


def to_numpy(column: pa.Array | pa.ChunkedArray) -> NDArray[Any]:
    """A column of numbers, booleans or times, to be read only. What is absent becomes NaN."""
    if pa.types.is_boolean(column.type):
        numbers = to_numpy(column.cast(pa.uint8()))
        return numbers if column.null_count else numbers.view(bool)
    dtype = _dtype(column.type)
    if not len(column):
        return np.empty(0, dtype)
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    values = np.frombuffer(column.buffers()[1], dtype, len(column), column.offset * dtype.itemsize)
    return np.where(to_numpy(column.is_null()), np.nan, values) if column.null_count else values


def _dtype(kind: pa.DataType) -> np.dtype[Any]:
    if pa.types.is_floating(kind):
        return np.dtype(f"f{kind.byte_width}")
    return np.dtype(f"{'u' if pa.types.is_unsigned_integer(kind) else 'i'}{kind.byte_width}")


def _bits(flags: NDArray[np.bool_]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
