"""Writes the binary files of devices, byte by byte, and finds what was read from them."""

import struct
import zipfile
from datetime import timedelta
from functools import reduce
from operator import xor

import numpy as np
from fitdecode.utils import compute_crc

FIT_EPOCH_S = 631_065_600


def fit(start, seconds, intervals_ms, lost=()):
    """A record each second, then the intervals that ended in it. The rate is unknown for 10 s."""
    record = [(253, 4, 0x86), (3, 1, 2), (13, 1, 1), (0, 4, 0x85), (1, 4, 0x85)]
    body = b""
    for local, number, fields in [(0, 20, record), (1, 78, [(0, 10, 0x84)])]:
        body += struct.pack("<BBBHB", 0x40 | local, 0, 0, number, len(fields))
        body += b"".join(map(bytes, fields))
    ends = np.cumsum(intervals_ms) // 1000
    for second in range(seconds):
        time = int(start.timestamp()) - FIT_EPOCH_S + second
        body += struct.pack("<BIBbii", 0, time, 255 if second < 10 else 120, 19, 2**29, -(2**28))
        if second not in lost:
            body += struct.pack("<B5H", 1, *[*intervals_ms[ends == second], *[65535] * 5][:5])
    whole = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return whole + struct.pack("<H", compute_crc(whole))


def xdf(*streams):
    """Each stream is its type, its channels' labels and units, rate, clock offset, times, rows."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    whole = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, (kind, labels, rate_hz, offset_s, times_s, rows) in enumerate(streams, 1):
        own = struct.pack("<I", number)
        described = (f"<label>{label}</label><unit>{unit}</unit>" for label, unit in labels)
        header = (
            f"<info><name>{kind} stream</name><type>{kind}</type>"
            f"<channel_count>{len(labels)}</channel_count><nominal_srate>{rate_hz}</nominal_srate>"
            f"<channel_format>{'float32' if rate_hz else 'string'}</channel_format><desc><channels>"
            f"<channel>{'</channel><channel>'.join(described)}</channel></channels></desc></info>"
        )
        samples = [struct.pack("<BI", 4, len(rows))]
        for time_s, row in zip(times_s, rows, strict=True):
            values = np.float32(row).tobytes() if rate_hz else bytes([1, len(row)]) + row.encode()
            samples.append(struct.pack("<Bd", 8, time_s - offset_s) + values)
        whole += chunk(2, own + header.encode())
        whole += chunk(4, own + struct.pack("<dd", times_s[0] - offset_s, offset_s))
        whole += chunk(3, own + b"".join(samples))
    return whole


def axivity(start, counts, true_rate_hz):
    """An AX3 set to 100 Hz, with 120 packed samples in 1/256 g to a block."""
    whole = bytearray(b"MD\xfc\x03".ljust(1024, b"\0"))
    whole[36] = 0x4A
    for first in range(0, len(counts), 120):
        second = int(np.ceil(first / true_rate_hz))
        t = start + timedelta(seconds=second)
        packed = (t.year - 2000) << 26 | t.month << 22 | t.day << 17 | t.hour << 12
        packed |= t.minute << 6 | t.second
        block = struct.pack("<2sHHIII6xBBhH", b"AX", 508, 0, 1, first // 120, packed, 0x4A, 0x30,
                            round(second * true_rate_hz) - first, 120)  # fmt: skip
        block += (
            ((counts[first : first + 120] & 0x3FF) << [0, 10, 20]).sum(1).astype("<u4").tobytes()
        )
        whole += block + struct.pack("<H", -int(np.frombuffer(block, "<u2").sum()) & 0xFFFF)
    return bytes(whole)


def geneactiv(start, counts):
    """At 50 Hz, in 1/256 g less an offset of 1 g on x."""
    header = ["Device Identity", *[""] * 35, "Subject Info", "Device Location Code:left hip"]
    header += [*[""] * 8, "Calibration Data"]
    for axis in "xyz":
        header += [f"{axis} gain:25600", f"{axis} offset:{-25600 * (axis == 'x')}"]
    lines = [*header, "Volts:300", "Lux:800", "", "Memory Status", "Number of Pages:1", ""]
    for page, first in enumerate(range(0, len(counts), 300)):
        rows = (counts[first : first + 300] - [256, 0, 0]) & 0xFFF
        lines += [
            *("Recorded Data", "Device Unique Serial Code:1", f"Sequence Number:{page}"),
            f"Page Time:{start + timedelta(seconds=6 * page):%Y-%m-%d %H:%M:%S}:000",
            *("Unassigned:", "Temperature:30.5", "Battery voltage:4.05", "Device Status:Recording"),
            "Measurement Frequency:50.0",
            "".join(f"{x:03X}{y:03X}{z:03X}000" for x, y, z in rows),
        ]
    return "\r\n".join([*lines, ""]).encode()


def write_gt3x(path, start, counts, kind):
    """At 30 Hz in 1/256 g. A record of the kind 0 packs 12 bits as y, x, z; 26 has 16 bits."""

    def record(kind, second, content):
        head = struct.pack("<BBIH", 0x1E, kind, int(start.timestamp()) + second, len(content))
        return head + content + bytes([~reduce(xor, head + content) & 0xFF])

    log = record(21, 0, struct.pack("<HHIHHI", 1, 10, 30, 0, 55, 0x09400000))
    for second, rows in enumerate(counts.reshape(-1, 30, 3)):
        packed = bytes.fromhex("".join(f"{v:03x}" for v in rows[:, [1, 0, 2]].ravel() & 0xFFF))
        log += record(kind, second, rows.astype("<i2").tobytes() if kind else packed)
    ticks = (int(start.timestamp()) + 62_135_596_800) * 10**7
    facts = f"Sample Rate: 30\nStart Date: {ticks}\nLast Sample Time: {ticks + 10**9}\n"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("info.txt", f"{facts}Acceleration Scale: 256.0\n")
        archive.writestr("log.bin", log)


def tracks_of(recording, kind):
    return [track for track in recording.tracks if track.kind == kind]
