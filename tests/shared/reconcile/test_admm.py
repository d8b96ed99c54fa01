from dataclasses import replace

import numpy as np
import pytest

from sumcast.reconcile import reconcile
from sumcast.reconcile.admm import PRICE_TERMS, PlantSolver, PriceSolver
from sumcast.reconcile.mint import mint_multipliers, mint_shift
from tests.shared.reconcile.cases import make_case, miss, optimum


class Federation:
    """The two halves, joined by sums in fixed point."""

    def __init__(self, case, variance, solver="admm", noise=1e-14, shift=None):
        self.case, self.solver, count = case, solver, case.groups
        cells, self.cell = np.unique(case.membership.T, axis=0, return_inverse=True)
        self.in_cell = np.eye(len(cells))[self.cell]
        self.base, capacity = case.base[:, count:], case.capacity[count:]
        self.shift = np.zeros_like(self.base) if shift is None else shift
        bounds = case.lower[:, count:] - self.base, case.upper[:, count:] - self.base
        self.private = (variance[count:], *bounds, self.shift)
        self.plants = PlantSolver(*self.private, solver)
        self.present = np.ones(len(capacity))
        self.quantum = 3 * noise * capacity.sum() / np.sqrt(len(capacity))
        gaps = case.base[:, :count] - (self.base[:, None] * case.membership).sum(axis=2)
        self.coordinator = PriceSolver(
            cells.T,
            gaps if shift is None else np.zeros_like(gaps),
            ~np.isnan(gaps) / variance[:count],
            np.tile(variance[count:] @ self.in_cell, (len(gaps), 1)),
            self.in_cell.sum(axis=0),
            np.array([capacity[self.cell == c].min() for c in range(len(cells))]),
            solver,
        )

    def ask(self):
        deltas = self.plants.propose(self.coordinator.prices[..., self.cell])
        units = np.round((deltas - self.shift) * self.present / self.quantum)
        return units @ self.in_cell * self.quantum

    def run(self, rounds=3000):
        while not self.coordinator.converged and self.coordinator.rounds < rounds:
            self.coordinator.update(self.ask())
        deltas = self.plants.respond(self.coordinator.final_prices[:, self.cell])
        return (self.base + deltas * self.present) @ self.case.summing.T


def without(case, gone):
    lower, upper, columns = case.lower.copy(), case.upper.copy(), case.groups + np.flatnonzero(gone)
    lower[:, columns] = upper[:, columns] = case.base[:, columns]
    return replace(case, lower=lower, upper=upper)


@pytest.mark.parametrize("method", ["wls", "ols", "structural"])
@pytest.mark.parametrize("calm", [False, True])
@pytest.mark.parametrize("band", [False, True])
def test_every_plant_reaches_the_optimum_from_3_kw_to_1_gw(method, calm, band):
    case = make_case(1, plants=24, mixed=True, calm=calm, band=band)
    case.base[::3, 1] = np.nan
    expected = optimum(case, case.variance(method))
    federation = Federation(case, case.variance(method))
    assert miss(case, federation.run(40), expected) < 1e-6
    assert federation.coordinator.converged
    assert np.isclose(expected, case.lower, rtol=0, atol=1e-12).any()


@pytest.mark.parametrize("solver", ["single-rho", "fast-admm"])
@pytest.mark.parametrize("method", ["wls", "ols"])
def test_the_papers_solvers_reach_the_optimum(solver, method):
    case = make_case(2, mixed=True)
    federation = Federation(case, case.variance(method), solver)
    assert len(federation.coordinator.prices) == PRICE_TERMS[solver]
    assert miss(case, federation.run(), optimum(case, case.variance(method))) < 1e-6
    assert federation.coordinator.converged


