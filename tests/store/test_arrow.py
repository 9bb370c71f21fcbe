import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from buddyline.store.history import arrow


@given(st.lists(st.none() | st.text(max_size=3)))
def test_text_is_converted_as_arrow_would(texts):
    assert arrow.from_texts(texts).equals(pa.array(texts, pa.string()))


@pytest.mark.parametrize("dtype", ["f4", "f8", "i1", "i4", "i8", "u4", "u8", "?"])
@given(st.lists(st.tuples(st.integers(0, 99), st.booleans()), max_size=20), st.integers(0, 9))
def test_numbers_are_converted_as_arrow_would_from_any_slice_and_chunks(dtype, rows, start):
    values = np.array([value for value, _ in rows], dtype)
    absent = np.array([is_absent for _, is_absent in rows], bool)

    for mask in (None, absent):
        column = arrow.from_numpy(values, mask)
        assert column.equals(pa.array(values, mask=mask))
        for chunks in ([column[start:]], [column[start:], column]):
            chunked = pa.chunked_array(chunks, column.type)
            ours = arrow.to_numpy(chunked)
            theirs = chunked.to_numpy()
            if theirs.dtype == object:
                theirs = theirs.astype(float)
            np.testing.assert_array_equal(ours, theirs, strict=True)


def test_nothing_that_is_done_to_a_history_imports_pandas(tmp_path):
    program = Path(__file__).with_name("history_at_work.py")
    variables = os.environ | {"PYTHONPATH": str(program.parents[1])}

    loaded = subprocess.check_output([sys.executable, program, tmp_path], env=variables, text=True)

    assert "pyarrow.parquet" in loaded.split()
    assert "pandas" not in loaded.split(), "convert with buddyline.store.history.arrow"
