"""Wind and PV forecasts that add up, across plants that do not share their data."""

from sumcast.core.errors import InputError

__all__ = ["InputError"]

# The package's metadata is built from this line. Commands read it here, because an editable
# install keeps its old metadata when the clone is updated.
__version__ = "0.3.0"
