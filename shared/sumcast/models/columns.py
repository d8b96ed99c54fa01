"""A user's table of features as a matrix, with its columns matched by name."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.core.polars_frames import to_pandas

Names = tuple[Hashable, ...] | None


def read_table(X: ArrayLike) -> tuple[Floats, Names]:
    """Shape (rows, features), and the columns' names if `X` is a frame."""
    table = to_pandas(X)
    matrix = numbers(table, "X")
    if matrix.ndim != 2 or not matrix.shape[1]:
        raise InputError(f"X has shape {matrix.shape}. Give a table of (rows, features).")
    return matrix, tuple(table.columns) if hasattr(table, "columns") else None


def in_order(matrix: Floats, given: Names, fitted: Names) -> Floats:
    """`matrix` with its columns as they were in the fit. Without names they go by position."""
    if given is None or fitted is None or given == fitted:
        return matrix
    if len(set(given)) == len(given) == len(fitted) and set(given) == set(fitted):
        return matrix[:, [given.index(name) for name in fitted]]
    # pandas numbers the columns of a frame that was given no names.
    if tuple(range(len(given))) in (given, fitted):
        return matrix
    if missing := [name for name in fitted if name not in given]:
        raise InputError(f"X has no column {missing[0]!r}. Give the columns that fit was given.")
    if unknown := [name for name in given if name not in fitted]:
        raise InputError(f"X has a column {unknown[0]!r}, which fit was not given. Drop it.")
    raise InputError("X has two columns of one name, so they cannot be matched. Rename one.")


def labels(names: Names, width: int) -> Sequence[str]:
    """What to call each column in a message."""
    return [f"the column {name!r} of X" for name in names or range(width)]


def numbers(values: ArrayLike, name: str) -> Floats:
    """`values` as float64, with NaN for any kind of missing value."""
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            if any(kind.kind in "mM" for kind in pd.DataFrame(values).dtypes):
                raise TypeError("it holds times")
            return np.asarray(values.to_numpy(dtype=np.float64, na_value=np.nan))
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not numeric ({error}). Give numbers only.") from error
