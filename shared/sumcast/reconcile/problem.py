"""One owner's forecasts, hierarchy and bounds as checked arrays. Series are groups, then plants."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from sumcast.core.arrays import Bools, Floats
from sumcast.core.errors import InputError, did_you_mean

LARGEST = 1e100
"""Beyond this, squares of sums overflow."""
_LISTED = 8
"""The most names in a message."""


class InfeasibleError(InputError):
    """No forecast adds up within the bounds and the immutable values.

    Attributes:
        series: The names of the series in conflict, in one row that cannot be solved.
    """

    series: tuple[str, ...] = ()


@dataclass(frozen=True)
class PooledProblem:
    """Arrays have shape (rows, series). An immutable series has equal bounds."""

    membership: Floats
    """Shape (groups, plants)."""
    base: Floats
    """NaN where a group is a plain sum."""
    lower: Floats
    upper: Floats
    names: Sequence[str]
    times: Sequence[object] | None
    samples: range | None = None
    """If the rows are draws, the samples that each time has a row for, in turn."""

    @property
    def groups(self) -> slice:
        """The groups' columns."""
        return slice(len(self.membership))

    @property
    def plants(self) -> slice:
        """The plants' columns."""
        return slice(len(self.membership), None)

    @property
    def gaps(self) -> Floats:
        """Each group's base forecast less the sum of its plants': shape (rows, groups)."""
        return self.base[:, self.groups] - self.base[:, self.plants] @ self.membership.T

    def summed(self, plants: Floats) -> Floats:
        """All series, from values whose last axis is the plants."""
        return np.concatenate([plants @ self.membership.T, plants], axis=-1)

    def when(self, row: int) -> str:
        """A row, for messages."""
        row, draw = divmod(row, len(self.samples)) if self.samples else (row, 0)
        time = f"in row {row}" if self.times is None else f"at {self.times[row]}"
        return f"{time}, sample {self.samples[draw]}" if self.samples else time

    def refuse(self, faults: Bools, cause: str) -> None:
        """Raise an `InputError` that names the series of the first row with a fault, if any."""
        if faults.any():
            row = int(faults.any(axis=1).argmax())
            names = listed(compress(self.names, faults[row]))
            raise InputError(f"{names} {self.when(row)}: {cause}")

    def infeasible(self, row: int, series: Iterable[int], cause: str) -> InfeasibleError:
        """The error for a conflict between `series`."""
        names = tuple(self.names[k] for k in series)
        error = InfeasibleError(f"{listed(names)} {self.when(row)}: {cause}")
        error.series = names
        return error


def pose(
    base: Floats,
    membership: ArrayLike,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    immutable: Iterable[int | str],
    names: Sequence[str] | None,
    times: Sequence[object] | None,
    samples: range | None = None,
) -> PooledProblem:
    """Check the arguments of `reconcile`.

    `base` has shape (rows, series), or (rows, series, samples) if `samples` picks some of them.
    """
    matrix = numbers("membership", membership)
    if matrix.ndim != 2 or not matrix.shape[1] or ((matrix != 0) & (matrix != 1)).any():
        raise InputError("membership must be a matrix of ones and zeros, groups by plants.")
    if base.ndim != (3 if samples else 2) or base.shape[1] != sum(matrix.shape):
        raise InputError(
            f"base has shape {base.shape}, but membership has {matrix.shape[0]} groups and "
            f"{matrix.shape[1]} plants. Give one column for each group, then one for each plant. "
            "Any samples go on a third axis."
        )
    names = [f"series {k}" for k in range(base.shape[1])] if names is None else list(names)
    if len(names) != base.shape[1] or (times is not None and len(times) != len(base)):
        raise InputError("give one of names for each column of base, and of times for each row.")
    if empty := list(compress(names, matrix.sum(axis=1) == 0)):
        raise InputError(f"{listed(empty)}: the group has no plants. Add some, or leave it out.")

    least = _rows(_bound("lower", lower, -np.inf, base.shape), samples)
    most = _rows(_bound("upper", upper, np.inf, base.shape), samples)
    base = _rows(base, samples)
    problem = PooledProblem(matrix, base, least, most, names, times, samples)
    problem.refuse(
        np.abs(base) > LARGEST, "the base forecast is infinite or absurdly large. Correct it."
    )
    _check_aligned(problem)
    fixed = positions("immutable", immutable, names)
    needed = np.arange(len(names)) >= len(matrix)
    needed[fixed] = True
    problem.refuse(
        np.isnan(base) & needed,
        "there is no base forecast, and only a group that is not immutable can do without. "
        "Add one, and check that the series' times are not shifted.",
    )
    _contradict(
        problem,
        (least > most) | (least > LARGEST) | (most < -LARGEST),
        "no value lies between the lower and the upper bound. Correct them.",
    )
    if fixed:
        outside = np.zeros(base.shape, dtype=bool)
        outside[:, fixed] = ((base < least) | (base > most))[:, fixed]
        _contradict(
            problem,
            outside,
            "the series is immutable, but its base forecast is outside its bounds. "
            "Correct the forecast, widen the bounds or let it change.",
        )
        least[:, fixed] = most[:, fixed] = base[:, fixed]
    return problem


