"""Arrays as packed bytes with a checked shape."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from sumcast.core.arrays import Floats
from sumcast.core.refusals import ProtocolError
from sumcast.v1 import sumcast_pb2 as pb


def pack(values: ArrayLike) -> pb.Array:
    """Pack an array as float64."""
    array = np.asarray(values, dtype="<f8")
    return pb.Array(shape=array.shape, data=array.tobytes())


def unpack(message: pb.Array, shape: Sequence[int | None]) -> Floats:
    """Unpack an array from a peer. It must be finite and of this shape; None is any length."""
    if len(message.shape) != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, message.shape, strict=True)
    ):
        raise ProtocolError(f"an array does not have the shape {tuple(shape)}")
    if len(message.data) != 8 * prod(message.shape):
        raise ProtocolError("an array's bytes do not fill its shape")
    values = _view(message)
    if not np.isfinite(values).all():
        raise ProtocolError("an array holds NaN or infinity")
    return values


def pack_all(arrays: Mapping[str, ArrayLike]) -> pb.Arrays:
    """Pack named arrays."""
    return pb.Arrays(arrays={name: pack(values) for name, values in arrays.items()})


def unpack_stored(content: bytes) -> dict[str, Floats]:
    """Unpack named arrays that this node stored itself, gaps and all."""
    return {name: _view(array) for name, array in pb.Arrays.FromString(content).arrays.items()}


def _view(message: pb.Array) -> Floats:
    return np.frombuffer(message.data, dtype="<f8").reshape(tuple(message.shape))
