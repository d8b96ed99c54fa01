"""The series that intraday models work on: how far a node is from its usual output, per unit.

Both the output and the base model's forecast are turned into such *anomalies*. The first less the
second is the *departure*.

PV is taken relative to its clear-sky curve, so that an anomaly means the same at nine as at noon.
Wind's curve is flat.
"""

from dataclasses import dataclass

import numpy as np

from sumcast.config.schedule import Schedule
from sumcast.core.arrays import Bools, Floats
from sumcast.core.grid import HOUR
from sumcast.core.series import ANOMALY_LIMIT
from sumcast.forecast.base_model import DIMMEST, UsualOutput
from sumcast.forecast.expected_output import ExpectedOutput, is_foreseen
from sumcast.forecast.inputs import ForecastInputs

_FADE = 8 * HOUR
"""In a gap, the last measured departure from the forecast falls to 1/e in this time."""
_FADES_TO_FORGET = 6
"""After so many of those times 0.25% of it is left, and it is dropped."""


@dataclass(frozen=True)
class Window:
    """Consecutive slots of a node's series. Output per unit is `usual` + `scale` × anomaly."""

    usual: Floats
    """The mean output under each slot's clear sky, per unit."""
    scale: Floats
    night: Bools
    measured: Bools
    """Where the slot has a measurement, or is at night."""
    read: Bools
    """Where `power` is the slot's own measurement, and was not filled in."""
    power: Floats
    """The anomaly of the output. Gaps and curtailment are filled from before. Nights are zero."""
    weather: Floats
    """The anomaly of the base model's forecast, or of the usual output, at today's level."""
    fallback: Bools
    """Where that forecast came from a simpler model."""

    @property
    def bounds(self) -> Floats:
        """The anomalies of no output and of full output: shape (2, slots)."""
        return np.asarray((np.array([[0], [1]]) - self.usual) / self.scale)


@dataclass(frozen=True, eq=False)
class Anomalies:
    """Turns a node's output and its base forecasts into anomalies."""

    usual: UsualOutput
    schedule: Schedule
    """The intraday one."""

    def window(
        self, start: int, stop: int, inputs: ForecastInputs, expected: ExpectedOutput
    ) -> Window:
        """The slots from `start` up to `stop`. No slot's values depend on a later measurement.

        `expected` must have learnt up to the issue that first covers the last slot.
        """
        data = inputs.data
        base = self.usual.base
        fade = max(_FADE / data.grid.step, 1.0)
        padding = int(_FADES_TO_FORGET * fade)  # A gap may have begun before `start`.
        slots = np.arange(start - padding, stop)
        night = base.forecaster.night(slots)
        sky = base.daylight(slots)
        usual = self.usual.share * sky
        scale = np.maximum(sky, DIMMEST)

        def anomaly(mw: Floats) -> Floats:
            found = np.clip((mw / base.capacity - usual) / scale, -ANOMALY_LIMIT, ANOMALY_LIMIT)
            return np.where(night, 0.0, found)

        mw, fallback = expected.baseline.forecast(slots, inputs)
        # If nothing foresees the output, the level follows windy weeks. Lags do that better.
        if is_foreseen(data):
            mw = mw * expected.ratio(data.grid.slots(self.schedule.known_at(slots)))
        weather = anomaly(np.clip(mw, 0, base.capacity))
        # Output at a stated limit says nothing of what will follow once the limit is lifted.
        departure = anomaly(inputs.free_output(slots)) - weather
        places = np.arange(len(slots))
        # Each slot carries the last known departure. Before the first, it is too old to count.
        latest = np.maximum.accumulate(np.where(np.isfinite(departure), places, -padding - 1))
        age = places - latest
        carried = np.where(
            age <= padding, departure[np.maximum(latest, 0)] * np.exp(-age / fade), 0
        )
        power = np.clip(weather + carried, -ANOMALY_LIMIT, ANOMALY_LIMIT)
        return Window(
            usual=usual[padding:],
            scale=scale[padding:],
            night=night[padding:],
            measured=(np.isfinite(inputs.output.at(slots)) | night)[padding:],
            read=np.isfinite(departure)[padding:],
            power=power[padding:],
            weather=weather[padding:],
            fallback=fallback[padding:],
        )