def test_single_rho_takes_the_steps_of_algorithm_1():
    case = make_case(3, plants=5, rows=1, shape="flat", calm=True)
    variance, base = case.variance("wls"), case.base[0]
    federation = Federation(case, variance, "single-rho")
    a, rho, gap = 1 / variance, 1 / variance[1:].mean(), base[0] - base[1:].sum()
    delta, z, u = np.zeros(5), 0.0, 0.0
    for _ in range(6):
        delta = rho * (delta - delta.mean() + z - u) / (a[1:] + rho)
        delta = np.clip(delta, -base[1:], case.capacity[1:] - base[1:])
        z = (rho * (delta.mean() + u) + a[0] * gap) / (5 * a[0] + rho)
        u += delta.mean() - z
        sums = federation.ask()
        assert sums[0, 0] == pytest.approx(delta.sum(), abs=1e-9)
        federation.coordinator.update(sums)
    assert abs(delta.sum()) > 1e-3


def test_each_acceleration_saves_rounds():
    case, rounds = make_case(4, rows=100, calm=True), []
    for solver in ("admm", "fast-admm", "single-rho"):
        federation = Federation(case, case.variance("ols"), solver)
        federation.run()
        rounds.append(federation.coordinator.rounds)
    assert rounds[0] < rounds[1] < rounds[2]


@pytest.mark.parametrize(
    ("method", "options", "most"),
    [
        ("wls", {"plants": 10, "rows": 4320, "shape": "flat"}, 8),
        ("wls", {"plants": 10, "rows": 4320, "shape": "nested"}, 8),
        ("wls", {"plants": 10, "rows": 4320, "shape": "nested", "band": True}, 12),
        ("wls", {"plants": 1000, "rows": 24}, 8),
        ("ols", {"plants": 200, "rows": 720, "calm": True}, 20),
        ("ols", {"plants": 200, "rows": 720, "calm": True, "band": True}, 40),
    ],
)
def test_the_slowest_row_of_a_batch_takes_few_rounds(method, options, most):
    case = make_case(5, **options)
    federation = Federation(case, case.variance(method))
    federation.run(most)
    assert federation.coordinator.converged


@pytest.mark.parametrize("method", ["wls", "ols"])
def test_noise_above_the_tolerance_still_ends_the_run(method):
    case = make_case(6, plants=1000, rows=24, mixed=True)
    noisy = Federation(case, case.variance(method), noise=1e-12)
    found = noisy.run(45)
    assert noisy.coordinator.converged
    exact = reconcile(
        case.base, case.membership, method, errors=case.errors, lower=case.lower, upper=case.upper
    )
    assert miss(case, found, exact) < 1e-5


@pytest.mark.parametrize("solver", list(PRICE_TERMS))
def test_a_row_does_not_depend_on_its_batch_by_one_bit(solver):
    case = make_case(7, rows=37, mixed=True, calm=True, band=True)

    def prices(rows):
        part = replace(case, base=case.base[rows], lower=case.lower[rows], upper=case.upper[rows])
        federation = Federation(part, case.variance("structural"), solver)
        federation.run()
        return federation.coordinator.final_prices

    whole = prices(slice(None))
    for rows in (slice(1), slice(5, 6), slice(3, 14), slice(None, None, -1)):
        assert np.array_equal(prices(rows), whole[rows])


@pytest.mark.parametrize("solver", list(PRICE_TERMS))
@pytest.mark.parametrize("method", ["wls", "ols"])
@pytest.mark.parametrize("whole_cell", [False, True])
def test_the_others_reconcile_around_plants_that_leave(solver, method, whole_cell):
    case = make_case(8, mixed=True, calm=True)
    variance = case.variance(method)
    for after, told in [(0, False), (1, False), (2, True), (3, False), (30, False)]:
        federation = Federation(case, variance, solver)
        for _ in range(after):
            federation.coordinator.update(federation.ask())
        largest = case.capacity[case.groups :].argmax()
        gone = (
            federation.cell == federation.cell[largest] if whole_cell else np.arange(12) == largest
        )
        federation.present[gone] = 0
        if told:
            federation.coordinator.restart()
        federation.coordinator.update(federation.ask())
        assert miss(case, federation.run(), optimum(without(case, gone), variance)) < 1e-6
        assert federation.coordinator.converged


