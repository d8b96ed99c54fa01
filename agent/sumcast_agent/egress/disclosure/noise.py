"""The random draws behind all noise. They have unit size, and `table` says what scales them.

A draw follows from the plant's secret, its purpose and its time. So asking twice gives the same
noise, which cannot be averaged away. For the same reason, the words that name a purpose must never
change: after an upgrade, a plant would draw new noise for a value that it had already shared.
"""

import numpy as np

from sumcast.config.schedule import Batch
from sumcast.core.arrays import Floats, Ints
from sumcast.core.grid import HOUR
from sumcast.privacy import randomness
from sumcast.protocol.kinds import Kind
from sumcast.protocol.topic import Topic
from sumcast_agent.values.plant import Plant

_MEMORY = 0.9
"""Slow noise's correlation over an hour, which is the wind's. Faster noise can be filtered out."""
_VEIL_MEMORY = 0.65
"""What neighbours cannot tell of a plant changes faster than its wind, so a veil must too."""


class Noise:
    """One plant's draws."""

    def __init__(self, plant: Plant, secret: bytes):
        """A backtest must be repeatable, so its key is the public seed in place of `secret`.

        Only the plant's own `backtest_seed` makes it one. No request or signed file can.
        """
        seed = plant.config.backtest_seed
        self._key = secret if seed is None else randomness.derive(b"%d" % seed, plant.id.encode())
        self._step = plant.federation.grid.step

    def dither(self, topic: Topic) -> Floats:
        """Standard normal, for each row of a forecast.

        A rehearsal has draws of its own. Otherwise they would cancel against the real issue's.
        """
        batch = topic.batch
        # The first release had only this dither, and drew it from the key itself.
        oldest = topic.kind is Kind.BASE and batch.product == "intraday"
        key = self._key if oldest else self._for(f"{topic.kind.label} {batch.product}")
        return _by_row(batch, randomness.dither(key, batch.issues, _width(batch)))

    def white(self, purpose: str, batch: Batch) -> Floats:
        """The same for any other purpose."""
        return _by_row(batch, randomness.dither(self._for(purpose), batch.issues, _width(batch)))

    def between(self, low: float, high: float, purpose: str, batch: Batch) -> Floats:
        """Uniform, for each row of a forecast."""
        key = self._for(f"{purpose} {batch.product}")
        return low + (high - low) * _by_row(
            batch, randomness.uniform(key, batch.issues, _width(batch))
        )

    def veil(self, series: str, slots: Ints) -> Floats:
        """Standard normal, for each of these slots of a series in a VAR."""
        return self._slow(f"veil {series}", slots, _VEIL_MEMORY)

    def _slow(self, purpose: str, slots: Ints, hourly: float = _MEMORY) -> Floats:
        start = int(slots.min())
        memory = hourly ** (self._step / HOUR)
        series = randomness.slow_noise(self._for(purpose), start, int(slots.max()) + 1, memory)
        return series[slots - start]

    def broad(self, purpose: str, slots: Ints) -> Floats:
        """Standard normal, with half its variance as slow as the weather and half in each slot.

        That is for values whose sums the coordinator can arrange. It could leave a plant out of
        every other sum, and then filter slow noise out.
        """
        start = int(slots.min())
        fast = randomness.white_noise(self._for(f"fast {purpose}"), start, int(slots.max()) + 1)
        return np.asarray((self._slow(purpose, slots) + fast[slots - start]) / np.sqrt(2))

    def _for(self, purpose: str) -> bytes:
        return randomness.derive(self._key, b"noise", purpose.encode())


def _width(batch: Batch) -> int:
    return int(batch.ahead.max()) + 1


def _by_row(batch: Batch, by_issue: Floats) -> Floats:
    return by_issue[np.searchsorted(batch.issues, batch.issued), batch.ahead]
