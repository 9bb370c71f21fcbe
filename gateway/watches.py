"""Finds the watch that a frame belongs to, and starts and ends watches as frames demand."""

from buddyline.store.records import WatchRecord, WearerRecord
from buddyline.v1.frames_pb2 import Frame
from buddyline.wall_clock import now_us

from .directory import Directory

OFF_WATCH_QUIET_US = 60_000_000
"""After an operator has ended a watch, a device must rest this long, or reboot, to start one."""


class Watches:
    """Every method also says whether the frame was sent off watch."""

    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._started_us = now_us()
        self._last_heard: dict[str, tuple[int, int]] = {}
        """The boot and the end of the newest frame of each device."""

    def of_recording(self, wearer: WearerRecord, frame: Frame) -> tuple[WatchRecord, bool]:
        """A recording is a watch of its own."""
        start_us = frame.playback.start_us
        watch = WatchRecord(f"{wearer.id}-{start_us}", start_us, recording=True)
        for known in reversed(wearer.watches):
            if known.id == watch.id:
                return known, bool(known.ended_us and not known.ended_by)
        if (waiting := wearer.open_watch) and waiting.commanded:
            watch.profile = waiting.profile
            watch.due_us = waiting.due_us
            watch.place = waiting.place
            watch.buddy_id = waiting.buddy_id
            watch.limits = waiting.limits
        self._directory.update_wearer(wearer.id, lambda record: record.begin(watch))
        return watch, False

    def of_device(
        self, wearer: WearerRecord, device_id: str, frame: Frame, start_us: int, end_us: int
    ) -> tuple[WatchRecord, bool]:
        """The watch that was on at the frame's time. Without one, the frame starts it."""
        boot_id = frame.boot_id
        # A device that was sending before this gateway started may never have rested.
        booted_us = start_us - frame.sequence * (end_us - start_us)
        is_new = device_id not in self._last_heard and (end_us > start_us or not frame.sequence)
        is_older = booted_us < self._started_us
        unknown = boot_id, self._started_us if is_older and frame.sequence else 0
        last_boot_id, last_end_us = self._last_heard.get(device_id, unknown)
        if end_us > last_end_us or boot_id != last_boot_id:
            self._last_heard[device_id] = boot_id, end_us
        later: WatchRecord | None = None
        for watch in reversed(wearer.watches):
            if watch.recording:
                continue
            if watch.start_us >= end_us and watch.start_us > start_us:
                later = watch
                continue
            rebooted = watch.ended_by.startswith(f"{device_id}/") and not later
            rebooted = rebooted and watch.ended_by != f"{device_id}/{boot_id}"
            if not watch.ended_us or (start_us < watch.ended_us and not rebooted):
                return watch, False
            rested = start_us - max(last_end_us, watch.ended_us) >= OFF_WATCH_QUIET_US
            booted_since = boot_id != last_boot_id or (is_new and booted_us >= watch.ended_us)
            if not (later or watch.ended_by or rested or booted_since):
                return watch, True
            break
        if later:  # It came out of order, or was stored before the first live frame.
            return later, later.commanded
        return self._begin(wearer, start_us), False

    def of_occasional(
        self, wearer: WearerRecord, frame: Frame, time_us: int, latest_us: int
    ) -> tuple[WatchRecord | None, bool]:
        """A tracker runs day and night, so only its SOS starts a watch.

        A watch that began by `latest_us` counts, though the frame is dated before it.
        """
        last = wearer.watches[-1] if wearer.watches else None
        for watch in reversed(wearer.watches):
            if watch.start_us <= latest_us and not 0 < watch.ended_us <= time_us:
                return watch, False
        is_sos = any(press.name == "sos" for press in frame.presses)
        if is_sos and (last is None or last.start_us < time_us):
            return self._begin(wearer, time_us), False
        return last, True

    def end(self, wearer_id: str, watch_id: str, ended_by: str, end_us: int) -> None:
        """Note that an end-of-stream frame is stored."""

        def end(record: WearerRecord) -> None:
            if (watch := record.open_watch) and watch.id == watch_id:
                watch.ended_us = end_us + 1
                watch.ended_by = ended_by

        self._directory.update_wearer(wearer_id, end)

    def _begin(self, wearer: WearerRecord, start_us: int) -> WatchRecord:
        known = {watch.id for watch in wearer.watches}
        watch = WatchRecord(f"{wearer.id}-{start_us}", start_us)

        def begin(record: WearerRecord) -> None:
            # Another gateway, or an operator, may have been quicker.
            if record.open_watch is None or record.open_watch.id in known:
                record.begin(watch)

        self._directory.update_wearer(wearer.id, begin)
        return self._directory.wearers[wearer.id].open_watch or watch
