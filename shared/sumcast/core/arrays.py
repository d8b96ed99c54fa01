"""The array types used throughout."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def zero_gaps(values: Floats) -> Floats:
    """Zero in place of each value that is not finite. `np.nan_to_num` is slow on few rows."""
    return np.where(np.isfinite(values), values, 0.0)
