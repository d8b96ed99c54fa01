"""Data files around the present, for tests of what depends on the clock."""

import numpy as np

from sumcast.core.grid import HOUR, iso


def write_weather(path, issued, hours=240, *, dated=True):
    """One run, which reaches this many hours."""
    stamp = f"{iso(issued)}," * dated
    times = issued // HOUR * HOUR + HOUR * np.arange(hours)
    rows = (f"{stamp}{iso(time)},{8 + 3 * np.sin(time / 1e4):.2f}\n" for time in times)
    path.write_text("".join(["issued," * dated + "time,wind_speed\n", *rows]))


def write_power(path, times, mw):
    """Measurements. A NaN leaves its row out."""
    rows = (f"{iso(t)},{value:.4f}\n" for t, value in zip(times, mw, strict=True) if value >= 0)
    path.write_text("".join(["time,power_mw\n", *rows]))
