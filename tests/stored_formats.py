"""Writes samples of the formats that are stored: `python tests/stored_formats.py`.

It writes `tests/formats/samples/NAME-VERSION/` for each version that has none. A sample is never
written again: it stands for what users have on disk.
"""

import sys
from pathlib import Path

from rigs.stored_formats import SAMPLES, write_new_samples

if __name__ == "__main__":
    write_new_samples(Path(sys.argv[1]) if len(sys.argv) > 1 else SAMPLES)
