"""Open a Parquet file."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sumcast.core.arrays import Ints
from sumcast.core.errors import InputError
from sumcast.data.errors import MOST_BYTES, check_size, too_large
from sumcast.data.table.layout import Table, TableLayout

_DAMAGED = "the Parquet file cannot be read ({}). Write it again."


def open_parquet(content: bytes, decimal: str) -> Table:
    """Open a Parquet file. Its rows are numbered from 1."""
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        count = file.metadata.num_rows
        check_size(rows=count)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        if sum(group.total_byte_size for group in groups) > MOST_BYTES:
            raise too_large()
        names = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        head = next(file.iter_batches(30, columns=names, use_threads=False), None)
        sample = [_text(column, decimal).to_pylist() for column in head.columns] if head else []
    except (pa.ArrowException, OSError) as error:
        raise InputError(_DAMAGED.format(error)) from None

    def fetch(columns: Sequence[int]) -> tuple[Ints, list[pa.Array]]:
        check_size(cells=count * len(columns))
        wanted = [names[column] for column in columns]
        parts = {name: [pa.array([], pa.string())] for name in wanted}
        unpacked = 0
        try:
            for batch in file.iter_batches(2**14, columns=wanted, use_threads=False):
                unpacked += batch.nbytes
                if unpacked > MOST_BYTES:
                    raise too_large()
                for name in wanted:
                    parts[name].append(_text(batch.column(name), decimal))
        except (pa.ArrowException, OSError, KeyError) as error:
            raise InputError(_DAMAGED.format(error)) from None
        return np.arange(1, count + 1), [pa.concat_arrays(parts[name]) for name in wanted]

    # pandas stores an unnamed index under this name.
    headings = [() if name.startswith("__index_level_") else (name,) for name in names]
    rows = [list(row) for row in zip(*sample, strict=True)]
    layout = TableLayout(notes=[], headings=list(headings), first=0, sample=rows)
    typed = any(pa.types.is_floating(t) or pa.types.is_decimal(t) for t in file.schema_arrow.types)
    return Table(layout, fetch, "Parquet", decimal=decimal if typed else None)


def _text(column: pa.Array, decimal: str) -> pa.Array:
    """Cells as text, which keeps every digit, so that all formats share one set of rules."""
    kind = column.type
    if pa.types.is_timestamp(kind) and kind.tz:
        utc = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
        return pc.binary_join_element_wise(utc, "Z", "").fill_null("")
    text = column.cast(pa.string()).fill_null("")
    if decimal != "." and (pa.types.is_floating(kind) or pa.types.is_decimal(kind)):
        return pc.replace_substring(text, ".", decimal)
    return text
