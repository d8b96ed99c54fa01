import numpy as np
import pytest
from numpy.testing import assert_allclose

from sumcast import InputError
from sumcast.var.layout import Layout
from sumcast.var.moments import Moments, cross_products


def test_predictors_are_past_power_and_a_window_of_forecasts():
    layout = Layout(plants=2, lags=2, horizons=2, exogenous=(1,))
    assert layout.series.tolist() == [0, 1, 0, 1, 2, 2, 2, 2]
    assert layout.offsets.tolist() == [-1, -1, -2, -2, -2, -1, 0, 1]
    assert layout.owner.tolist() == [0, 1, 0, 1, 1, 1, 1, 1]
    assert layout.reach == 4


@pytest.mark.parametrize(
    ("diurnal", "expected"),
    [(24, [[-1, -2, -24], [-1, -2, -23]]), (3, [[-1, -2, -3], [-1, -2]])],
)
def test_each_horizon_has_its_own_diurnal_lag(diurnal, expected):
    layout = Layout(plants=1, lags=2, horizons=2, diurnal=diurnal)
    assert [layout.offsets[mask[0]].tolist() for mask in layout.allowed] == expected


@pytest.mark.parametrize("layout", [Layout(3, 2, 3, (0, 2)), Layout(5, 1, 2, diurnal=6)])
def test_toeplitz_moments_are_those_of_the_padded_block(fleet, regression, layout):
    block = fleet(60, 5)
    padded = np.pad(block - block.mean(axis=0), [(layout.reach, layout.reach), (0, 0)])
    z, y = regression(padded, layout)
    moments = Moments.from_products(cross_products(block, layout.reach), 60, layout)
    coefficients = np.random.default_rng(0).normal(size=layout.shape)
    errors = y - np.einsum("tp,hkp->thk", z, coefficients)
    assert_allclose(moments.gram, z.T @ z, atol=1e-12)
    assert_allclose(moments.outer, np.einsum("thi,thj->hij", y, y), atol=1e-12)
    assert_allclose(moments.dual(coefficients), np.einsum("thk,tp->hkp", errors, z), atol=1e-10)
    assert_allclose(moments.losses(coefficients), np.square(errors).sum(axis=0))


def test_a_constant_column_has_products_of_exactly_zero():
    assert not cross_products(np.full((777, 2), 0.1), 3).any()


def test_products_of_another_layout_are_refused():
    with pytest.raises(InputError, match=r"\(3, 2, 2\)"):
        Moments.from_products(np.ones((3, 3, 3)), 10, Layout(2, 1, 2))
