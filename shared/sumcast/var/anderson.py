"""Anderson acceleration of many independent fixed-point iterations at once."""

import numpy as np

from sumcast.core.arrays import Bools, Floats

MEMORY = 10
"""The past steps that are extrapolated from. More can save rounds, but each round costs more."""
_REGULARISATION = 2e-6
"""Relative, and above the rounding error of the history, which is in single precision for speed."""
_GROWTH = 2.0
"""A leap has overshot if the step after it is this many times the shortest so far."""
_STALLED = 0.05
"""A row has stalled when its history explains less than this share of its squared step."""
_LONGEST_LEAP = 255
"""The longest extrapolation, as a multiple of the plain step. It limits the harm of a bad one."""


class Anderson:
    """Type-II acceleration (Walker and Ni 2011) of x ← x + step(x), row by row.

    ADMM's map is only piecewise smooth, so an extrapolation can overshoot. A row whose step has
    grown returns to the plain iteration from its last good point, and forgets its history.
    Between nearly collinear predictors the iteration slides at constant speed, which gives Anderson
    nothing to extrapolate from, so a row that stalls doubles its stride until it gets somewhere.
    """

    def __init__(self, rows: int, size: int) -> None:
        self._step_changes = np.zeros((MEMORY, rows, size), dtype=np.float32)
        self._image_changes = np.zeros_like(self._step_changes)
        self._gram = np.zeros((rows, MEMORY, MEMORY))
        self._step: Floats = np.zeros((rows, size))
        self._image: Floats = np.zeros((rows, size))
        self._extrapolated = np.zeros(rows, dtype=bool)
        self._least = np.full(rows, np.inf)
        self._stride = np.zeros(rows)
        self._count = 0

    def advance(self, point: Floats, step: Floats) -> Floats:
        """The next point, given the step at this one. All have shape (rows, size)."""
        image = point + step
        length = np.vecdot(step, step)
        overshot = (length > _GROWTH**2 * self._least) & self._extrapolated
        if overshot.any():
            step = np.where(overshot[:, None], self._step, step)
            image[overshot] = self._image[overshot]
            self._step_changes[:, overshot] = self._gram[overshot] = 0
        self._least = np.minimum(self._least, length)
        last_step = self._step
        last_image = self._image
        self._step = step
        self._image = image
        self._count += 1
        if self._count == 1:
            return image
        # The history is a ring, in which the newest change takes the place of the oldest.
        newest = (self._count - 2) % MEMORY
        used = min(self._count - 1, MEMORY)
        np.subtract(step, last_step, out=self._step_changes[newest])
        np.subtract(image, last_image, out=self._image_changes[newest])
        changes = self._step_changes[:used].swapaxes(0, 1)
        gram = self._gram[:, :used, :used]
        gram[:, newest] = gram[:, :, newest] = (changes @ changes[:, newest, :, None])[..., 0]
        # `mix` is the combination of past changes that best cancels this step, by least squares.
        diagonal = gram.diagonal(axis1=1, axis2=2)
        ridge = _REGULARISATION * diagonal + 1e-8 * length[:, None] + (diagonal == 0)
        overlap = changes @ step.astype(np.float32)[..., None]
        mix = np.linalg.solve(gram + ridge[:, None] * np.eye(used), overlap).mT.astype(np.float32)
        leap = -(mix @ self._image_changes[:used].swapaxes(0, 1))[:, 0]
        self._extrapolated = ~overshot
        stalled = ((mix @ overlap)[:, 0, 0] < _STALLED * length) & ~overshot
        self._stride = np.minimum(2 * self._stride + 1, _LONGEST_LEAP) * stalled
        left = step[stalled] - (mix[stalled] @ changes[stalled])[:, 0]
        leap[stalled] += self._stride[stalled, None] * left
        # Along exactly collinear predictors the step stays small however far astray a leap lands.
        size = np.vecdot(leap, leap)
        limit = _LONGEST_LEAP**2 * length
        far = size > limit
        leap[far] *= np.sqrt(limit[far] / size[far])[:, None]
        return np.asarray(image + leap)

    def keep(self, rows: Bools) -> None:
        """Go on with only these rows."""
        self._step_changes = self._step_changes[:, rows]
        self._image_changes = self._image_changes[:, rows]
        self._gram = self._gram[rows]
        self._least = self._least[rows]
        self._step = self._step[rows]
        self._image = self._image[rows]
        self._extrapolated = self._extrapolated[rows]
        self._stride = self._stride[rows]
