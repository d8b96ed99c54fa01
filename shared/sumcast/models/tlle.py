"""Our reading of TLLE, which Tang, Mao, Wang and Nelms (2017) compare with but do not specify."""

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.models.regressor import Regressor, check_range, spaced, standardiser

_BANDWIDTHS = (2.0, 1.0, 0.5, 0.25, 0.125)
"""The bandwidths that are tried, as shares of the rows: from nearly no forgetting to a short
memory."""
_RIDGES = (100.0, 10.0, 1.0, 0.1, 0.01)
"""The ridges that are tried. Of two that tie, the larger wins."""
_MOST_TRIALS = 40
"""The rows that are forecast to choose among those. Each costs a fit for every bandwidth."""


class TLLE(Regressor):
    """Linear regression whose coefficients vary with time, by local linear estimation.

    Near the present, the intercept and each coefficient are taken to be straight lines in time.
    They are fitted by least squares with Gaussian weights on the rows' ages. Every forecast uses
    their values at the row after the last, so fit again as time goes on.

    Args:
        bandwidth: The kernel's standard deviation, in rows without a gap, from 1 to 1e9. By default
            the best of an eighth to twice the rows, at forecasting later rows from earlier ones.
        ridge: The weight of the squared coefficients of the standardised features, and of all
            changes over one bandwidth, beside the weighted squared errors. From 1e-9 to 1e9. By
            default the best of 0.01 to 100, likewise.

    Attributes:
        coefficients: After `fit`, the present change in the target for one unit of each feature,
            shape (features,).
        chosen_bandwidth: The bandwidth that was used.
        chosen_ridge: The ridge that was used.
    """

    coefficients: Floats
    chosen_bandwidth: float
    chosen_ridge: float

    def __init__(self, bandwidth: float | None = None, ridge: float | None = None) -> None:
        if bandwidth is not None:
            check_range("bandwidth", bandwidth, 1, 1e9)
        if ridge is not None:
            check_range("ridge", ridge, 1e-9, 1e9)
        self.bandwidth = bandwidth
        self.ridge = ridge

    def _fit(self, X: Floats, y: Floats) -> None:
        self._mean, scale = standardiser(X)
        design = np.column_stack([np.ones(len(y)), (X - self._mean) * scale])
        shares = np.maximum(len(y) * np.array(_BANDWIDTHS), 1)
        bandwidths = shares if self.bandwidth is None else np.array([self.bandwidth])
        ridges = np.array(_RIDGES if self.ridge is None else [self.ridge])
        # Rows of the later half are each forecast from all those before them.
        losses = np.zeros((len(bandwidths), len(ridges)))
        trials = len(y) - 1 - spaced(len(y) // 2, _MOST_TRIALS)
        for row in trials if losses.size > 1 else ():
            for at, bandwidth in enumerate(bandwidths):
                present = _present(design[:row], y[:row], bandwidth, ridges)
                losses[at] += (present @ design[row] - y[row]) ** 2
        which, ridge = np.unravel_index(losses.argmin(), losses.shape)
        self.chosen_bandwidth = float(bandwidths[which])
        self.chosen_ridge = float(ridges[ridge])
        present = _present(design, y, self.chosen_bandwidth, ridges)[ridge]
        self._level = present[0]
        self.coefficients = present[1:] * scale

    def _predict(self, X: Floats) -> Floats:
        return np.asarray((X - self._mean) @ self.coefficients + self._level)


def _present(design: Floats, y: Floats, bandwidth: float, ridges: Floats) -> Floats:
    """The coefficients at the row after the last, for each ridge: shape (ridges, columns)."""
    time = np.arange(-len(y), 0)[:, None] / bandwidth
    local = np.hstack([design, design * time])
    weighted = (local * np.exp(-(time**2) / 2)).T
    penalised = np.diag(np.arange(local.shape[1]) > 0)
    systems = weighted @ local + ridges[:, None, None] * penalised
    return np.asarray(np.linalg.solve(systems, weighted @ y)[:, : design.shape[1]])
