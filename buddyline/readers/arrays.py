"""Tables whose columns have types: those in memory, and Parquet. They get a CSV's checks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from buddyline.readers.cells import decimal_mark
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.layout import ONE_COLUMN, Layout
from buddyline.readers.names import TIME, recognise
from buddyline.readers.rows import Batches, Cells
from buddyline.readers.text import HEAD_LINES

BATCH_ROWS = 2**17
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def named_table(data: Any) -> tuple[Batches, Layout]:
    """The rows and layout of a DataFrame, an Arrow table or a dict of arrays."""
    if hasattr(data, "column_names"):
        return array_table(data.column_names, data.columns)
    if hasattr(data, "reset_index"):
        data = data.to_frame() if data.ndim == 1 else data
        if any(data.index.names) or data.index.dtype.kind in "mM":
            names = None if any(data.index.names) else "time"
            data = data.reset_index(names=names, allow_duplicates=True)
    if not hasattr(data, "items"):
        raise ReadError(
            f"Data of the type {type(data).__name__} does not say what it holds. "
            "Give a DataFrame or a dict, such as {'ecg_mv': samples}."
        )
    pairs = list(data.items())
    return array_table([str(name) for name, _ in pairs], [values for _, values in pairs])


def skipped_rows(data: Any) -> list[str]:
    """A note if rows were taken out of a DataFrame that only its order times."""
    if not hasattr(data, "reset_index") or data.index.dtype.kind not in "iu":
        return []
    names = [*data.index.names, *(data.columns if data.ndim > 1 else ())]
    if any((meaning := recognise(str(name))) and meaning.kind == TIME for name in names):
        return []
    steps = np.diff(data.index.to_numpy())
    if not (len(steps) and (jumps := np.count_nonzero(steps != np.median(steps)))):
        return []
    return [
        f"Places where its index jumps, and the rows were taken to follow on: {jumps:,}. "
        "For a gap, keep the rows and put NaN in them."
    ]


def array_table(names: Sequence[str], columns: Sequence[Any]) -> tuple[Batches, Layout]:
    """The rows and layout of equally long columns."""
    arrays = [_arrow(name, values) for name, values in zip(names, columns, strict=True)]
    for name, array in zip(names, arrays, strict=True):
        if len(array) != len(arrays[0]):
            raise ReadError(
                f"{quoted(names[0])} has {len(arrays[0]):,} values and {quoted(name)} has "
                f"{len(array):,}. Give each a value in every row, with NaN where it has none."
            )

    def pieces(indices: Sequence[int]) -> Iterator[list[Any]]:
        for first in range(0, len(arrays[0]), BATCH_ROWS):
            yield [arrays[index].slice(first, BATCH_ROWS) for index in indices]

    return arrow_table(names, arrays, pieces)


def arrow_table(
    names: Sequence[str],
    heads: Sequence[Any],
    pieces: Callable[[Sequence[int]], Iterable[Sequence[Any]]],
) -> tuple[Batches, Layout]:
    """`heads` begin each column, and `pieces` gives the chosen columns, some rows at a time."""
    import pyarrow as pa

    if not heads or not len(heads[0]):
        raise NotARecording("It holds no rows.")
    texts = [_texts(head.slice(0, HEAD_LINES)) for head in heads]
    worded = (own for own, head in zip(texts, heads, strict=True) if not _is_number(head.type))
    layout = Layout(
        ONE_COLUMN,
        decimal_mark(cell for cells in worded for cell in cells),
        list(names),
        ["s" * pa.types.is_duration(head.type) for head in heads],
        0,
        [list(row) for row in zip(*texts, strict=True)],
    )

    def batches(indices: Sequence[int]) -> Iterator[dict[int, Cells]]:
        for piece in pieces(indices):
            yield dict(zip(indices, map(_cells, piece), strict=True))

    return batches, layout


def _arrow(name: str, values: Any) -> Any:
    import pyarrow as pa

    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, str) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
        raise ReadError(
            f"{quoted(name)} is not one column of values. Give each axis or lead a name of its "
            "own, such as acc_x_g."
        )
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Mixed, so each cell is read as in a CSV.
        return pa.array(list(map(str, values)), pa.string())


def _is_number(data_type: Any) -> bool:
    from pyarrow import types

    return bool(types.is_floating(data_type) or types.is_integer(data_type))


def _cells(array: Any) -> Cells:
    """Numbers and times as floats, in seconds for times. Anything else as text."""
    import pyarrow as pa

    divisor = 1.0
    if pa.types.is_timestamp(array.type) or pa.types.is_duration(array.type):
        divisor = _PER_SECOND[array.type.unit]
        array = array.cast(pa.int64())
    if not (_is_number(array.type) or pa.types.is_boolean(array.type)):
        return _texts(array)
    return np.asarray(array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) / divisor)


def _texts(array: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_timestamp(array.type):
        zone = "UTC" if array.type.tz else None
        array = array.cast(pa.timestamp(array.type.unit, zone)).cast(pa.string())
    values = _cells(array) if pa.types.is_duration(array.type) else array.to_pylist()
    return ["" if value is None else str(value) for value in values]
