"""The UCR Time Series Anomaly Archive (Wu and Keogh, 2021)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Series:
    """Values that are normal up to sample `clean`, with one anomaly from `begin` to `end`."""

    name: str
    values: NDArray[np.float64]
    clean: int
    begin: int
    end: int


def load_ucr_anomaly(folder: Path) -> list[Series]:
    """Read every series, in the order of their numbers. Its file's name holds its label."""
    found = []
    for path in sorted(folder.glob("*_UCR_Anomaly_*.txt")):
        name, clean, begin, end = path.stem.rsplit("_", 3)
        values = np.array(path.read_text().split(), np.float64)
        found.append(Series(name, values, int(clean), int(begin), int(end)))
    return found
