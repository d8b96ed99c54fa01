"""Base models, the clear-sky curve and forecast quantiles."""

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
