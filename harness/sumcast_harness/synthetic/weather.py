"""Weather that crosses a region from west to east, and forecasts that know only part of it."""

from dataclasses import dataclass

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.grid import HOUR

_TICK = HOUR / 4
_CROSSING = 5 * HOUR
"""How long weather takes from the western edge to the eastern."""


@dataclass(frozen=True)
class SmoothNoise:
    """A smooth standard normal process, which can be read at any time within its span."""

    times: Floats
    values: Floats

    @classmethod
    def draw(cls, rng: np.random.Generator, times: Floats, hours: float) -> "SmoothNoise":
        """Draw a process with a memory of about `hours` that covers `times`, however delayed."""
        ticks = np.arange(times.min() - _CROSSING, times.max() + _TICK, _TICK)
        lag = np.arange(0, 8 * hours, _TICK / HOUR)
        # White noise is convolved with a decay, which gives the memory, and a quick rise, which
        # takes off the jitter. Unit length keeps the variance at 1.
        kernel = np.exp(-lag / hours) * (1 - np.exp(-(lag + 0.25) / (0.1 * hours)))
        kernel /= np.linalg.norm(kernel)
        size = 1 << (len(ticks) + len(kernel)).bit_length()
        spectrum = np.fft.rfft(rng.standard_normal(size)) * np.fft.rfft(kernel, size)
        return cls(ticks, np.fft.irfft(spectrum, size)[: len(ticks)])

    def at(self, times: Floats) -> Floats:
        """The process at `times`, of any shape."""
        return np.asarray(np.interp(times, self.times, self.values))


class WeatherField:
    """One weather variable over the region, standard normal at every site.

    It has three parts. Large systems are forecast, with errors. Fronts are not forecast, but
    reach western sites first, which is why neighbours' measurements help. Local weather is
    neither forecast nor shared.
    """

    def __init__(self, rng: np.random.Generator, times: Floats, fronts: float, local: float):
        """`fronts` and `local` are those parts' standard deviations; systems have the rest."""
        self._times = times
        self._weights = (np.sqrt(1 - fronts**2 - local**2), fronts, local)
        self._systems = SmoothNoise.draw(rng, times, hours=24)
        self._fronts = SmoothNoise.draw(rng, times, hours=3)
        self._shared_error = SmoothNoise.draw(rng, times, hours=12)

    def at(self, rng: np.random.Generator, east: float) -> tuple[Floats, Floats]:
        """The truth and its forecast at a site, `east` from 0 to 1 across the region."""
        delayed = self._times - east * _CROSSING
        systems, fronts, local = self._weights
        known = systems * self._systems.at(delayed)
        truth = known + fronts * self._fronts.at(delayed) + local * self._own(rng, hours=2)
        error = 0.12 * self._shared_error.at(delayed) + 0.3 * self._own(rng, hours=8)
        return truth, known + error

    def _own(self, rng: np.random.Generator, hours: float) -> Floats:
        return SmoothNoise.draw(rng, self._times, hours).at(self._times)
