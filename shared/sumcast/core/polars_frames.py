"""Users' polars frames. The mathematics works in pandas, and polars is never imported for it."""

import sys
from typing import TYPE_CHECKING, Any, TypeGuard

import pandas as pd

if TYPE_CHECKING:
    import polars as pl


def is_polars(data: object) -> TypeGuard["pl.DataFrame | pl.LazyFrame"]:
    """Whether `data` is a polars frame. Whoever made one has imported the library."""
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(data, polars.DataFrame | polars.LazyFrame)


def to_pandas(data: Any) -> Any:
    """A polars frame as a pandas one, and anything else as it is."""
    return data.lazy().collect().to_pandas() if is_polars(data) else data


def to_indexed(data: Any) -> Any:
    """The same, with a polars frame's one column of times as the index."""
    if not is_polars(data):
        return data
    frame = to_pandas(data)
    times = [name for name, kind in frame.dtypes.items() if kind.kind == "M"]
    return frame.set_index(times[0]) if len(times) == 1 else frame


def from_indexed(frame: pd.DataFrame, like: object) -> Any:
    """`frame` in the library of `like`. In polars its index becomes the first columns."""
    if not is_polars(like):
        return frame
    import polars as pl

    converted = pl.from_pandas(frame.reset_index())
    if pl.Date in like.collect_schema().dtypes():
        return converted.with_columns(pl.col(pl.Datetime).cast(pl.Date))
    return converted
