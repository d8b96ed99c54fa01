"""Make forecasts of plants and of their groups add up.

Each plant and each group has a *base* forecast of its own, so a group's differs from the sum of its
plants' by a *gap*. Reconciliation moves each plant's forecast by a *delta*, within its `bounds`,
and makes each group the sum of its plants. The series with the larger error variance (`weights`)
moves more. A *cell* is a set of plants that are in the same groups.

Both methods are written in two halves, so that a federation needs only sums over cells:

    method           the coordinator                     each plant
    least squares    `admm.PriceSolver` sets a price     `admm.PlantSolver` answers with its delta,
                     for each cell, in rounds            which is summed over the cell
    MinT             `mint.mint_multipliers`, once       `mint.mint_shift`, from its own errors

`dual`, `secant` and `single_rho` are the algebra and the step rules of `PriceSolver`.

`reconcile` and `reconcile_frame` serve one owner who holds all the data. `problem` checks their
input, and `gtop` and `min_trace` join the same two halves in memory. One owner can also do what a
federation cannot: bound groups and use a full covariance (`projection`), or share a forecast
top-down (`split`).
"""

from sumcast.reconcile.frames import reconcile_frame
from sumcast.reconcile.pooled import reconcile
from sumcast.reconcile.problem import InfeasibleError

__all__ = ["InfeasibleError", "reconcile", "reconcile_frame"]