def test_restart_reopens_a_finished_run():
    case = make_case(9)
    federation = Federation(case, case.variance("wls"))
    federation.run()
    federation.present[0] = 0
    federation.coordinator.restart()
    expected = optimum(without(case, federation.present == 0), case.variance("wls"))
    assert miss(case, federation.run(), expected) < 1e-6


@pytest.mark.parametrize("solver", list(PRICE_TERMS))
def test_plants_may_restart_or_be_asked_twice(solver):
    case = make_case(10, calm=True)
    federation = Federation(case, case.variance("ols"), solver)
    federation.run(2)
    federation.plants = PlantSolver(*federation.private, solver)
    federation.run(3)
    federation.ask()
    assert miss(case, federation.run(), optimum(case, case.variance("ols"))) < 1e-6


def test_a_run_cut_short_keeps_the_bounds():
    case = make_case(11, calm=True, band=True)
    federation = Federation(case, case.variance("ols"))
    found = federation.run(1)
    assert not federation.coordinator.converged
    assert len(federation.coordinator.residuals) == 1
    assert (found >= case.lower - 1e-12).all() and (found <= case.upper + 1e-12).all()


def test_plain_sums_need_no_round():
    case = make_case(12)
    case.base[:, : case.groups] = np.nan
    federation = Federation(case, case.variance("wls"))
    assert federation.coordinator.converged
    assert not federation.coordinator.final_prices.any()


@pytest.mark.parametrize("shrinkage", [0.0, 0.1, 1.0])
def test_the_halves_of_mint_agree_with_pooled_mint(shrinkage):
    case = make_case(13, mixed=True, calm=True)
    count, variance = case.groups, case.variance("wls")
    case.errors[:40, count] = np.nan
    own = case.errors[:, count:]
    incoherence = case.errors[:, :count] - np.nan_to_num(own) @ case.membership.T
    gaps = case.base[:, :count] - case.base[:, count:] @ case.membership.T
    cells, cell = np.unique(case.membership.T, axis=0, return_inverse=True)
    multipliers = mint_multipliers(
        incoherence, gaps, variance[:count], cells.T, np.bincount(cell, variance[count:]), shrinkage
    )
    shift = np.column_stack(
        [
            mint_shift(
                own[:, k], incoherence, multipliers, member_of, variance[count + k], shrinkage
            )
            for k, member_of in enumerate(case.membership.T)
        ]
    )

    filled = np.nan_to_num(case.errors)
    covariance = shrinkage * np.diag(variance) + (1 - shrinkage) * filled.T @ filled / len(filled)
    far = np.full(case.base.shape, np.inf)
    textbook = optimum(replace(case, lower=-far, upper=far), covariance)
    assert miss(case, (case.base[:, count:] + shift) @ case.summing.T, textbook) < 1e-9

    pooled = reconcile(
        case.base,
        case.membership,
        "mint-shrink",
        errors=case.errors,
        variance=variance,
        shrinkage=shrinkage,
        lower=case.lower,
        upper=case.upper,
        federated=True,
    )
    assert miss(case, Federation(case, variance, shift=shift).run(), pooled) < 1e-6
    assert miss(case, pooled, textbook) > 1e-3


def test_mint_survives_nights_and_duplicate_groups():
    rng = np.random.default_rng(14)
    errors, incoherence = rng.normal(size=(2, 50))

    def shift(errors, incoherence):
        count = incoherence.shape[1]
        ones = np.ones(count)
        multipliers = mint_multipliers(incoherence, ones[None], ones, ones[:, None], ones[:1], 0.0)
        return mint_shift(errors, incoherence, multipliers, ones, 1.0, 0.0)

    once = shift(errors, incoherence[:, None])
    assert once == pytest.approx(-(errors @ incoherence) / (incoherence @ incoherence))
    assert shift(errors, np.column_stack([incoherence, incoherence])) == pytest.approx(once)
    assert shift(errors, 1e-13 * incoherence[:, None]) == 0
    assert shift(errors[:0], np.empty((0, 2))) == 0
