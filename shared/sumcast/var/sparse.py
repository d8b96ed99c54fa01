"""The two-stage sparse VAR, sVAR, of Davis, Zang and Zheng (2016)."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sumcast.core.arrays import Floats, Ints
from sumcast.core.errors import InputError
from sumcast.var.linear import LinearModel
from sumcast.var.subset import Likelihood, least_bic


@dataclass(kw_only=True, eq=False)
class SparseVAR(LinearModel):
    """The sVAR of Davis, Zang and Zheng (2016), against which Cavalcante et al. (2017) compare.

    Pairs of plants are ranked by their greatest partial spectral coherence, and BIC chooses the
    order and how many pairs to link. The coefficients are then ranked by their t-statistics, and
    BIC chooses how many to keep. Every fit is by maximum likelihood. It is a model of one step,
    and reaches later horizons by feeding on its own forecasts. It takes no exogenous series.

    Args:
        lags: The highest order to try.
        horizons: How many rows to forecast, from the first that is not yet measured.
        diurnal: Must be 0.
        neighbours: If false, no pair is linked.
        standardise: Has no effect but on rounding, as the method does not depend on units.

    Attributes:
        coefficients: After `fit`, shape (horizons, plants, predictors), in the units of the data.
            Those of the first horizon are the sparse ones.
        intercept: Shape (horizons, plants), likewise.
        layout: Its `owner` and `offsets` give each predictor's plant and its row relative to the
            issue.
        chosen_lags: The order that the first stage chose.
        chosen_pairs: The pairs of plants that it linked, by column, the most coherent first.
    """

    chosen_lags: int = field(init=False, repr=False)
    chosen_pairs: list[tuple[int, int]] = field(init=False, repr=False)

    def _learn(self, values: Floats, times: pd.DatetimeIndex | None) -> None:
        layout = self.layout
        if layout.exogenous or layout.diurnal:
            raise InputError("SparseVAR takes neither exogenous nor diurnal; use VAR for those.")
        (moments,) = self._blocks(values, 1)
        if moments.rows <= (needed := layout.plants * (self.lags + 1)):
            raise InputError(
                f"power has {moments.rows} usable rows, and this fit needs more than {needed}; "
                "give more history, or use VAR."
            )
        likelihood = Likelihood(moments)
        varies = np.flatnonzero(moments.squares[0] > 0)
        scaled = ((self._fill(values) - self._mean) / self._scale)[:, varies]
        pairs = varies[rank_pairs(scaled)] if self.neighbours else np.empty((0, 2), dtype=int)

        # A coefficient's rank is the number of pairs from which on it is in the model.
        linked = np.full((layout.plants, layout.plants), np.inf)
        linked[varies, varies] = 0
        for first, second in (pairs.T, pairs.T[::-1]):
            linked[first, second] = 1 + np.arange(len(pairs))
        ranks = np.where(moments.gram.diagonal() > 0, linked[:, layout.series], np.inf)
        by_order = [
            least_bic(likelihood, np.where(-layout.offsets <= order, ranks, np.inf), len(pairs))
            for order in range(1, self.lags + 1)
        ]
        best = int(np.argmin([fit.bic for _, fit in by_order]))
        count, fit = by_order[best]
        self.chosen_lags = best + 1
        self.chosen_pairs = [(first, second) for first, second in pairs[:count].tolist()]

        ranks = np.full(ranks.shape, np.inf)
        ranks[fit.free] = 1 + np.argsort(np.argsort(-np.abs(likelihood.t_statistics(fit))))
        _, fit = least_bic(likelihood, ranks, int(fit.free.sum()))
        self._adopt(*self._iterated(fit.coefficients))

    def _iterated(self, one_step: Floats) -> tuple[Floats, Floats]:
        """The coefficients and intercepts of every horizon, from powers of the companion matrix."""
        plants, predictors = one_step.shape
        # The state is the predictors, newest lag first, and then a constant.
        companion = np.eye(predictors + 1, k=-plants)
        companion[:plants, :-1] = one_step
        companion[:plants, -1] = self._centres[1][0] - one_step @ self._centres[0]
        companion[-1] = np.arange(predictors + 1) == predictors
        ahead = [companion[:plants]]
        while len(ahead) < self.horizons:
            ahead.append(ahead[-1] @ companion)
        return np.array(ahead)[..., :-1], np.array(ahead)[..., -1]


def rank_pairs(series: Floats) -> Ints:
    """All pairs of columns, shape (pairs, 2), by their greatest partial coherence, falling.

    The spectrum is the mean of the periodogram over bands of 2√rows frequencies. With many series
    the bands are wider, as a band with fewer frequencies than series cannot be inverted.
    """
    rows, count = series.shape
    if count < 2:
        return np.empty((0, 2), dtype=np.int64)
    waves = np.fft.rfft(series / series.std(axis=0), axis=0)[1:]
    width = max(2 * int(np.sqrt(rows)), 2 * count)
    greatest = np.zeros((count, count))
    for band in np.array_split(waves, max(1, len(waves) // width)):
        spectrum = band.T @ band.conj()
        # The loading keeps it invertible when one plant's series is a copy of another's.
        inverse = np.linalg.inv(spectrum + 1e-10 * (np.trace(spectrum) + 1) * np.eye(count))
        own = inverse.diagonal().real
        greatest = np.maximum(greatest, np.abs(inverse) ** 2 / np.outer(own, own))
    pairs = np.column_stack(np.triu_indices(count, 1))
    return np.asarray(pairs[np.argsort(-greatest[*pairs.T], kind="stable")])
