"""Base models: how one plant or group is forecast from its own data, before anything is shared.

There are two levels. The *regressors* that this package exports map rows of features to a target,
and know nothing of power or time. They share the contract in `regressor`. `forecaster.Forecaster`
is what a node uses. It gives each slot the first of these forecasts that is available:

    1. a bought forecast
    2. the chosen model: a form of `persistence`, or a regressor on the weather

           weather runs --`weather`--> named features --`features`--> a matrix without gaps
                        --`weather_model`, with a regressor from `catalogue`--> output

    3. a typical plant's response to the weather, which needs no history
    4. `climatology`: the usual output, plus a fading share of the latest departure from it

`daylight` tells each of them when a PV plant is dark, and what it gives under a clear sky. Inside
the chain, power is *per unit*: a share of capacity. `Forecaster` takes and returns MW.

Bands, variances and the weights of a blend all need errors that were made out of sample. So a fit
cuts the history into five folds of contiguous days, and keeps for each fold a *blind* predictor
that never saw it. Their forecasts over the history are the *held-out* ones. `quantiles` and
`forest` turn held-out errors into forecast quantiles.

Each tuned number says what it is for and which way it trades. None carries a measurement of its
own: `docs/models.md` has those of the models as a whole.
"""

from sumcast.models.blend import Blend
from sumcast.models.clear_sky import ClearSky
from sumcast.models.linear import RLS, Lasso
from sumcast.models.quantiles import ErrorQuantiles
from sumcast.models.single_index import SingleIndex
from sumcast.models.svr import SVR
from sumcast.models.tlle import TLLE
from sumcast.models.trees import BoostedTrees

__all__ = [
    "RLS",
    "SVR",
    "TLLE",
    "Blend",
    "BoostedTrees",
    "ClearSky",
    "ErrorQuantiles",
    "Lasso",
    "SingleIndex",
]
