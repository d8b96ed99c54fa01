"""Pooled bounded WLS on 1,000 series × 24 hours, beside OSQP and hierarchicalforecast.

Run as `python -m benchmarks.reconcile`. Times are medians of nine runs each, in process CPU time,
from arrays to result. Accuracy is the worst plant's distance from what OSQP finds at a tolerance of
1e-12, as a share of the plant's capacity.
"""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import osqp
from hierarchicalforecast.methods import MinTraceSparse
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.verdict import median_seconds
from sumcast.core.arrays import Floats
from sumcast.reconcile import reconcile

SERIES, HOURS, PAST = 1000, 24, 168
ACCURACY = 1e-6
LEVELS = {
    "total only": (),
    "10 regions": (10,),
    "30 regions": (30,),
    "100 regions": (100,),
    "10 regions, 100 feeders": (10, 100),
    "10 regions × 7 owners": (10, 7),
}


@dataclass(frozen=True)
class Case:
    """Series are the groups and then the plants."""

    membership: Floats
    capacity: Floats
    base: Floats
    errors: Floats

    @property
    def groups(self) -> int:
        return len(self.membership)


def make_case(levels: tuple[int, ...]) -> Case:
    """A day from calm to storm, so that both bounds bind."""
    rng = np.random.default_rng(0)
    plants = SERIES - 1 - sum(levels)
    blocks = [np.eye(count)[:, np.arange(plants) % count] for count in (1, *levels)]
    summing = np.vstack([*blocks, np.eye(plants)])
    size = rng.uniform(1, 50, plants)
    wind = np.linspace(-3, 3, HOURS)[:, None] + rng.normal(0, 1.5, (HOURS, plants))
    base = (np.clip(1.1 / (1 + np.exp(-wind)) - 0.05, 0, 1) * size) @ summing.T
    capacity, groups = summing @ size, SERIES - plants
    base[:, :groups] += 0.06 * capacity[:groups] * rng.normal(size=(HOURS, groups))
    errors = 0.15 * size * rng.normal(size=(PAST, plants)) @ summing.T
    return Case(summing[:groups], capacity, np.clip(base, 0, capacity), errors)


def with_sumcast(case: Case) -> Floats:
    found = reconcile(case.base, case.membership, errors=case.errors, lower=0, upper=case.capacity)
    return found[:, case.groups :]


def with_peer(case: Case, summing: sparse.csr_matrix) -> Floats:
    """The peer has no upper bounds, so its problem is the easier one."""
    with warnings.catch_warnings(action="ignore"):
        found = MinTraceSparse("wls_var", nonnegative=True)(
            S=summing, y_hat=case.base.T, y_insample=case.errors.T, y_hat_insample=0 * case.errors.T
        )
    return np.asarray(found["mean"].T[:, case.groups :])


def quadratic_programme(case: Case) -> tuple[Floats, sparse.csc_matrix, Floats, Floats]:
    """σ, A, l and u of: minimise ‖x‖² with l ≤ A x ≤ u, where x is each series' move over its σ."""
    sigma, count = np.sqrt((case.errors**2).mean(axis=0)), case.groups
    coherence = np.hstack([-np.eye(count), case.membership]) * sigma / sigma[:count, None]
    rules = sparse.vstack([sparse.csc_matrix(coherence), sparse.eye(SERIES).tocsr()[count:]], "csc")
    gaps = case.base[:, :count] - case.base[:, count:] @ case.membership.T
    lower = np.hstack([gaps, -case.base[:, count:]]) / sigma
    upper = np.hstack([gaps, (case.capacity - case.base)[:, count:]]) / sigma
    return sigma, rules, lower, upper


def with_osqp(case: Case, tolerance: float) -> Floats:
    """Set up once, scaled and sparse, with each hour started from the last."""
    sigma, rules, lower, upper = quadratic_programme(case)
    solver = osqp.OSQP()
    options = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 10**5, "verbose": False}
    solver.setup(sparse.eye(SERIES).tocsc(), np.zeros(SERIES), rules, lower[0], upper[0], **options)
    moves = []
    for least, most in zip(lower, upper, strict=True):
        solver.update(l=least, u=most)
        moves.append(solver.solve(raise_error=True).x.copy())
    return (case.base + sigma * np.array(moves))[:, case.groups :]


def compare(name: str, case: Case) -> None:
    best = with_osqp(case, 1e-12)

    def miss(found: Floats) -> float:
        return float((np.abs(found - best) / case.capacity[case.groups :]).max())

    # OSQP gets the loosest tolerance at which it is accurate enough.
    for tolerance in 10.0 ** -np.arange(4, 11):
        if (osqp_miss := miss(with_osqp(case, tolerance))) <= ACCURACY:
            break
    summing = sparse.csr_matrix(np.vstack([case.membership, np.eye(SERIES - case.groups)]))
    our_miss = miss(with_sumcast(case))
    with_peer(case, summing)  # Each side has now run once, so none pays for an import.
    sides = (
        partial(with_sumcast, case),
        partial(with_osqp, case, tolerance),
        partial(with_peer, case, summing),
    )
    ours, theirs, peer = (1000 * each for each in median_seconds(*sides, repeats=9))
    met = our_miss <= ACCURACY and ours < theirs and 10 * ours <= peer
    print(
        f"{name:<24}{ours:7.1f} ms ({our_miss:.0e}){theirs:8.1f} ms ({osqp_miss:.0e})"
        f"{peer:8.1f} ms ({peer / ours:3.0f}×)  {'met' if met else 'MISSED'}"
    )


def main() -> None:
    print("Target: faster than OSQP at equal accuracy, and 10 times faster than MinTraceSparse.")
    print(f"{'Hierarchy':<24}{'Sumcast (error)':>18}{'OSQP (error)':>19}{'MinTraceSparse':>18}")
    with threadpool_limits(1):
        for name, levels in LEVELS.items():
            compare(name, make_case(levels))


if __name__ == "__main__":
    main()
