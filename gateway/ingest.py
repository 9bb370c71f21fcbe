"""What every listener does with a frame: check it, stamp it, store it, and only then answer."""

import asyncio
from collections import defaultdict, deque
from functools import partial

from google.protobuf.message import DecodeError
from prometheus_client import Counter

from buddyline.logs import log
from buddyline.stage.streams import BACKFILL_AFTER_US, topic
from buddyline.stage.wearer import PLATFORM
from buddyline.store.records import DeviceRecord, WatchRecord, WearerRecord
from buddyline.store.registry import hash_token
from buddyline.v1.frames_pb2 import KIND_POSITION, Ack, Frame, StampedFrame
from buddyline.v1.header_pb2 import DeadLetter
from buddyline.wall_clock import now_us

from .boots import Boots
from .buzzer import Buzzer
from .directory import HURRIED_REFRESH_S, Directory
from .limits import Allowance, Refusal, check_frame
from .rounds import Rounds
from .sink import KafkaSink
from .site_sensors import Sites
from .watches import Watches

RETRY_AFTER_MS = 1000
REMEMBERED_BOOTS = 4
REMEMBERED_FRAMES = 32
NOTE_REFUSALS_EACH_US = 1_000_000

FRAMES = Counter("buddyline_gateway_frames", "Frames answered.", ["status"])
CLOCK_FAULTS = Counter("buddyline_gateway_clock_faults", "Device clocks found at fault.", ["fault"])
_STORED, _REFUSED, _RETRY = (FRAMES.labels(status) for status in ("stored", "refused", "retry"))


class Unauthenticated(Exception):
    """The token is unknown, or has been revoked."""

    def __init__(self) -> None:
        super().__init__("the token is missing, unknown or revoked; see `buddyline device list`")


