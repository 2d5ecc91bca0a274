"""Arrays into and out of a message's `repeated double` fields, without a Python float for each value.

On the wire such a field is its tag, its length, and then the very bytes of a little-endian array. With 20
parameters, Python floats would take longer than the verdicts.
"""

from copy import deepcopy
from typing import TypeVar

import numpy as np
from google.protobuf.message import Message

from crashworthy.arrays import Floats

_DOUBLE = np.dtype("<f8")
_WITH_LENGTH = 2  # the wire type, which is the tag's lowest three bits

M = TypeVar("M", bound=Message)


def with_doubles(message: M, **fields: Floats) -> M:
    """The message, with each array added to the field of that name, row after row."""
    for name, values in fields.items():
        tag = message.DESCRIPTOR.fields_by_name[name].number << 3 | _WITH_LENGTH
        content = values.astype(_DOUBLE, copy=False).tobytes()
        message.MergeFromString(_varint(tag) + _varint(len(content)) + content)
    return message


def doubles_of(message: Message, name: str) -> Floats:
    """The values of a field, in an array that cannot be changed."""
    alone = deepcopy(message)
    alone.DiscardUnknownFields()
    for other in set(message.DESCRIPTOR.fields_by_name) - {name}:
        alone.ClearField(other)
    wire = alone.SerializeToString()
    return np.frombuffer(wire[len(wire) - _DOUBLE.itemsize * len(getattr(message, name)) :], _DOUBLE)


def _varint(number: int) -> bytes:
    """Seven bits in each byte, the lowest first. The eighth says that more follow."""
    return bytes([number]) if number < 0x80 else bytes([number & 0x7F | 0x80]) + _varint(number >> 7)
