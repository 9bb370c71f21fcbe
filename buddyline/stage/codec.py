"""Stage state as MessagePack: msgspec structs, NumPy arrays and Protobuf messages. No pickles."""

from functools import cache
from typing import Any, TypeVar, get_origin

import msgspec
import numpy as np
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.message import Message

_State = TypeVar("_State")


def _encode_other(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Message):
        return value.DESCRIPTOR.full_name, value.SerializeToString()
    raise NotImplementedError(f"A stage's state cannot hold a {type(value).__name__}.")


def _decode_other(wanted: Any, value: Any) -> Any:
    if (get_origin(wanted) or wanted) is np.ndarray:
        dtype, shape, data = value
        return np.frombuffer(data, dtype).reshape(shape).copy()
    name, data = value
    descriptor = descriptor_pool.Default().FindMessageTypeByName(name)
    return message_factory.GetMessageClass(descriptor).FromString(data)


_ENCODER = msgspec.msgpack.Encoder(enc_hook=_encode_other)


@cache
def _decoder(state_type: type[Any]) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(state_type, dec_hook=_decode_other)


def encode(state: object) -> bytes:
    """Serialise a state."""
    return _ENCODER.encode(state)


def decode(data: bytes | msgspec.Raw, state_type: type[_State]) -> _State:
    """Read a state that `encode` wrote. Fields added since then take their defaults."""
    state: _State = _decoder(state_type).decode(data)  # type: ignore[arg-type]
    return state
