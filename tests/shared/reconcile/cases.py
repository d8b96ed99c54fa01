"""Seeded reconciliation problems, and solvers that share no code with the product."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear


@dataclass
class Case:
    """Series are the groups and then the plants."""

    membership: np.ndarray
    capacity: np.ndarray
    base: np.ndarray
    errors: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @property
    def groups(self):
        return len(self.membership)

    @property
    def summing(self):
        return np.vstack([self.membership, np.eye(self.membership.shape[1])])

    def variance(self, method):
        if method == "wls":
            return (self.errors**2).mean(axis=0)
        return np.ones(len(self.capacity)) if method == "ols" else self.summing.sum(axis=1)


def make_case(seed, plants=12, rows=20, shape="crossed", mixed=False, calm=False, band=False):
    """`mixed` spans 3 kW to 1 GW, `calm` puts most plants near zero, and `band` narrows bounds."""
    rng = np.random.default_rng(seed)
    capacity = rng.uniform(10, 50, plants)
    if mixed:
        capacity = rng.permutation(np.geomspace(3e-3, 1e3, plants))
    groups = [np.ones(plants)]
    if shape != "flat":
        groups += [np.arange(plants) % 3 == k for k in range(3)]
    if shape == "crossed":
        side = rng.permutation(plants) % 2
        groups += [side == 0, side == 1]
    membership = np.array(groups, dtype=float)
    summing = np.vstack([membership, np.eye(plants)])
    wind = rng.normal(-3 if calm else -0.7, 1.5, (rows, 1)) + rng.normal(0, 1.5, (rows, plants))
    base = (np.clip(1.1 / (1 + np.exp(-wind)) - 0.05, 0, 1) * capacity) @ summing.T
    size, count = summing @ capacity, len(membership)
    base[:, :count] += 0.05 * size[:count] * rng.standard_t(4, (rows, count))
    errors = (
        0.12 * capacity * (rng.normal(size=(150, plants)) + rng.normal(size=(150, 1)))
    ) @ summing.T
    errors[:, :count] *= 0.8
    errors += 0.03 * size * rng.normal(size=errors.shape)
    lower, upper = np.zeros_like(base), np.tile(size, (rows, 1))
    if band:
        edges = np.sort(rng.uniform(-0.1, 0.1, (2, 1, len(size))), axis=0) * size
        lower, upper = np.clip(base + edges, 0, size)
    lower[:, :count], upper[:, :count] = -np.inf, np.inf
    return Case(membership, size, base, errors, lower, upper)


def optimum(case, covariance):
    """All series, by bounded-variable least squares. Only the plants' bounds count."""
    covariance = np.diag(covariance) if covariance.ndim == 1 else covariance
    results = []
    for base, lower, upper in zip(case.base, case.lower, case.upper, strict=True):
        known = ~np.isnan(base)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(known, known)]))
        design = whiten @ case.summing[known]
        lower, upper = lower[case.groups :], upper[case.groups :]
        free, plants = lower < upper, lower.copy()
        target = whiten @ base[known] - design[:, ~free] @ plants[~free]
        unit = np.linalg.norm(design[:, free], axis=0)
        if free.any():
            bounds = lower[free] * unit, upper[free] * unit
            fit = lsq_linear(design[:, free] / unit, target, bounds, "bvls", 1e-15, max_iter=999)
            plants[free] = fit.x / unit
        results.append(case.summing @ plants)
    return np.array(results)


def miss(case, found, expected):
    """The largest difference, as a share of each series' own capacity."""
    return (np.abs(found - expected) / case.capacity).max()
