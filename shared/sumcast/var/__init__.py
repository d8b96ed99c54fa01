"""Vector autoregression (VAR): each plant's next values from the recent values of all plants.

The model is linear, with one regression for each plant and horizon. `layout` says which values are
its predictors, and coefficients have the shape (horizons, plants, predictors) throughout.

A least-squares fit needs only the sums of products of the series, which are called *moments*. The
moments of two *blocks* of time add up to those of both. So every estimator here is written once, on
moments, and does not care whether they came from a table or from a secure sum:

    one owner's table --`schema`, `linear`--> moments --`pooled`, `boosting`, `subset`--> a fit
    a federation's blocks, each kept by a *holder* -----`consensus`---------------------> a fit

A penalised fit (`penalties`) is solved by consensus ADMM, in two halves. The coordinator's half in
`admm` is a generator that yields requests and is sent replies, and `holder` answers them. Neither
does any I/O: a federation carries the messages over the network, and `admm.converse` passes them
within one process. `anderson` cuts the number of rounds, and `search` chooses the penalty's
strength on held-out blocks.

`models` and `sparse` have the public classes. `rls` is recursive least squares, which the nodes use
too, and `neighbours` is the simpler regression behind the day-ahead signal.
"""

from sumcast.var.models import VAR, BoostedVAR, RecursiveVAR
from sumcast.var.rls import RecursiveLeastSquares
from sumcast.var.sparse import SparseVAR

__all__ = ["VAR", "BoostedVAR", "RecursiveLeastSquares", "RecursiveVAR", "SparseVAR"]
