"""Anderson acceleration of many independent fixed-point iterations at once."""

import numpy as np

from sumcast.arrays import Floats

MEMORY = 10
_REGULARISATION = 1e-8
_GROWTH = 2.0
_STALLED = 0.95
_LONGEST_STRIDE = 255


class Anderson:
    """Type-II acceleration (Walker and Ni, 2011) of x ← x + step(x), row by row.

    ADMM's map is only piecewise smooth, so an extrapolation can overshoot. A row whose step has
    grown returns to the plain iteration from its last good point, and forgets its history.
    Between nearly collinear predictors the iteration slides at constant speed, which gives Anderson
    nothing to extrapolate from, so a row that stalls doubles its stride until it gets somewhere.
    """

    def __init__(self, rows: int, size: int) -> None:
        self._step_changes = np.zeros((rows, MEMORY, size))
        self._image_changes = np.zeros((rows, MEMORY, size))
        self._gram = np.zeros((rows, MEMORY, MEMORY))
        self._step = self._image = np.zeros((rows, size))
        self._extrapolated = np.zeros(rows, dtype=bool)
        self._least = np.full(rows, np.inf)
        self._stride = np.zeros(rows)
        self._count = 0

    def advance(self, point: Floats, step: Floats) -> Floats:
        """The next point, given the step at this one. All have shape (rows, size)."""
        image, length = point + step, np.vecdot(step, step)
        overshot = (length > _GROWTH**2 * self._least) & self._extrapolated
        if overshot.any():
            step = np.where(overshot[:, None], self._step, step)
            image[overshot] = self._image[overshot]
            self._step_changes[overshot] = self._gram[overshot] = 0
        self._least = np.minimum(self._least, length)
        last_step, last_image = self._step, self._image
        self._step, self._image = step, image
        self._count += 1
        if self._count == 1:
            return image
        slot, used = (self._count - 2) % MEMORY, min(self._count - 1, MEMORY)
        changes = self._step_changes[:, :used]
        np.subtract(step, last_step, out=changes[:, slot])
        np.subtract(image, last_image, out=self._image_changes[:, slot])
        gram = self._gram[:, :used, :used]
        gram[:, slot] = gram[:, :, slot] = np.vecdot(changes, changes[:, slot, None])
        diagonal = gram.diagonal(axis1=1, axis2=2)
        ridge = _REGULARISATION * (diagonal + length[:, None]) + (diagonal == 0)
        overlap = changes @ step[:, :, None]
        mix = np.linalg.solve(gram + ridge[:, None] * np.eye(used), overlap).mT
        extrapolated: Floats = image - (mix @ self._image_changes[:, :used])[:, 0]
        self._extrapolated = ~overshot
        stalled = ((mix @ overlap)[:, 0, 0] < (1 - _STALLED) * length) & ~overshot
        self._stride = np.minimum(2 * self._stride + 1, _LONGEST_STRIDE) * stalled
        left = step[stalled] - (mix[stalled] @ changes[stalled])[:, 0]
        extrapolated[stalled] += self._stride[stalled, None] * left
        return extrapolated
