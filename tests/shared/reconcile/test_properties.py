from dataclasses import replace

import numpy as np
import pytest

from sumcast.reconcile import reconcile
from tests.shared.reconcile.cases import make_case, miss

WEIGHTED = ["ols", "structural", "wls", "mint", "mint-shrink"]
METHODS = ["bottom-up", "top-down", "middle-out", *WEIGHTED]


def cases(method):
    shapes = ["nested"] if method in ("top-down", "middle-out") else ["flat", "nested", "crossed"]
    for seed in range(12):
        mixed, calm, band = np.random.default_rng(seed).random(3) < 0.5
        yield make_case(seed, 5 + 2 * seed, 6, shapes[seed % len(shapes)], mixed, calm, band)


def solve(case, method, **options):
    return reconcile(
        case.base,
        case.membership,
        method,
        errors=case.errors,
        lower=case.lower,
        upper=case.upper,
        middle=options.pop("middle", [1, 2, 3]),
        **options,
    )


@pytest.mark.parametrize("method", METHODS)
def test_results_add_up_and_keep_their_bounds(method):
    for case in cases(method):
        found = solve(case, method)
        assert miss(case, found, found[:, case.groups :] @ case.summing.T) < 1e-12
        assert (found >= case.lower).all() and (found <= case.upper).all()


@pytest.mark.parametrize("method", METHODS)
def test_results_do_not_depend_on_the_order_of_plants_or_groups(method):
    rng = np.random.default_rng(0)
    for case in cases(method):
        groups, plants = map(rng.permutation, case.membership.shape)
        order = np.concatenate([groups, case.groups + plants])
        columns = {
            key: getattr(case, key)[:, order] for key in ("base", "errors", "lower", "upper")
        }
        shuffled = replace(case, membership=case.membership[groups][:, plants], **columns)
        found = solve(shuffled, method, middle=np.flatnonzero(groups > 0))
        assert miss(case, found[:, np.argsort(order)], solve(case, method)) < 1e-7


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e6, 1e-6])
def test_results_do_not_depend_on_the_unit(method, unit):
    for case in cases(method):
        scaled = {key: getattr(case, key) * unit for key in ("base", "errors", "lower", "upper")}
        assert miss(case, solve(replace(case, **scaled), method) / unit, solve(case, method)) < 1e-7


@pytest.mark.parametrize("method", METHODS)
def test_a_forecast_that_adds_up_within_bounds_is_left_alone(method):
    for case in cases(method):
        once = solve(case, method)
        assert miss(case, solve(replace(case, base=once), method), once) < 1e-7


@pytest.mark.parametrize("method", ["ols", "structural", "wls", "mint"])
def test_no_outcome_within_the_bounds_is_forecast_worse_than_by_the_base(method):
    rng = np.random.default_rng(0)
    for seed in range(12):
        case = make_case(seed, rows=8, mixed=seed % 2, calm=seed % 3)
        full = case.errors.T @ case.errors
        weights = np.linalg.inv(full if method == "mint" else np.diag(case.variance(method)))
        found = solve(case, method)
        # Outcomes close to the result, and on the bounds, test the guarantee where it is tight.
        spread = np.geomspace(1e-3, 3, 200)[:, None, None] * case.capacity
        plants = np.clip(found + spread * rng.normal(size=(200, *found.shape)), 0, case.capacity)
        outcomes = plants[..., case.groups :] @ case.summing.T
        before, after, moved = (
            ((each @ weights) * each).sum(axis=-1)
            for each in (case.base - outcomes, found - outcomes, found - case.base)
        )
        assert (after + moved <= before * (1 + 1e-7)).all()
