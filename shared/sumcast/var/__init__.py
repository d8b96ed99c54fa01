"""Vector autoregression for fleets of plants, written once on moments."""

from sumcast.var.models import VAR, BoostedVAR, RecursiveVAR
from sumcast.var.rls import RecursiveLeastSquares
from sumcast.var.sparse import SparseVAR

__all__ = ["VAR", "BoostedVAR", "RecursiveLeastSquares", "RecursiveVAR", "SparseVAR"]
