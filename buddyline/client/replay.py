"""Sends a recording through the gateway, as a live watch that starts now."""

import asyncio
import hashlib
import secrets
import time
from collections.abc import Callable, Mapping

from buddyline.client.publish import AsyncPublisher, FrameRefused, open_channel
from buddyline.errors import BuddylineError
from buddyline.readers.recording import Recording
from buddyline.settings import Settings, load_settings
from buddyline.store.records import MAX_ID_LENGTH, WearerRecord
from buddyline.store.registry import Registry
from buddyline.wall_clock import now_us

FRAMES_PER_S = 10
"""A faster replay sends longer frames, which cost the services far less."""
LONGEST_FRAME_S = 30
FRAME_VALUES = 30_000


def enrol_with_device(
    registry: Registry,
    wearer_id: str,
    device_id: str,
    details: Mapping[str, str | float | None] | None = None,
    *,
    sends_recordings: bool = False,
) -> str:
    """Enrol a wearer and a device if they are new, hand it over, and return a fresh token for it.

    `details` are fields of `WearerRecord`. Those that are not `None` replace a known wearer's.
    """

    def describe(wearer: WearerRecord) -> WearerRecord:
        for name, value in (details or {}).items():
            if value is not None:
                setattr(wearer, name, value)
        return wearer

    if known := registry.find_wearer(wearer_id):
        known.check_in_crew()
        registry.update_wearer(wearer_id, describe)
    else:
        registry.add_wearer(describe(WearerRecord(wearer_id)))
    if len(device_id) > MAX_ID_LENGTH:
        device_id = hashlib.sha256(device_id.encode()).hexdigest()
    device = registry.find_device(device_id)
    if device is None or device.removed:
        # Its id is made from the wearer's, and stored twins must each get a device.
        return registry.add_device(
            device_id, sends_recordings=sends_recordings, wearer_id=wearer_id, may_be_twin=True
        )
    token = registry.new_token(device_id)
    if device.wearer_id != wearer_id:
        registry.assign(device_id, wearer_id)
    return token


def replay(
    recording: Recording,
    wearer_id: str,
    *,
    speed: float = 1.0,
    profile: str | None = None,
    placement: str | None = None,
    age_years: float | None = None,
    settings: Settings | None = None,
    on_progress: Callable[[float], object] | None = None,
    clothing: str | None = None,
    acclimatised: bool | None = None,
) -> int:
    """Send a recording, and return how many frames were stored once all are.

    The wearer is enrolled if new. `on_progress` gets the seconds sent so far.
    """
    if not speed > 0:
        raise BuddylineError(f"The speed must be above 0, not {speed:g}.")
    settings = settings or load_settings()
    placement = placement or recording.placement
    details = {"profile": profile, "placement": placement, "age_years": age_years}
    details |= {"clothing": clothing, "acclimatised": acclimatised}
    token = enrol_with_device(
        Registry(settings), wearer_id, f"replay-{wearer_id}", details, sends_recordings=True
    )

    async def send() -> int:
        async with open_channel(settings) as channel:
            publisher = AsyncPublisher(channel, token)
            boot_id = secrets.randbits(63)
            start_us = now_us()
            started_at = time.monotonic()
            try:
                for frame in recording.frames(_frame_s(recording, speed)):
                    frame.boot_id = boot_id
                    frame.playback.start_us = start_us
                    end_s = (frame.device_time_us + frame.duration_us) / 1e6
                    await asyncio.sleep(started_at + end_s / speed - time.monotonic())
                    await publisher.send(frame)
                    if on_progress:
                        on_progress(end_s)
                await publisher.flush()
            except FrameRefused as error:
                if publisher.stored and "revoked" in str(error):
                    cause = "Another replay may have taken over, or the wearer was erased."
                    raise FrameRefused(f"The replay's token was revoked. {cause}") from None
                raise
            finally:
                await publisher.close()
            return publisher.stored

    return asyncio.run(send())


def _frame_s(recording: Recording, speed: float) -> int:
    rates_hz = {(t.kind, t.site, t.name): t.rate_hz * t.samples[:1].size for t in recording.tracks}
    fitting_s = FRAME_VALUES / max(sum(rates_hz.values()), 1)
    if len(recording.tracks) > len(rates_hz):  # Each run between two gaps is a channel of a frame.
        return 1
    return max(1, int(min(speed / FRAMES_PER_S, LONGEST_FRAME_S, fitting_s)))
