"""What `buddyline export` and `analyze` write. Only an export's raw frames are a recording."""

import json
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from buddyline.readers import limits
from buddyline.readers.errors import NotARecording, ReadError, quoted
from buddyline.readers.recording import NamedSegment, Recording, Track
from buddyline.readers.together import join
from buddyline.stage.channels import AXES, kind_name
from buddyline.v1 import frames_pb2 as pb

FRAME_COLUMNS = ("watch_id", "device_id", "kind", "site", "name", "rate_hz", "time", "samples")
RESULTS = "These are results of Buddyline. For raw signals, export with --format parquet."
_KINDS = {kind_name(kind): kind for kind in pb.Kind.values()}
_JITTER_S = 0.02
"""A frame that begins this close to the end of those before it follows on from them."""
_BATCH_ROWS = 4096


class _Piece(NamedTuple):
    start_us: int
    rate_hz: float
    samples: NDArray[np.float32]


Channels = dict[tuple[str, str, str], dict[int, _Piece]]
"""A device's pieces by kind, site and name, then by time, so that a resent one counts once."""


def is_result(path: Path) -> bool:
    """Whether it is one of a folder of results, and not the raw frames among them."""
    is_table_or_report = path.suffix in (".csv", ".parquet", ".html", ".json")
    return (
        is_table_or_report
        and path.name != "frames.parquet"
        and any(
            all(path.with_name(table + ending).is_file() for table in ("cardiac", "risk", "alerts"))
            for ending in (".csv", ".parquet")
        )
    )


def read_frames(file: Any) -> Recording:
    """Read an open `frames.parquet`. Several watches become segments of one recording."""
    placements = json.loads((file.schema_arrow.metadata or {}).get(b"placements", "{}"))
    watches = []
    for watch_id, devices in _load(file).items():
        watch = join([_device(name, channels) for name, channels in devices.items()])
        watch.name = watch_id
        watch.placement = placements.get(watch_id) or None
        watches.append(watch)
    if not watches:
        raise NotARecording("It holds no frames.")
    if len(watches) == 1:
        return watches[0]
    watches.sort(key=lambda watch: watch.start_us or 0)
    for earlier, later in pairwise(watches):
        if (earlier.start_us or 0) + (earlier.duration_s - 1) * 1e6 > (later.start_us or 0):
            raise ReadError(
                f"Its watches {quoted(earlier.name)} and {quoted(later.name)} overlap in time. "
                "Export one of them, with --watch."
            )
    for watch in watches:
        watch.segments = [NamedSegment(0.0, watch.duration_s, watch.name)]
    return join(watches, one_device=True)


def _load(file: Any) -> dict[str, dict[str, Channels]]:
    """The pieces by watch and device."""
    import pyarrow as pa

    watches: dict[str, dict[str, Channels]] = defaultdict(dict)
    count = 0
    for batch in file.iter_batches(_BATCH_ROWS, columns=list(FRAME_COLUMNS)):
        lists = batch.column("samples")
        flat = np.asarray(lists.values.to_numpy(zero_copy_only=False), np.float32)
        count += len(flat)
        limits.check_samples(count)
        times_us = batch.column("time").cast(pa.timestamp("us", "UTC")).cast(pa.int64()).to_pylist()
        details = (batch.column(name).to_pylist() for name in FRAME_COLUMNS[:6])
        for time_us, span, *row in zip(
            times_us, pairwise(lists.offsets.to_pylist()), *details, strict=True
        ):
            watch_id, device_id, kind, site, name, rate_hz = row
            channels = watches[watch_id].setdefault(device_id or "", defaultdict(dict))
            if span[0] < span[1]:
                channels[kind, site or "", name or ""][time_us] = _Piece(
                    time_us, rate_hz, flat[slice(*span)]
                )
    return watches


def _device(device_id: str, channels: Channels) -> Recording:
    origin_us = min((min(pieces) for pieces in channels.values()), default=None)
    recording = Recording([], device_id, origin_us)
    for (kind, site, name), pieces in channels.items():
        if kind not in _KINDS:
            recording.notes.append(f"Its channel of the unknown kind {quoted(kind)} is not used.")
            continue
        axes = AXES.get(_KINDS[kind], 1)
        for run in _runs([pieces[time_us] for time_us in sorted(pieces)], _KINDS[kind]):
            samples = np.concatenate([piece.samples for piece in run])
            start_s = (run[0].start_us - (origin_us or 0)) / 1e6
            shaped = samples.reshape(-1, axes) if axes > 1 else samples
            recording.tracks.append(
                Track(_KINDS[kind], shaped, run[0].rate_hz, start_s, site, name)
            )
    return recording


def _runs(pieces: list[_Piece], kind: int) -> list[list[_Piece]]:
    """Group the pieces that follow each other at one rate."""
    runs: list[list[_Piece]] = []
    end_s = 0.0
    for piece in pieces:
        if kind == pb.KIND_BEAT_INTERVAL:
            length_s = float(np.nansum(piece.samples, dtype=float)) / 1e3
        else:
            piece = piece._replace(rate_hz=limits.check_rate(piece.rate_hz or 1.0))
            length_s = len(piece.samples) / AXES.get(kind, 1) / piece.rate_hz
        start_s = piece.start_us / 1e6
        if not runs or piece.rate_hz != runs[-1][0].rate_hz or abs(start_s - end_s) > _JITTER_S:
            runs.append([])
            end_s = start_s
        runs[-1].append(piece)
        end_s += length_s
    return runs
