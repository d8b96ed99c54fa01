"""Wind and PV forecasts that add up, across plants that do not share their data.

This is the library that agents and the coordinator share. A node reads its files with `data`, and
`models` and `forecast` make its own forecast from them. `reconcile` makes those of all nodes add
up, and `var` lets each plant learn from its neighbours. Both need only sums over plants, which
`protocol` and `privacy` compute without showing any one plant's part. Each package opens with how
it works, and `docs/architecture.md` has the map.
"""

from sumcast.core.errors import InputError

__all__ = ["InputError"]

# The package's metadata is built from this line. Commands read it here, because an editable
# install keeps its old metadata when the clone is updated.
__version__ = "0.3.0"
