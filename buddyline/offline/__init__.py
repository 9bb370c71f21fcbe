"""The in-process runner: the fleet's stages on a recording, without any server."""

from buddyline.offline.pipeline import Pipeline
from buddyline.offline.recordings import analyze_messages, analyze_tables, stamp_recording

__all__ = ["Pipeline", "analyze_messages", "analyze_tables", "stamp_recording"]
