"""The private noise in what a plant shares."""

from sumcast.arrays import Floats
from sumcast.privacy.randomness import derive, dither
from sumcast.protocol.kinds import intraday_of
from sumcast.schedule import Batch
from sumcast_agent.values.plant import Plant


class Noise:
    """Draws follow from a key and the time, so asking twice cannot average them away."""

    def __init__(self, plant: Plant, secret: bytes):
        """A backtest must be repeatable, so its key is the public seed in place of `secret`."""
        seed = plant.config.backtest_seed
        self._key = secret if seed is None else derive(b"%d" % seed, plant.id.encode())
        self._plant = plant

    def dither(self, batch: Batch) -> Floats:
        """MW for each row of an intraday forecast, whose horizons follow the last measurements."""
        settings = intraday_of(self._plant.federation)
        draws = dither(self._key, batch.issues, settings.horizons).ravel()
        return settings.dither * self._plant.site.capacity_mw * draws
