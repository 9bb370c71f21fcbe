import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from buddyline.dsp.filter_design import DESIGNS_FILE, butterworth, design_with_scipy, notch


def gain(sections, at_hz, rate_hz):
    return abs(signal.sosfreqz(np.insert(sections, 3, 1, axis=1), at_hz, fs=rate_hz)[1])


def test_the_shipped_designs_are_scipys():
    shipped = json.loads(DESIGNS_FILE.read_text())

    assert shipped
    for name, sections in shipped.items():
        band, sharpness, _, frequency = name.split()
        fresh = design_with_scipy(band, float(sharpness), float(frequency))
        np.testing.assert_allclose(sections, fresh, rtol=1e-8, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("rate_hz", [250, 333.3])
def test_filters_pass_and_stop_what_they_should_at_a_usual_rate_and_an_odd_one(rate_hz):
    low, high = (butterworth(band, 4, 80, rate_hz) for band in ("lowpass", "highpass"))
    edges_hz = [0, 80, rate_hz / 2]

    assert gain(low, edges_hz, rate_hz) == pytest.approx([1, 0.5**0.5, 0], abs=1e-9)
    assert gain(high, edges_hz, rate_hz) == pytest.approx([0, 0.5**0.5, 1], abs=1e-9)
    assert gain(notch(50, 10, rate_hz), [0, 50], rate_hz) == pytest.approx([1, 0], abs=1e-9)


def test_sections_keep_the_order_and_gain_that_stored_states_were_made_with():
    released = [
        [0.9631107, -1.2381513, 0.9631107, -1.2381513, 0.9262214],
        [0.2163402, 0.4326803, 0.2163402, -0.1818454, 0.0472061],
        [0.3000835, 0.6001671, 0.3000835, -0.2522362, 0.4525704],
    ]

    np.testing.assert_allclose(
        [*notch(50, 10, 360), *butterworth("lowpass", 4, 80, 360)], released, atol=1e-6
    )


def test_the_usual_devices_are_filtered_without_importing_scipys_signal():
    code = """
import sys, buddyline.services.cardiac.stage
from buddyline.services.conditioning.grids import GRIDS, design
[design(kind, rate_hz) for kind in GRIDS for rate_hz in (25, 50, 64, 130, 200, 360, 1000)]
print("scipy.signal" in sys.modules)"""

    said = subprocess.check_output([sys.executable, "-c", code], text=True)

    assert said == "False\n", "run `python tests/dsp/usual_filters.py`"