def numbers(what: str, values: ArrayLike) -> Floats:
    """`values` as float64. Masked values become NaN."""
    try:
        if np.ma.isMaskedArray(values):
            return np.asarray(np.ma.asarray(values, dtype=float).filled(np.nan))
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a dense array of numbers.") from None


def positions(what: str, series: Iterable[int | str], names: Sequence[str]) -> list[int]:
    """The columns of `series`, which are given by name or by column."""
    column = {name: k for k, name in enumerate(names)}
    found = []
    for each in [series] if isinstance(series, str) else series:
        if isinstance(each, bool | np.bool_):
            raise InputError(f"{what} takes names or columns, not a mask. Use np.flatnonzero.")
        if isinstance(each, int | np.integer) and 0 <= each < len(names):
            found.append(int(each))
        elif isinstance(each, str) and each in column:
            found.append(column[each])
        else:
            raise InputError(f"{what}: there is no series {each!r}. {nearest(str(each), names)}")
    return found


def choose(what: str, choice: str, choices: Sequence[str]) -> str:
    """Return `choice` if it is one of `choices`."""
    if choice not in choices:
        raise InputError(f"{what}: {choice!r} is unknown. {nearest(str(choice), choices)}")
    return choice


def nearest(name: str, known: Sequence[str]) -> str:
    """The cure for an unknown name."""
    return did_you_mean(name, known, otherwise=f"Use one of {listed(known)}.")


def listed(names: Iterable[str]) -> str:
    """The first few of `names`, for messages."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - _LISTED} more" if len(quoted) > _LISTED else ""
    return ", ".join(quoted[:_LISTED]) + more


def _bound(what: str, bound: ArrayLike | None, absent: float, shape: tuple[int, ...]) -> Floats:
    values = numbers(what, absent if bound is None else bound)
    filled = np.where(np.isnan(values), absent, values)
    # A bound on forecasts holds for each of their samples, however many there happen to be.
    if len(shape) == 3 and filled.ndim < 3:
        filled = filled[..., None]
    try:
        return np.broadcast_to(filled, shape)
    except ValueError:
        raise InputError(
            f"{what} has shape {values.shape}, and base {shape}. Give one number, one for each "
            "series, or one for each forecast."
        ) from None


def _rows(values: Floats, samples: range | None) -> Floats:
    """A copy of shape (rows, series), in which each of the `samples` is a row of its own."""
    if samples:
        values = values[..., samples.start : samples.stop].swapaxes(1, 2)
    return values.copy().reshape(-1, values.shape[-1])


def _check_aligned(problem: PooledProblem) -> None:
    """Blame the few series that have a time which most plants lack, as a shifted one does."""
    present = ~np.isnan(problem.base)
    plants = present[:, problem.plants]
    if plants.any(axis=0).all():
        problem.refuse(
            present & (plants.mean(axis=1, keepdims=True) < 0.5),
            "most plants have no forecast for this time. "
            "Check that the series is not shifted, or add the missing forecasts.",
        )


def _contradict(problem: PooledProblem, faults: Bools, cause: str) -> None:
    if faults.any():
        row = int(faults.any(axis=1).argmax())
        raise problem.infeasible(row, np.flatnonzero(faults[row]).tolist(), cause)
