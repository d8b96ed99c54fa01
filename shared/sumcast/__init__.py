"""Wind and PV forecasts that add up, across plants that do not share their data."""

from sumcast.core.errors import InputError

__all__ = ["InputError"]