class Ingest:
    """Shared by all listeners, on one event loop."""

    def __init__(self, directory: Directory, sink: KafkaSink, rounds: Rounds) -> None:
        self.directory = directory
        self.buzzer = Buzzer(directory)
        self.rounds = rounds
        self.sites = Sites()
        self._sink = sink
        self._watches = Watches(directory)
        self._boots: defaultdict[str, dict[int, Boots]] = defaultdict(dict)
        self._offsets_us: defaultdict[str, int] = defaultdict(int)
        self._allowances: defaultdict[str, Allowance] = defaultdict(Allowance)
        self._refusal_noted_us: dict[str, int] = {}
        self._stored_live: defaultdict[str, deque[tuple[int, int, int]]]
        self._stored_live = defaultdict(partial(deque, maxlen=REMEMBERED_FRAMES))

    def authenticate(self, token: str) -> str:
        """Check a token, with or without `Bearer`. Returns the credential that `submit` takes."""
        credential = hash_token(token.removeprefix("Bearer ").strip())
        if self.directory.device(credential) is None:
            # The token may be newer than our copy of the registry.
            self.directory.refresh()
        self._device(credential)
        return credential

    async def submit(
        self, credential: str, data: Frame | bytes, received_us: int | None = None
    ) -> asyncio.Future[Ack]:
        """Take a frame, after a wait if its device is sending too fast.

        The future gives the answer. Raises `Unauthenticated` once the token is revoked.
        """
        device = self._device(credential)
        size_bytes = len(data) if isinstance(data, bytes) else data.ByteSize()
        received_us = received_us or now_us()
        if not device.sends_recordings and (
            wait_s := self._allowances[device.id].spend(size_bytes)
        ):
            await asyncio.sleep(wait_s)
        answer: asyncio.Future[Ack] = asyncio.get_running_loop().create_future()
        ack = Ack()
        try:
            frame = _decode(data)
            ack.boot_id = frame.boot_id
            ack.sequence = frame.sequence
            duration_us = check_frame(frame, size_bytes)
            if frame.device_id not in ("", device.id):
                raise Refusal(f"device_id: this token writes only as {device.id}")
            if device.team is not None:
                self.sites.take(device, frame, duration_us, received_us)
                ack.status = Ack.STATUS_STORED
                _STORED.inc()
                answer.set_result(ack)
                return answer
            stamped = self._stamp(device, frame, duration_us, received_us)
        except Refusal as refusal:
            answer.set_result(self.refuse(credential, ack, str(refusal)))
            return answer
        header = stamped.header
        if stamped.off_watch and stamped.frame.occasional and not stamped.frame.presses:
            self._answer(answer, ack, stamped, None)  # Not even its time is kept.
            return answer
        if header.backfill and _identity(stamped.frame) in self._stored_live[device.id]:
            # This frame was stored live, but the device missed the answer and sends it again, now
            # late. The backfill lane has not seen it, and would analyse it twice.
            self._answer(answer, ack, stamped, None)
            return answer
        self._sink.send(
            topic("frames", backfill=header.backfill),
            header.wearer_id,
            stamped.SerializeToString(),
            partial(self._answer, answer, ack, stamped),
        )
        return answer

    def refuse(self, credential: str, ack: Ack, error: str) -> Ack:
        """Make `ack` a refusal, and leave a dead letter for `buddyline device check`."""
        device_id = self._device(credential).id
        time_us = now_us()
        ack.status = Ack.STATUS_REFUSED
        ack.error = error
        _REFUSED.inc()
        self.buzzer.fill(device_id, ack)
        if time_us - self._refusal_noted_us.get(device_id, 0) >= NOTE_REFUSALS_EACH_US:
            self._refusal_noted_us[device_id] = time_us
            letter = DeadLetter(service="gateway", reason=error)
            letter.header.wearer_id = PLATFORM
            letter.header.id = f"{device_id}/{ack.boot_id}/{ack.sequence}"
            letter.header.time_us = letter.header.received_us = time_us
            self._sink.send(
                topic("dead-letters"), PLATFORM, letter.SerializeToString(), lambda _: None
            )
        return ack

    def _device(self, credential: str) -> DeviceRecord:
        if device := self.directory.device(credential):
            return device
        raise Unauthenticated

    def _stamp(
        self, device: DeviceRecord, frame: Frame, duration_us: int, received_us: int
    ) -> StampedFrame:
        stamped = StampedFrame(device_id=device.id)
        stamped.frame.CopyFrom(frame)  # The constructor would serialise it and parse it again.
        frame = stamped.frame
        watch: WatchRecord | None
        if frame.HasField("playback"):
            if not device.sends_recordings:
                raise Refusal("playback: this device is not enrolled to send recordings")
            start_us = frame.playback.start_us + frame.device_time_us
            fault = ""
            wearer = self._wearer(device, received_us)
            watch, off_watch = self._watches.of_recording(wearer, frame)
            backfill = False
        elif frame.occasional:
            # Such rare frames tell nothing of a clock, and however late, they may be the last word.
            start_us = min(frame.device_time_us, received_us)
            fault = ""
            # One that was made just before a hand-over or a watch, and came at once, still counts.
            is_fresh = received_us - start_us <= BACKFILL_AFTER_US
            latest_us = received_us if is_fresh else start_us
            wearer = self._wearer(device, start_us if device.wearer_at(start_us) else latest_us)
            watch, off_watch = self._watches.of_occasional(wearer, frame, start_us, latest_us)
            backfill = False
        else:
            frame.boot_id, start_us, fault = self._boots_of(device.id, frame.boot_id).place(
                frame, duration_us, received_us - frame.waited_us, self._offsets_us[device.id]
            )
            self._offsets_us[device.id] = start_us - frame.device_time_us
            end_us = start_us + duration_us
            backfill = received_us - end_us > BACKFILL_AFTER_US
            # A clock that is a little slow can date a new device's frames before its hand-over.
            is_early = not backfill and device.wearer_at(end_us) is None
            wearer = self._wearer(device, received_us - frame.waited_us if is_early else end_us)
            watch, off_watch = self._watches.of_device(wearer, device.id, frame, start_us, end_us)
        if fault:
            CLOCK_FAULTS.labels(fault).inc()
            log.info("device clock", device_id=device.id, fault=fault)
        stamped.start_us = start_us
        stamped.clock_fault = fault
        stamped.off_watch = off_watch
        if off_watch:
            _drop_positions(frame)
        header = stamped.header
        header.CopyFrom(wearer.header(watch))
        header.id = f"{device.id}/{frame.boot_id}/{frame.sequence}"
        header.time_us = start_us + duration_us
        header.received_us = received_us
        header.backfill = backfill
        self.sites.attach(header)
        return stamped

    def _wearer(self, device: DeviceRecord, time_us: int) -> WearerRecord:
        if device.wearer_at(time_us) not in self.directory.wearers:
            self.directory.refresh(HURRIED_REFRESH_S)
            device = self.directory.devices[device.id]
        wearer = self.directory.wearers.get(device.wearer_at(time_us) or "")
        if wearer is None or wearer.erased:
            raise Refusal(
                f"device_time_us: nobody wore {device.id} at that time; "
                f"see `buddyline device assign {device.id} WEARER`"
            )
        return wearer

    def _boots_of(self, device_id: str, boot_id: int) -> Boots:
        known = self._boots[device_id]
        boots = known.pop(boot_id, None)
        known[boot_id] = boots or Boots(boot_id, partial(self.directory.sync_anchors, device_id))
        if len(known) > REMEMBERED_BOOTS:
            del known[next(iter(known))]
        return known[boot_id]

    def _answer(
        self, answer: asyncio.Future[Ack], ack: Ack, stamped: StampedFrame, failure: str | None
    ) -> None:
        header = stamped.header
        frame = stamped.frame
        if failure:
            ack.status = Ack.STATUS_RETRY
            ack.error = failure
            ack.retry_after_ms = RETRY_AFTER_MS
            _RETRY.inc()
        else:
            ack.status = Ack.STATUS_STORED
            _STORED.inc()
            if not header.backfill:
                self._stored_live[stamped.device_id].append(_identity(frame))
            if frame.end_of_stream:
                ended_by = f"{stamped.device_id}/{frame.boot_id}"
                self._watches.end(header.wearer_id, header.watch.id, ended_by, header.time_us)
        if self.buzzer.sounds:
            self.buzzer.hear(stamped)
            self.buzzer.fill(stamped.device_id, ack)
        if not answer.done():
            answer.set_result(ack)


def _drop_positions(frame: Frame) -> None:
    """Where somebody is off watch is their own affair."""
    for index in reversed(range(len(frame.channels))):
        if frame.channels[index].kind == KIND_POSITION:
            del frame.channels[index]


def _identity(frame: Frame) -> tuple[int, int, int]:
    return frame.boot_id, frame.sequence, frame.device_time_us


def _decode(data: Frame | bytes) -> Frame:
    try:
        return Frame.FromString(data) if isinstance(data, bytes) else data
    except DecodeError:
        raise Refusal("frame: these bytes are not a Frame message") from None
