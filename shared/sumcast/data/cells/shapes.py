"""Group a column's cells by their shape: the text with every digit turned into 0.

Millions of cells have only a few shapes. So a grammar is matched once for each shape, in
Python, and the digits of all its cells are then picked out by position, in NumPy.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from sumcast.core.arrays import Ints

_ZEROS = str.maketrans("123456789", "0" * 9)
_ZERO_BYTES = bytes.maketrans(b"123456789", b"0" * 9)


def shape_of(cell: str) -> str:
    """The shape of one cell."""
    return cell.translate(_ZEROS)


class Shapes:
    """The shapes of an Arrow string array with no nulls."""

    def __init__(self, cells: pa.Array) -> None:
        self.cells = cells
        # Arrow keeps all cells end to end in one buffer, so one pass over it masks every digit.
        _, offsets, text = cells.buffers()
        self._starts = np.frombuffer(offsets, np.int32, len(cells), 4 * cells.offset)
        self._bytes = np.frombuffer(text, np.uint8)
        masked = pa.py_buffer(text.to_pybytes().translate(_ZERO_BYTES))
        encoded = pa.Array.from_buffers(
            pa.string(), len(cells), [None, offsets, masked], offset=cells.offset
        ).dictionary_encode()
        self.names: list[str] = encoded.dictionary.to_pylist()
        # NumPy sorts small integers by radix, in linear time.
        codes = encoded.indices.to_numpy().astype(np.min_scalar_type(len(self.names)))
        self._rows = np.argsort(codes, kind="stable")
        self._edges = np.append(0, np.cumsum(np.bincount(codes)))

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[tuple[str, Ints]]:
        """Each shape with its rows, in order of first appearance."""
        for code, name in enumerate(self.names):
            yield name, self._rows[self._edges[code] : self._edges[code + 1]]

    def text(self, row: int) -> str:
        """One cell."""
        return str(self.cells[int(row)].as_py())

    def number(self, rows: Ints, start: int, stop: int) -> Ints:
        """The whole number that the bytes from `start` to `stop` spell in each of `rows`."""
        starts = self._starts[rows].astype(np.int64)
        number = np.zeros(len(rows), dtype=np.int64)
        for place in range(start, stop):
            number *= 10
            number += self._bytes[place:][starts] - ord("0")
        return number
