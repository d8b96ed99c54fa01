"""Forecast scores.

Time runs along the first axis. One series gives a number, and an array of shape (times, series)
gives one number for each series. Times at which any input is NaN are left out, and a score with
nothing to go on is NaN. Scores are shares, not percentages. Inputs are matched by position,
and shapes that differ raise `InputError`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError

__all__ = [
    "Comparison",
    "bias",
    "coverage",
    "crps",
    "diebold_mariano",
    "energy_score",
    "nmae",
    "nrmse",
    "pinball",
    "skill",
    "snmse",
]

_FEWEST_TO_TEST = 10
# Samples are scored in pieces of about this many numbers, which stay in the processor's cache.
_PIECE = 2**16


class Comparison(NamedTuple):
    """The outcome of `diebold_mariano`. Each field is a number, or has shape (series,).

    Args:
        statistic: Student's t. Negative when the forecast has a smaller loss than the reference.
        p_value: Two-sided: the chance of so large a statistic if the mean losses were equal.
    """

    statistic: Floats
    p_value: Floats


def nrmse(actual: ArrayLike, forecast: ArrayLike, capacity: ArrayLike = 1.0) -> Floats:
    """The root mean squared error, as a share of capacity.

    Args:
        actual: The outcomes, shape (times,) or (times, series), in any one unit such as MW.
        forecast: In the same shape and unit.
        capacity: In that unit: one number, or shape (series,). At 1 the score is in that unit.

    Returns:
        A number for one series, or shape (series,).
    """
    return np.sqrt(_mean(_errors(actual, forecast, capacity) ** 2))


def nmae(actual: ArrayLike, forecast: ArrayLike, capacity: ArrayLike = 1.0) -> Floats:
    """The mean absolute error, as a share of capacity.

    Args:
        actual: The outcomes, shape (times,) or (times, series), in any one unit such as MW.
        forecast: In the same shape and unit.
        capacity: In that unit: one number, or shape (series,). At 1 the score is in that unit.

    Returns:
        A number for one series, or shape (series,).
    """
    return _mean(np.abs(_errors(actual, forecast, capacity)))


def bias(actual: ArrayLike, forecast: ArrayLike, capacity: ArrayLike = 1.0) -> Floats:
    """The mean error, as a share of capacity.

    Args:
        actual: The outcomes, shape (times,) or (times, series), in any one unit such as MW.
        forecast: In the same shape and unit.
        capacity: In that unit: one number, or shape (series,). At 1 the score is in that unit.

    Returns:
        A number for one series, or shape (series,). Positive when the forecast is too high.
    """
    return _mean(_errors(actual, forecast, capacity))


def skill(actual: ArrayLike, forecast: ArrayLike, reference: ArrayLike) -> Floats:
    """The share of the reference's RMSE that the forecast removes, over the times both cover.

    This is the IRMSE of Bai and Pinson (2019).

    Args:
        actual: The outcomes, shape (times,) or (times, series), in any one unit such as MW.
        forecast: In the same shape and unit.
        reference: The forecast to beat, likewise.

    Returns:
        A number for one series, or shape (series,). It is 1 for a perfect forecast, negative for
        one worse than the reference, and NaN against a perfect reference.
    """
    actual, forecast, reference = _alike(actual=actual, forecast=forecast, reference=reference)
    actual = np.where(np.isnan(forecast) | np.isnan(reference), np.nan, actual)
    return 1 - _ratio(nrmse(actual, forecast), nrmse(actual, reference))


def snmse(actual: ArrayLike, forecast: ArrayLike, capacity: ArrayLike = 1.0) -> float:
    """The sum of the squared nRMSEs of a hierarchy's nodes (Bai and Pinson 2019).

    Args:
        actual: The outcomes, shape (times, nodes), in any one unit such as MW.
        forecast: In the same shape and unit.
        capacity: In that unit: one number, or shape (nodes,).

    Returns:
        One number. Nodes that cannot be scored are left out, and if none can it is NaN.
    """
    squares = nrmse(actual, forecast, capacity) ** 2
    return float(np.nansum(squares)) if np.isfinite(squares).any() else np.nan


def pinball(
    actual: ArrayLike, quantiles: ArrayLike, levels: ArrayLike, capacity: ArrayLike = 1.0
) -> Floats:
    """The pinball loss (Koenker and Bassett 1978), as a share of capacity.

    Args:
        actual: The outcomes, shape (times,) or (times, series), in any one unit such as MW.
        quantiles: In the same unit. The shape is that of `actual`, with one more axis at the end
            for the levels unless `levels` is a number.
        levels: Above 0 and below 1: a number, or shape (levels,).
        capacity: In that unit: one number, or shape (series,). At 1 the score is in that unit.

    Returns:
        The mean over times and levels: a number for one series, or shape (series,).
    """
    levels = np.asarray(levels, dtype=float)
    quantiles = np.asarray(quantiles, dtype=float)
    if levels.ndim == 0:
        levels = levels[None]
        quantiles = quantiles[..., None]
    if not levels.size or not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"levels: {levels.tolist()} are not quantile levels. Write 0.9 for 90%.")
    if quantiles.shape[-1:] != levels.shape:
        raise InputError(
            f"quantiles: the shape {quantiles.shape} does not end in the number of levels, "
            f"{levels.size}. Give one column for each level."
        )
    total = np.zeros(quantiles.shape[:-1])
    for k, level in enumerate(levels):
        excess = _errors(actual, quantiles[..., k], capacity)
        total += np.maximum((1 - level) * excess, -level * excess)
    return _mean(total / levels.size)


def coverage(actual: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> Floats:
    """The share of actuals that lie in a band, its edges included.

    Args:
        actual: The outcomes, shape (times,) or (times, series), in any one unit such as MW.
        lower: The band's lower edge, in the same shape and unit.
        upper: Its upper edge, likewise.

    Returns:
        From 0 to 1: a number for one series, or shape (series,).
    """
    actual, lower, upper = _alike(actual=actual, lower=lower, upper=upper)
    missing = np.isnan(actual) | np.isnan(lower) | np.isnan(upper)
    return _mean(np.where(missing, np.nan, (lower <= actual) & (actual <= upper)))


def crps(actual: ArrayLike, samples: ArrayLike, capacity: ArrayLike = 1.0) -> Floats:
    """The continuous ranked probability score of equally likely samples, as a share of capacity.

    It is E|X - y| - E|X - X'| / 2 over the samples, so one sample scores its absolute error.

    Args:
        actual: The outcomes, shape (times,) or (times, series), in any one unit such as MW.
        samples: In the same unit. The shape is that of `actual`, with one more axis at the end.
        capacity: In that unit: one number, or shape (series,). At 1 the score is in that unit.

    Returns:
        The mean over times: a number for one series, or shape (series,).
    """
    actual, samples = _sampled(actual, samples)
    count = samples.shape[-1]
    # In sorted samples, the distances of all pairs add up to a weighted sum.
    weights = (2 * np.arange(count) + 1 - count) / count**2
    each = np.empty(actual.shape)
    for times, errors in _sample_errors(actual, samples, capacity):
        errors.sort(axis=-1)
        each[times] = np.abs(errors).mean(axis=-1) - errors @ weights
    return _mean(each)


def energy_score(actual: ArrayLike, samples: ArrayLike, capacity: ArrayLike = 1.0) -> float:
    """The energy score of equally likely samples, as a share of capacity.

    It is `crps` with Euclidean distances, so it also judges how the dimensions go together.
    Every pair of samples counts, so the work grows with the square of their number.

    Args:
        actual: The outcomes, shape (times, dimensions), in any one unit such as MW. Dimensions
            may be the series of a fleet, or the hours of a trajectory.
        samples: In the same unit, shape (times, dimensions, samples).
        capacity: In that unit: one number, or shape (dimensions,).

    Returns:
        One number, the mean over the times at which every dimension is known.
    """
    actual, samples = _sampled(actual, samples)
    if actual.ndim != 2 or not actual.shape[1]:
        raise InputError(
            f"actual: the shape {actual.shape} is not (times, dimensions). Use crps for one series."
        )
    each = np.empty(len(actual))
    for times, errors in _sample_errors(actual, samples, capacity):
        each[times] = np.linalg.norm(errors, axis=1).mean(axis=-1) - _mean_distance(errors) / 2
    return float(_mean(each))


def diebold_mariano(loss: ArrayLike, reference_loss: ArrayLike) -> Comparison:
    """Test whether two forecasts have the same mean loss (Diebold and Mariano 1995).

    Forecast errors are autocorrelated far beyond their horizon, which makes the usual truncated
    variance too small. So the long-run variance is the equal-weighted cosine estimate: the mean
    square of the 0.4 n^(2/3) slowest cosines of the differences, with that many degrees of freedom
    in Student's t. It is never negative and needs no horizon.

    Args:
        loss: A forecast's losses, such as squared errors, in time order: shape (times,) or
            (times, series).
        reference_loss: Those of the forecast to beat, in the same shape and unit.

    Returns:
        The statistic and its p-value. Both are NaN for a series with under ten times.
    """
    from scipy.fft import dct
    from scipy.special import stdtr

    loss, reference_loss = _alike(loss=loss, reference_loss=reference_loss)
    shape = loss.shape[1:]
    differences = (loss - reference_loss).reshape(len(loss), int(np.prod(shape))).T
    known = ~np.isnan(differences)
    counts = known.sum(axis=1)
    statistic, p_value = np.full((2, len(counts)), np.nan)
    # Series with equally many times share one transform. Its first cosine is √n times the mean.
    for n in np.unique(counts[counts >= _FEWEST_TO_TEST]):
        series = counts == n
        cosines = dct(differences[series][known[series]].reshape(-1, n), norm="ortho")
        freedom = round(0.4 * n ** (2 / 3))
        spread = np.sqrt(np.mean(cosines[:, 1 : freedom + 1] ** 2, axis=1))
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic[series] = np.where(cosines[:, 0] == 0, 0, cosines[:, 0] / spread)
        p_value[series] = 2 * stdtr(freedom, -np.abs(statistic[series]))
    return Comparison(statistic.reshape(shape)[()], p_value.reshape(shape)[()])


def _errors(actual: ArrayLike, forecast: ArrayLike, capacity: ArrayLike) -> Floats:
    actual, forecast = _alike(actual=actual, forecast=forecast)
    return np.asarray((forecast - actual) / _capacity(capacity, actual))


def _capacity(capacity: ArrayLike, actual: Floats) -> Floats:
    capacity = np.asarray(capacity, dtype=float)
    if capacity.shape not in ((), actual.shape[1:]) or not (capacity > 0).all():
        raise InputError("capacity: give one positive number, or one for each series.")
    return capacity


def _sampled(actual: ArrayLike, samples: ArrayLike) -> tuple[Floats, Floats]:
    actual = np.atleast_1d(np.asarray(actual, dtype=float))
    # Not cast to float here, which would copy all of a large float32 array.
    samples = np.asarray(samples)
    if samples.shape[:-1] != actual.shape or not samples.shape[-1]:
        raise InputError(
            f"The shapes differ: actual {actual.shape}, samples {samples.shape}. "
            "Give samples the shape of actual, with one more axis at the end."
        )
    return actual, samples


def _sample_errors(
    actual: Floats, samples: Floats, capacity: ArrayLike
) -> Iterator[tuple[slice, Floats]]:
    """The samples' errors as shares of capacity, a few times at once."""
    capacity = _capacity(capacity, actual)[..., None]
    step = max(1, _PIECE // max(1, samples[:1].size))
    for start in range(0, len(actual), step):
        times = slice(start, start + step)
        yield times, (samples[times].astype(float) - actual[times, ..., None]) / capacity


def _mean_distance(points: Floats) -> Floats:
    """The mean over all pairs of points of shape (times, dimensions, points), for each time."""
    count = points.shape[-1]
    points = points - points.mean(axis=-1, keepdims=True)
    squares = (points**2).sum(axis=1, keepdims=True)
    ones = np.ones_like(squares)
    # One matrix product gives |x|² - 2 x·y + |y|², several times faster than differences do.
    left = np.concatenate([squares, -2 * points, ones], axis=1).swapaxes(1, 2)
    right = np.concatenate([ones, points, squares], axis=1)
    total = np.zeros(len(points))
    step = max(8, _PIECE // (len(points) * count))
    for start in range(0, count, step):
        distances = left[:, start : start + step] @ right[..., start:]
        np.sqrt(np.abs(distances, out=distances), out=distances)
        # Pairs within this band of rows appear in both orders, and those with later points in one.
        total += 2 * distances.sum(axis=(1, 2)) - distances[..., :step].sum(axis=(1, 2))
    return np.asarray(total / count**2)


def _alike(**inputs: ArrayLike) -> list[Floats]:
    """Refuse to broadcast: a column against a row would give a plausible, wrong score."""
    arrays = [np.atleast_1d(np.asarray(values, dtype=float)) for values in inputs.values()]
    if len({array.shape for array in arrays}) > 1:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in zip(inputs, arrays, strict=True))
        raise InputError(f"The shapes differ: {shapes}. Give one value of each for every time.")
    return arrays


def _mean(values: Floats) -> Floats:
    known = ~np.isnan(values)
    return _ratio(values.sum(axis=0, where=known), np.asarray(known.sum(axis=0), dtype=float))


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.nan)
