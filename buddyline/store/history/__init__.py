"""Recorded history: Parquet files by wearer, table and day. See docs/history.md."""

from buddyline.store.history.folders import History
from buddyline.store.history.reading import Recorded
from buddyline.store.history.watches import RecordedWatch

__all__ = ["History", "Recorded", "RecordedWatch"]
