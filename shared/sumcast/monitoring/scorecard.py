"""How some forecasts of one node did, in the terms of a backtest's `scores.csv`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sumcast import scores
from sumcast.core.arrays import Floats

_ROUNDING = 1e-6
"""A share of capacity. Fixed-point sums leave a group that is off a few bits from zero."""


class Scorecard(NamedTuple):
    """All but `n` are in %, errors of capacity. Each is None if there is nothing to go on."""

    n: int
    nrmse: float | None
    nmae: float | None
    bias: float | None
    coverage: float | None
    nominal_coverage: float | None


def scorecard(
    actual: Floats, forecast: Floats, quantiles: Mapping[float, Floats], capacity: float
) -> Scorecard:
    """Score the rows that have both an actual and a forecast. All is in MW, of shape (rows,)."""
    held = nominal = np.nan
    if len(quantiles) > 1:
        usual = {0.1, 0.9} <= quantiles.keys()
        low, high = (0.1, 0.9) if usual else (min(quantiles), max(quantiles))
        slack = _ROUNDING * capacity
        lower = quantiles[low] - slack
        upper = quantiles[high] + slack
        # A band of nothing around an output of nothing would flatter PV every night.
        idle = (quantiles[high] <= slack) & (actual <= slack)
        held = float(scores.coverage(np.where(idle, np.nan, actual), lower, upper))
        nominal = round(high - low, 8)
    return Scorecard(
        n=int(np.isfinite(actual - forecast).sum()),
        nrmse=percent(scores.nrmse(actual, forecast, capacity)),
        nmae=percent(scores.nmae(actual, forecast, capacity)),
        bias=percent(scores.bias(actual, forecast, capacity)),
        coverage=percent(held),
        nominal_coverage=percent(nominal),
    )


def percent(share: Floats | float) -> float | None:
    """One share in %, or None for NaN."""
    return 100 * float(share) if np.isfinite(share) else None
