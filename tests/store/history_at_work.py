"""Does to a history all that the recorder and the console do: `python history_at_work.py FOLDER`.

It is a program of its own so that a test can see what it imports.
"""

import sys
from pathlib import Path

from buddyline.services.console.timeline import read_timeline
from rigs.histories import START_US, alert_change, cardiac, dated_recording

from buddyline import SimulatedWearer
from buddyline.offline.importing import import_recording
from buddyline.store.history import History
from buddyline.store.history.export import Selection
from buddyline.store.history.samples import read_samples
from buddyline.store.labels import Labels, export_history, export_labels

folder = Path(sys.argv[1])
history = History(folder / "history")
recording = dated_recording(40)
recording.tracks[0].samples[4000:5000] = 0  # So that there are faults of the signal.
import_recording(history, recording, "anna", SimulatedWearer().details)
(watch,) = history.open("anna").watches()
for _ in range(2):
    history.append("anna", [cardiac(1), cardiac(2, None), alert_change(2, "raised")])
    history.seal("anna")
history.append("anna", [cardiac(3)])
Labels(history, "anna", watch.id).add(5, 15, code="rest", answers={"stress": 2}, note="ø", by="bo")

assert read_timeline(history.open("anna"), watch, 0, 40, 20).trends
assert read_samples(history.open("anna"), watch, 0, 10)
for file_format in ("csv", "parquet"):
    assert export_history(history, "anna", folder / file_format, Selection(file_format))
assert export_labels(history, ["anna"], folder / "labelled")
history.tidy("anna", START_US + 10**12)
history.remove_import("anna", watch)
print(*sys.modules)
