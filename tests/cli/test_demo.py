"""`buddyline demo`, on a stack that is already running."""

import re

import numpy as np

from buddyline import SimulatedWearer


def lines_until(process, pattern):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if re.search(pattern, line):
            return "".join(lines)
    raise AssertionError(f"The demo ended without {pattern!r}:\n{''.join(lines)}")


def test_the_demo_links_to_the_console_and_shows_its_crew(stack):
    with stack.spawn("demo", "--seconds", 90) as demo:
        shown = lines_until(demo, r"^Cook +normal +\d+ bpm")

    assert "not a certified medical device" in shown
    assert f"signed in: {stack.settings.console_url}/" in shown


def test_the_demo_shows_the_heart_rate_of_a_file(stack, tmp_path):
    wearer = SimulatedWearer()
    path = tmp_path / "mine.csv"
    ecg_mv = wearer.recording(60).tracks[0].samples
    rows = np.column_stack([np.arange(len(ecg_mv)) / 200, ecg_mv])
    np.savetxt(path, rows, "%.4f", ",", header="time_s,ecg_mv", comments="")

    with stack.spawn("demo", "--file", path) as demo:
        shown = lines_until(demo, r"^mine\.csv .* \d+ bpm")

    stack.end_watch("demo-file")
    assert abs(int(re.findall(r"(\d+) bpm", shown)[-1]) - wearer.truth(1)[0].heart_rate_bpm) < 5
