"""Parquet files: any table of signals, and the raw frames of Buddyline's own export."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from buddyline.readers import limits
from buddyline.readers.arrays import BATCH_ROWS, arrow_table
from buddyline.readers.errors import NotARecording, ReadError
from buddyline.readers.exported import FRAME_COLUMNS, read_frames
from buddyline.readers.options import ReadOptions
from buddyline.readers.recording import Recording
from buddyline.readers.table import read_table
from buddyline.readers.text import HEAD_LINES


def read_parquet(path: Path, options: ReadOptions) -> Recording:
    """Only the columns that are used are loaded, some rows at a time."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as opened:
            file = pq.ParquetFile(opened)
            names = file.schema_arrow.names
            limits.check_samples(file.metadata.num_rows)
            if set(names) >= set(FRAME_COLUMNS):
                return read_frames(file)
            head = next(file.iter_batches(HEAD_LINES), None)
            if head is None:
                raise NotARecording("It holds no rows.")

            def pieces(indices: Sequence[int]) -> Iterator[list[Any]]:
                chosen = [names[index] for index in indices]
                for batch in file.iter_batches(BATCH_ROWS, columns=chosen):
                    yield [batch.column(name) for name in chosen]

            return read_table(*arrow_table(names, head.columns, pieces), options)
    except (pa.ArrowException, OSError, KeyError) as error:
        raise ReadError(f"This Parquet file cannot be read: {error}") from error
