"""Blend several finished forecasts of one site, each as far as it has earned."""

import numpy as np

from sumcast.core.arrays import Bools, Floats
from sumcast.models.blend import least_error_shares

_ROWS_TO_TRUST = 200
"""With so many past rows, equal shares and the best past ones count alike."""


class Skill:
    """The shares of least past squared error, among whichever forecasts a row has."""

    def __init__(self, errors: Floats):
        """`errors` are out of sample, shape (rows, forecasts), with NaN where one had none."""
        self._errors = errors

    def blend(self, forecasts: Floats) -> Floats:
        """One value for each row of (rows, forecasts). NaN where all are."""
        blended = np.full(len(forecasts), np.nan)
        patterns, pattern_of = np.unique(np.isfinite(forecasts), axis=0, return_inverse=True)
        for number, present in enumerate(patterns):
            if present.any():
                rows = pattern_of.ravel() == number
                blended[rows] = forecasts[rows][:, present] @ self._shares(present)
        return blended

    def _shares(self, present: Bools) -> Floats:
        errors = self._errors[:, present]
        # A forecast with next to no record has no say beside one that has.
        known = np.isfinite(errors).sum(axis=0)
        judged = known >= min(known.max(), _ROWS_TO_TRUST)
        errors = errors[:, judged]
        errors = errors[np.isfinite(errors).all(axis=1)]
        shares = np.zeros(len(judged))
        shares[judged] = 1 / judged.sum()
        if len(errors):
            trust = 1 - 1 / (1 + (len(errors) / _ROWS_TO_TRUST) ** 2)
            shares[judged] += trust * (least_error_shares(errors) - shares[judged])
        return shares
