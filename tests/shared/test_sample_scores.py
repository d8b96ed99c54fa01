import numpy as np
import pytest
from scipy.spatial.distance import cdist

from sumcast import InputError, scores

CAPACITY = np.array([0.003, 20.0, 1000.0])


def drawn(times, count):
    """Actuals and samples in MW, with ties at zero and a gap in each."""
    rng = np.random.default_rng(count)
    values = rng.normal(0.3, 0.3, (times, 3, count + 1)).clip(0, 1) * CAPACITY[:, None]
    values[1, 0, 0] = values[2, 1, -1] = np.nan
    return values[..., 0], values[..., 1:]


def integral(actual, samples):
    """The CRPS by its definition: the squared gap between two distribution functions."""
    knots = np.sort(np.append(samples, actual))
    gap = (samples <= knots[:-1, None]).mean(axis=1) - (actual <= knots[:-1])
    return gap**2 @ np.diff(knots)


@pytest.mark.parametrize(("times", "count"), [(20, 1), (300, 90), (30, 1000)])
def test_sample_scores_match_their_definitions_on_the_times_without_gaps(times, count):
    actual, samples = drawn(times, count)
    before = samples.copy()
    shares = list(zip(actual / CAPACITY, samples / CAPACITY[:, None], strict=True))
    each = [[integral(y[k], x[k]) for k in range(3)] for y, x in shares]
    np.testing.assert_allclose(scores.crps(actual, samples, CAPACITY), np.nanmean(each, axis=0))
    each = [cdist([y], x.T).mean() - cdist(x.T, x.T).mean() / 2 for y, x in shares]
    assert scores.energy_score(actual, samples, CAPACITY) == pytest.approx(np.nanmean(each))
    np.testing.assert_array_equal(samples, before)


def test_one_dimension_has_one_score():
    actual, samples = drawn(50, 20)
    expected = scores.energy_score(actual[:, 1:2], samples[:, 1:2], 20)
    assert scores.crps(actual[:, 1], samples[:, 1], 20) == pytest.approx(expected)


@pytest.mark.parametrize("score", [scores.crps, scores.energy_score])
def test_nothing_to_go_on_is_nan_and_wrong_shapes_are_refused(score):
    actual, samples = drawn(5, 4)
    assert np.isnan(score(actual[:0], samples[:0])).all()
    assert np.isnan(score(actual * np.nan, samples)).all()
    for wrong in (actual, samples.swapaxes(1, 2), samples[:1], samples[..., :0], 1.0):
        with pytest.raises(InputError, match="shapes differ"):
            score(actual, wrong)
    with pytest.raises(InputError, match="capacity"):
        score(actual, samples, [1, 2])


def test_the_energy_score_needs_dimensions():
    with pytest.raises(InputError, match="Use crps"):
        scores.energy_score(np.zeros(5), np.zeros((5, 4)))
