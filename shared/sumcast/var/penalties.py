"""The six penalties of Cavalcante et al. (2017), as cases of one sparse group lasso."""

from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.errors import InputError
from sumcast.var.layout import Layout
from sumcast.var.moments import Moments

PENALTIES = ("none", "lasso", "row", "lag-group", "lag-sparse-group", "own-other", "causality")


@dataclass(frozen=True, eq=False)
class Penalty:
    """λ (l1 Σ |b| + Σ_g weights[g] ‖b_g‖₂) on each horizon's coefficients.

    A strength λ has shape (horizons, plants), and varies by plant only if `by_plant`.
    """

    allowed: Bools
    """Coefficients outside this mask are held at zero."""
    l1: float = 0.0
    groups: Ints | None = None
    """The group of each coefficient: (plants, predictors)."""
    weights: Floats | None = None
    """The weight of each group."""
    by_plant: bool = False
    separable: bool = True
    """Whether each plant's regression can be solved apart from the others'."""

    @classmethod
    def named(cls, name: str, layout: Layout) -> "Penalty":
        """One of `PENALTIES`. Exogenous predictors form lag groups of their own."""
        if name not in PENALTIES:
            raise InputError(f"There is no penalty {name!r}; use one of {', '.join(PENALTIES)}.")
        if name in ("none", "lasso", "row"):
            return cls(layout.allowed, l1=float(name != "none"), by_plant=name == "row")
        if name == "causality":
            pairs = np.arange(layout.plants)[:, None] * layout.plants + layout.owner
            return cls(layout.allowed, groups=pairs, weights=1 - np.eye(layout.plants).ravel())
        # Number the groups by offset, then power or exogenous, then own or other.
        lags = 2 * (layout.offsets + layout.history) + (layout.series >= layout.plants)
        groups = 2 * lags + (layout.own & (name == "own-other"))
        weights = np.sqrt(np.bincount(groups.ravel()))
        l1 = 1 / (layout.plants + 1) if name == "lag-sparse-group" else 0.0
        if name != "own-other":  # a lag of every plant's power has weight 1, as in the paper
            weights *= (1 - l1) / layout.plants
        return cls(layout.allowed, l1, groups, weights, separable=False)

    @property
    def free(self) -> Bools:
        """The coefficients that are allowed and not penalised."""
        unweighted = self.weights is None or self.weights[self.groups] == 0
        return self.allowed & (self.l1 == 0) & unweighted

    def shrink(self, values: Floats, strength: Floats) -> Floats:
        """The proximal operator: argmin ½ ‖B − values‖² + penalty(B), with exact zeros."""
        values = values * self.allowed
        if self.l1:
            threshold = self.l1 * strength[..., None]
            values -= np.minimum(np.maximum(values, -threshold), threshold)
        if self.groups is not None and self.weights is not None:
            labels = self.groups.ravel()
            for block, strengths in zip(values, strength, strict=True):
                norms = np.sqrt(np.bincount(labels, np.square(block).ravel()))
                kept = np.maximum(norms - strengths[0] * self.weights, 0)
                block *= (kept / (norms + (norms == 0))).take(self.groups)
        return values

    def pool(self, values: Floats) -> Floats:
        """Average `values` (..., horizons, plants) over the plants that share a strength."""
        if self.by_plant:
            return values
        return np.repeat(values.mean(axis=-1, keepdims=True), values.shape[-1], axis=-1)

    def dual_norm(self, dual: Floats) -> Floats:
        """The least strength that shrinks all the penalised part of `dual` to zero."""
        dual = dual * ~self.free
        low = np.zeros(dual.shape[:2])
        # Holds for every penalty: l1 + weights ≥ 1 / plants, and a group lies within a horizon.
        high = low + dual.shape[1] * np.linalg.norm(dual, axis=(1, 2))[:, None]
        # A sparse group has no closed form for this, so bisect.
        for _ in range(50):
            middle = (low + high) / 2
            survives = self.pool(self.shrink(dual, middle).any(axis=2).astype(float)) > 0
            low, high = np.where(survives, middle, low), np.where(survives, high, middle)
        return np.asarray(high)

    def largest_strength(self, moments: Moments) -> Floats:
        """λ_max: the least strength at which every penalised coefficient is zero."""
        return self.dual_norm(moments.dual(moments.least_squares(self.free)) / moments.rows)
