"""Component-wise L2 boosting on moments, univariate and multivariate (Lutz and Bühlmann 2006)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.var.moments import Moments

_Step = tuple[Ints, Ints, Floats]
"""The regressions that change (horizon × plants + plant), each one's predictor, and how much."""
_STEPS = 500
"""The default limit on steps. More allow a denser fit, and the search takes longer in
proportion."""
_STEPS_PER_PLANT = 200
"""The same for multivariate boosting, where the plants share the steps."""
_LOADING = 0.1
"""The share of each error variance that is added to it. That keeps the covariance invertible when
plants are collinear, and more would weigh the plants more equally."""
_LEAST_VARIANCE = 1e-4
"""The share of a target's own variance that is added too, in case it is fitted exactly."""


@dataclass(frozen=True, eq=False)
class Boosting:
    """Each step moves the coefficient that lowers the loss most, by `shrinkage` of its best move.

    Univariate boosting makes a step in every plant's regression. Multivariate boosting makes one
    among all the plants of a horizon, and weighs their errors by the inverse of their covariance
    (or equally, without `covariance`).
    """

    allowed: Bools
    multivariate: bool = False
    shrinkage: float = 0.1
    covariance: bool = True

    @property
    def default_steps(self) -> int:
        """Where the search for a stopping point ends, unless the caller says otherwise."""
        plants = self.allowed.shape[1]
        return max(_STEPS, _STEPS_PER_PLANT * plants) if self.multivariate else _STEPS

    def fit(self, moments: Moments, stops: Floats) -> Floats:
        """The coefficients after `stops` (horizons, plants) steps."""
        coefficients = np.zeros((stops.size, len(moments.gram)))
        limits = stops.ravel()
        for step, (rows, picks, moves) in enumerate(self._steps(moments, int(stops.max()))):
            coefficients[rows, picks] += moves * (step < limits[rows])
        return coefficients.reshape(moments.cross.shape)

    def stops(self, splits: Sequence[tuple[Moments, Moments]], steps: int) -> Floats:
        """The steps with the least loss over (training, held-out) splits: (horizons, plants)."""
        horizons, plants, predictors = self.allowed.shape
        changes = np.zeros((steps + 1, horizons if self.multivariate else horizons * plants))
        for training, held_out in splits:
            dual = held_out.cross.reshape(-1, predictors).copy()
            for step, (rows, picks, moves) in enumerate(self._steps(training, steps), start=1):
                # Moving a coefficient by m changes the held-out loss by m² Σ z² − 2 m Σ (y − Bz) z.
                changes[step] += moves * (
                    moves * held_out.gram[picks, picks] - 2 * dual[rows, picks]
                )
                dual[rows] -= moves[:, None] * held_out.gram[picks]
        # Counted from the end, so that a plant the splits say nothing about is still fitted.
        best = steps - changes.cumsum(axis=0)[::-1].argmin(axis=0)
        return np.full((horizons, plants), best.reshape(horizons, -1), dtype=np.float64)

    def _steps(self, moments: Moments, count: int) -> Iterator[_Step]:
        walk = self._multivariate if self.multivariate else self._univariate
        return walk(moments, count)

    def _univariate(self, moments: Moments, count: int) -> Iterator[_Step]:
        """With predictors scaled to unit length, the best move is the largest entry of the dual."""
        scale = _inverse_root(moments.gram.diagonal())
        gram = moments.gram * scale
        dual = (moments.cross * scale).reshape(-1, len(scale))
        allowed = self.allowed.reshape(dual.shape).astype(float)
        rows = np.arange(len(dual))
        for _ in range(count):
            dual *= allowed
            picks = np.abs(dual).argmax(axis=1)
            moves = self.shrinkage * dual[rows, picks] * scale[picks]
            dual -= moves[:, None] * gram[picks]
            yield rows, picks, moves

    def _multivariate(self, moments: Moments, count: int) -> Iterator[_Step]:
        horizons, plants, predictors = self.allowed.shape
        precision = self._precision(moments)
        scale = _inverse_root(moments.gram.diagonal())
        plant_scale = _inverse_root(precision.diagonal(axis1=1, axis2=2))
        gram = moments.gram * scale
        coupling = precision * plant_scale[:, None]
        dual = precision @ moments.cross * plant_scale[..., None] * scale
        each = np.arange(horizons)
        masked = not self.allowed.all()
        scratch = np.empty_like(dual)
        for _ in range(count):
            if masked:
                dual *= self.allowed
            places = np.abs(dual, out=scratch).reshape(horizons, -1).argmax(axis=1)
            plant, picks = np.divmod(places, predictors)
            moves = self.shrinkage * dual[each, plant, picks] * plant_scale[each, plant]
            moves *= scale[picks]
            spread = moves[:, None] * coupling[each, plant]
            dual -= np.einsum("hi,hj->hij", spread, gram[picks], out=scratch)
            yield each * plants + plant, picks, moves

    def _precision(self, moments: Moments) -> Floats:
        """Γ⁻¹ for each horizon, from least-squares errors, with zeros for constant plants."""
        identity = np.eye(self.allowed.shape[1])
        if not self.covariance:
            return identity * (moments.squares > 0)[..., None]
        fit = moments.least_squares(self.allowed)
        errors = moments.outer - fit @ moments.cross.mT - moments.dual(fit) @ fit.mT
        variances = np.abs(errors.diagonal(axis1=1, axis2=2))
        loading = _LOADING * variances + _LEAST_VARIANCE * moments.squares + (moments.squares <= 0)
        inverse = np.linalg.inv(errors + identity * loading[..., None])
        return np.where((moments.squares > 0)[..., None], inverse, 0.0)


def _inverse_root(squares: Floats) -> Floats:
    return 1 / np.sqrt(np.where(squares > 0, squares, np.inf))
