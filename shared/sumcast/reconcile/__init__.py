"""Make forecasts of plants and of their groups add up.

`reconcile` and `reconcile_frame` serve one owner who holds all the data. They run the same plant
and coordinator halves that a federation runs over the network.
"""

from sumcast.reconcile.frames import reconcile_frame
from sumcast.reconcile.pooled import reconcile
from sumcast.reconcile.problem import InfeasibleError

__all__ = ["InfeasibleError", "reconcile", "reconcile_frame"]
