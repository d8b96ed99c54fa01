"""A one-step VAR with some coefficients held at zero: its likelihood, and the choice by BIC."""

import heapq
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Bools, Floats
from sumcast.var.moments import Moments

_LOADING = 1e-9
"""The share of each variance that is added, so that collinear series can be solved."""
_TOLERANCE = 1e-4
"""A fit stops when the deviance falls by less than this. BIC charges about 9 for a coefficient."""
_MOST_ROUNDS = 100
"""Or after this many rounds."""


@dataclass(frozen=True, eq=False)
class SubsetFit:
    """The maximum of the Gaussian likelihood. Masks and coefficients are (plants, predictors)."""

    free: Bools
    coefficients: Floats
    covariance: Floats
    deviance: float
    """Minus twice the log-likelihood, less a constant."""
    bic: float


class Likelihood:
    """The Gaussian likelihood of a one-step VAR, from the first horizon of some moments."""

    def __init__(self, moments: Moments) -> None:
        self._rows = moments.rows
        self.price = float(np.log(moments.rows))
        """What BIC charges for a coefficient."""
        self._gram = moments.gram + _LOADING * np.diag(moments.gram.diagonal())
        self._cross = moments.cross[0]
        squares = moments.squares[0]
        self._outer = moments.outer[0] + np.diag(_LOADING * squares + (squares <= 0))
        used = np.ix_(*[np.flatnonzero(self._gram.diagonal() > 0)] * 2)
        inverse = np.zeros_like(self._gram)
        inverse[used] = np.linalg.inv(self._gram[used])
        self._least_covariance = self._covariance(self._cross @ inverse)
        self.least_deviance = self._deviance(self._least_covariance)
        """That of least squares with every coefficient free, which no subset can beat."""

    def fit(self, free: Bools) -> SubsetFit:
        """Alternate generalised least squares with the covariance of its errors.

        Once plants have different predictors, their correlated errors tie their regressions
        together, and least squares for each is no longer the maximum.
        """
        from scipy.linalg import cho_factor, cho_solve

        coefficients = np.zeros(free.shape)
        covariance = self._least_covariance
        deviance = np.inf
        for _ in range(_MOST_ROUNDS):
            precision = np.asarray(np.linalg.inv(covariance))
            if free.any():
                factor = cho_factor(self._information(free, precision), overwrite_a=True)
                coefficients[free] = cho_solve(factor, (precision @ self._cross)[free])
            covariance = self._covariance(coefficients)
            before, deviance = deviance, self._deviance(covariance)
            if before - deviance < _TOLERANCE:
                break
        bic = deviance + self.price * free.sum()
        return SubsetFit(free, coefficients, covariance, deviance, bic)

    def t_statistics(self, fit: SubsetFit) -> Floats:
        """Each free coefficient over its standard error, in the order of the mask."""
        precision = np.asarray(np.linalg.inv(fit.covariance))
        variances = np.linalg.inv(self._information(fit.free, precision)).diagonal()
        return np.asarray(fit.coefficients[fit.free] / np.sqrt(variances))

    def _information(self, free: Bools, precision: Floats) -> Floats:
        """The free rows and columns of the Kronecker product of `precision` and the Gram matrix."""
        plants, predictors = np.nonzero(free)
        information = precision[np.ix_(plants, plants)] * self._gram[np.ix_(predictors, predictors)]
        information[np.diag_indices(len(plants))] *= 1 + 1e-12  # Against rounding alone.
        return np.asarray(information)

    def _covariance(self, coefficients: Floats) -> Floats:
        explained = coefficients @ self._cross.T
        squares = self._outer - explained - explained.T + coefficients @ self._gram @ coefficients.T
        return np.asarray(squares / self._rows)

    def _deviance(self, covariance: Floats) -> float:
        return float(self._rows * np.linalg.slogdet(covariance)[1])


def least_bic(likelihood: Likelihood, ranks: Floats, most: int) -> tuple[int, SubsetFit]:
    """The n from 0 to `most` at which the coefficients with a rank up to n have the least BIC.

    The models are nested, so none fits better than a larger one, and none costs less than a
    smaller one. That rules out whole ranges of n, with the result of trying them all.
    """
    best = 0, likelihood.fit(ranks <= 0)
    ranges: list[tuple[float, int, int, float]] = []

    def consider(low: int, high: int, least_deviance: float) -> None:
        if low <= high:
            bound = least_deviance + likelihood.price * (ranks <= low).sum()
            heapq.heappush(ranges, (bound, low, high, least_deviance))

    consider(1, most, likelihood.least_deviance)
    while ranges and ranges[0][0] < best[1].bic:
        _, low, high, least_deviance = heapq.heappop(ranges)
        # A fit's cost grows with the cube of its size, so ranges are cut nearer their small end.
        middle = int(np.sqrt(low * high))
        fit = likelihood.fit(ranks <= middle)
        if fit.bic < best[1].bic:
            best = middle, fit
        consider(low, middle - 1, fit.deviance)
        consider(middle + 1, high, least_deviance)
    return best
