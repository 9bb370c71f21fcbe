"""Buddyline watches over people in hard places. It is not a certified medical device.

The names in `__all__` are the public API. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from buddyline.client.operator import Operator
    from buddyline.client.publish import AsyncPublisher, FrameRefused, Publisher, open_channel
    from buddyline.client.replay import replay
    from buddyline.client.subscribe import subscribe, subscribe_rows
    from buddyline.dsp.dynamics import billauer_peaks, dynamic_features
    from buddyline.errors import BuddylineError
    from buddyline.offline.pipeline import Pipeline
    from buddyline.offline.recordings import analyze_messages, analyze_tables
    from buddyline.readers import ReadOptions, Recording, Track, read_recording
    from buddyline.settings import Settings, load_settings
    from buddyline.simulator import SimulatedWearer
    from buddyline.stage.interface import Stage, Tick
    from buddyline.stage.requests import Request
    from buddyline.stage.service import Service
    from buddyline.stage.step import Step
    from buddyline.stage.streams import register_stream
    from buddyline.stage.wearer import describe_wearer

_NAMES_BY_MODULE = {
    "client.operator": "Operator",
    "client.publish": "AsyncPublisher FrameRefused Publisher open_channel",
    "client.replay": "replay",
    "client.subscribe": "subscribe subscribe_rows",
    "dsp.dynamics": "billauer_peaks dynamic_features",
    "errors": "BuddylineError",
    "offline.pipeline": "Pipeline",
    "offline.recordings": "analyze_messages analyze_tables",
    "readers": "ReadOptions Recording Track read_recording",
    "settings": "Settings load_settings",
    "simulator": "SimulatedWearer",
    "stage.interface": "Stage Tick",
    "stage.requests": "Request",
    "stage.service": "Service",
    "stage.step": "Step",
    "stage.streams": "register_stream",
    "stage.wearer": "describe_wearer",
}

__all__ = [
    "AsyncPublisher", "BuddylineError", "FrameRefused", "Operator", "Pipeline", "Publisher",
    "ReadOptions", "Recording", "Request", "Service", "Settings", "SimulatedWearer", "Stage",
    "Step", "Tick", "Track", "analyze_messages", "analyze_tables", "billauer_peaks",
    "describe_wearer", "dynamic_features", "load_settings", "open_channel", "read_recording",
    "register_stream", "replay", "subscribe", "subscribe_rows",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
