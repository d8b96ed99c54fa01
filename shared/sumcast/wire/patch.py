"""A file as pieces of an earlier one, so that a small change to a large roster travels small."""

from collections.abc import Sequence
from itertools import accumulate

from sumcast.core.refusals import ProtocolError
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.channel import MESSAGE_BYTES


def make_patch(old: bytes, new: bytes) -> list[pb.Piece]:
    """Match whole lines in one pass. `difflib` takes minutes over a roster's repeated lines."""
    lines = old.splitlines(keepends=True)
    found_at = dict(zip(lines, accumulate(map(len, lines), initial=0), strict=False))
    pieces: list[pb.Piece] = []
    for line in new.splitlines(keepends=True):
        last = pieces[-1] if pieces else None
        if last and not last.added and old.startswith(line, last.start + last.size):
            last.size += len(line)
        elif line in found_at:
            pieces.append(pb.Piece(start=found_at[line], size=len(line)))
        elif last and not last.added:
            last.added = line
        else:
            pieces.append(pb.Piece(added=line))
    return pieces


def apply_patch(old: bytes, pieces: Sequence[pb.Piece]) -> bytes:
    """Undo `make_patch`. The result is a peer's word, and must be verified as a whole file is."""
    if sum(piece.size + len(piece.added) for piece in pieces) > MESSAGE_BYTES:
        raise ProtocolError(f"a patched file is larger than {MESSAGE_BYTES} bytes")
    return b"".join(old[piece.start : piece.start + piece.size] + piece.added for piece in pieces)
