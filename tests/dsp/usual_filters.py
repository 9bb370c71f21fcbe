"""Writes the filter designs that ship: `python tests/dsp/usual_filters.py`."""

import json
from importlib import import_module
from unittest.mock import patch

from buddyline.services.conditioning.grids import GRIDS, design

from buddyline.dsp import filter_design

USUAL_RATES_HZ = (
    *(5, 8, 10, 16, 20, 25, 26, 28, 30, 32, 40, 44, 50, 51.2, 52, 55, 60, 62.5, 64, 75, 100, 102.4),
    *(104, 125, 128, 130, 135, 176, 200, 204.8, 208, 250, 256, 300, 360, 400, 500, 512, 700, 1000),
    *(1024, 2000, 2048),
)


def usual_designs():
    """Ask for the filters of every service, and have SciPy design each."""
    found = {}

    def record(*wanted):
        sections = filter_design.design_with_scipy(*wanted)
        found[filter_design.name_of(*wanted)] = sections.tolist()
        return sections

    with patch.object(filter_design, "_design", record):
        import_module("buddyline.services.cardiac.stage")  # It designs as it is imported.
        for kind in GRIDS:
            for rate_hz in USUAL_RATES_HZ:
                design(kind, rate_hz)
    return found


if __name__ == "__main__":
    lines = [f'"{name}": {json.dumps(rows)}' for name, rows in sorted(usual_designs().items())]
    filter_design.DESIGNS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
