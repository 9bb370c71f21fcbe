"""Reads what a SavedModel's folder says about itself, without TensorFlow."""

import struct
from collections.abc import Iterator
from pathlib import Path

from crc32c import crc32c

from buddyline.errors import BuddylineError
from buddyline.inference.folders import SAVED_MODEL_FILE
from buddyline.v1 import serving_pb2 as pb

DEFAULT_SIGNATURE = "serving_default"
WARMUP_FILE = Path("assets.extra", "tf_serving_warmup_requests")
_INDEX_FILE = Path("variables", "variables.index")
_INDEX_ENDING = bytes.fromhex("57fb808b247547db")
"""The last bytes of every table in LevelDB's format, which the index of variables is."""
_RECORD_HEAD = struct.Struct("<QI")
"""A TFRecord is its length, that length's checksum, its data, and the data's checksum."""


def read_signatures(version_folder: Path) -> pb.SignatureDefMap:
    """Give the inputs and outputs of the graph that is served. Raises if the files are damaged."""
    index = version_folder / _INDEX_FILE
    if index.exists() and not index.read_bytes().endswith(_INDEX_ENDING):
        raise BuddylineError(f"{_INDEX_FILE} is cut short.")
    saved = pb.SavedModel.FromString((version_folder / SAVED_MODEL_FILE).read_bytes())
    for graph in saved.meta_graphs:
        if set(graph.meta_info_def.tags) == {"serve"}:
            return pb.SignatureDefMap(signature_def=graph.signature_def)
    raise BuddylineError(f"{SAVED_MODEL_FILE} has no graph with the tag 'serve'.")


def read_warmup(version_folder: Path) -> list[pb.PredictRequest]:
    """Give a version's stored warm-up requests, if it has any."""
    path = version_folder / WARMUP_FILE
    logs = map(pb.PredictionLog.FromString, _records(path.read_bytes()) if path.exists() else ())
    return [log.predict_log.request for log in logs if log.HasField("predict_log")]


def _records(data: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(data):
        first = start + _RECORD_HEAD.size
        length = _RECORD_HEAD.unpack_from(data, start)[0] if first <= len(data) else 0
        record = data[first : first + length]
        start = first + length + 4
        if data[first + length : start] != _checksum(record):
            raise BuddylineError(f"{WARMUP_FILE} is damaged.")
        yield record


def _checksum(data: bytes) -> bytes:
    """CRC-32C, masked as the TFRecord format lays down."""
    crc = crc32c(data)
    return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32)
