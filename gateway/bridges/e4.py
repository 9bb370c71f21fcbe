"""A client of Empatica's E4 streaming server, which relays wristbands as lines of text over TCP."""

import asyncio
from dataclasses import dataclass

from buddyline.errors import BuddylineError
from buddyline.logs import log
from buddyline.readers.clock import UNIX_YEARS_S
from buddyline.readers.e4 import COUNTS_PER_G
from buddyline.stage.channels import AXES
from buddyline.v1 import frames_pb2 as pb

from .framer import Framer, Stream
from .relay import FIRST_RETRY_S, Frames, LinkLost, reconnecting

SUBSCRIPTIONS = ("acc", "bvp", "gsr", "tmp", "ibi", "bat", "tag")
REPLY_S = 10.0
QUIET_S = 3.0
"""After this long without a line, what is held is sent."""
SILENT_S = 30.0
"""After this long without data, the connection is made anew."""

_TEMPERATURE = Stream(pb.KIND_SKIN_TEMPERATURE, 4, "wrist"), 1.0
_STREAMS = {
    "E4_Acc": (Stream(pb.KIND_ACCELERATION, 32, "wrist"), 1 / COUNTS_PER_G),
    "E4_Bvp": (Stream(pb.KIND_PPG, 64, "wrist"), 1.0),
    "E4_Gsr": (Stream(pb.KIND_EDA, 4, "wrist"), 1.0),
    "E4_Temperature": _TEMPERATURE,
    "E4_Temp": _TEMPERATURE,
    "E4_Ibi": (Stream(pb.KIND_BEAT_INTERVAL, site="wrist"), 1e3),
    "E4_Battery": (Stream(pb.KIND_BATTERY, 1, "wrist"), 100.0),
}
"""Each with the scale to its default unit. `E4_Hr` is left out: it only restates `E4_Ibi`."""


def take_line(line: str, framer: Framer) -> list[pb.Frame] | None:
    """Add a data line, and return the frames that are now due. `None` for any other line."""
    name, *fields = line.replace(",", ".").split() or [""]
    try:
        time_s, *values = map(float, fields)
    except ValueError:
        return None
    if not UNIX_YEARS_S[0] < time_s < UNIX_YEARS_S[1] or not all(abs(v) < 1e9 for v in values):
        return None
    if name == "E4_Tag":
        framer.press(time_s, "tag")
        return []
    if name not in _STREAMS:
        return None
    stream, scale = _STREAMS[name]
    is_interval = stream.kind == pb.KIND_BEAT_INTERVAL
    if len(values) != AXES.get(stream.kind, 1) or (is_interval and not 0 < values[0] < 10):
        return None
    frames = framer.advance(time_s) if stream.rate_hz > 1 else []
    framer.add(stream, time_s, [value * scale for value in values])
    return frames


@dataclass
class Wristband:
    """One wristband on one server. Once found, no other takes its place: that is another person."""

    host: str
    port: int
    device_id: str | None = None
    silent_s: float = SILENT_S

    def frames(self, first_retry_s: float = FIRST_RETRY_S) -> Frames:
        """Its frames without end, across every loss of the server or the wristband."""
        return reconnecting(self._session, first_retry_s)

    async def _session(self, framer: Framer) -> Frames:
        writer = None
        try:
            async with asyncio.timeout(REPLY_S):
                reader, writer = await asyncio.open_connection(self.host, self.port)
            server = _Server(reader, writer)
            await self._subscribe(server)
            log.info(f"Connected to the wristband {self.device_id}.")
            clock = asyncio.get_running_loop().time
            heard_at = clock()
            while clock() - heard_at < self.silent_s:
                line = await server.line(min(QUIET_S, self.silent_s))
                frames = take_line(line or "", framer)
                if frames is not None:
                    heard_at = clock()
                elif line is None or line.startswith(("R connection lost", "R device ")):
                    frames = framer.flush()
                if line and line.startswith(("R connection", "R device ")):
                    log.warning(f"The streaming server says: {line[2:200]!r}")
                for frame in frames or ():
                    yield frame
            raise LinkLost(f"The wristband {self.device_id} sends nothing.")
        except (OSError, EOFError, asyncio.LimitOverrunError) as error:
            cause = "it closed the connection" if isinstance(error, EOFError) else str(error)
            address = f"{self.host}:{self.port}"
            raise LinkLost(f"The E4 server at {address} fails: {cause or 'no answer'}.") from error
        finally:
            if writer:
                writer.close()

    async def _subscribe(self, server: "_Server") -> None:
        entries = (await server.ask("device_list")).split("|")[1:]
        listed = [words[0] for entry in entries if (words := entry.split())]
        if self.device_id is None and len(listed) > 1:
            raise BuddylineError(
                f"The server has several wristbands: {', '.join(listed)}. Choose one with --device."
            )
        wanted = (self.device_id or "".join(listed)).lower()
        found = next((name for name in listed if name.lower() == wanted), None)
        if found is None:
            raise LinkLost(
                f"The server does not have the wristband {self.device_id or 'yet'}. "
                f"It has: {', '.join(listed) or 'none'}."
            )
        self.device_id = found
        await server.ask(f"device_connect {found}")
        await server.ask("pause ON")
        for stream in SUBSCRIPTIONS:
            await server.ask(f"device_subscribe {stream} ON")
        await server.ask("pause OFF")


class _Server:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self._early: list[str] = []

    async def ask(self, command: str) -> str:
        """Send a command and return its reply. Lines that come before it are kept for `line`."""
        self._writer.write(f"{command}\r\n".encode())
        async with asyncio.timeout(REPLY_S):
            await self._writer.drain()
            while (reply := await self._read()).split()[:2] != ["R", command.split()[0]]:
                self._early = [*self._early[-999:], reply]
        if "ERR" in reply.split():
            raise LinkLost(f"The streaming server refused `{command}`: {reply[:200]!r}.")
        return reply

    async def line(self, timeout_s: float) -> str | None:
        """The next whole line, or `None` if none comes in time."""
        if self._early:
            return self._early.pop(0)
        try:
            async with asyncio.timeout(timeout_s):
                return await self._read()
        except TimeoutError:
            return None

    async def _read(self) -> str:
        return (await self._reader.readuntil(b"\n")).decode(errors="replace").strip()
