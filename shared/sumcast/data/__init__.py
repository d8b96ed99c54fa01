"""Read the power and weather files that plants have."""

from sumcast.data.frames import read_power, read_weather

__all__ = ["read_power", "read_weather"]
