"""`buddyline demo`, on a stack that is already running."""

import re

import numpy as np
import pytest
from rigs.live_stack import wait_for

from buddyline import Newest, SimulatedWearer, analyze_tables, reason_to_stop
from buddyline.simulator.crew import CREW


def lines_until(process, pattern):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if re.search(pattern, line):
            return "".join(lines)
    raise AssertionError(f"The demo ended without {pattern!r}:\n{''.join(lines)}")


def test_the_demo_links_to_the_console_and_shows_its_crew_to_people_and_robots(stack):
    with (
        Newest("status", "demo-001", stack.settings) as statuses,
        stack.spawn("demo", "--seconds", 90) as demo,
    ):
        shown = lines_until(demo, r"^Fatou, cook +normal +\d+ bpm .* Galley")
        wait_for(lambda: not reason_to_stop(statuses.get()), "a robot's leave to work")

    assert re.search(r"^Ana, diver .* Pier 2 \d+ m down", shown, re.MULTILINE)
    assert stack.registry.wearer("demo-002").watches[-1].buddy_id == "demo-001"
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


@pytest.mark.parametrize("wearer_id", ["demo-003", "demo-004", "demo-005"])
def test_the_crew_raises_what_the_story_tells_and_no_more(wearer_id):
    wearer = CREW[wearer_id].wearer

    alerts = analyze_tables(wearer.recording(125), wearer.details, services=["risk"])["alerts"]

    raised = [row["condition"] for row in alerts if row["state"] == "raised"]
    assert raised == list(wearer.story.alerts)
