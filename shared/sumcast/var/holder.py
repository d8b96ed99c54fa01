"""The block holder's half of consensus ADMM: three questions about its moments."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sumcast.core.arrays import Floats
from sumcast.core.errors import InputError
from sumcast.core.recent import Recent
from sumcast.var.layout import Layout
from sumcast.var.moments import COLLINEAR, Moments, combine


@dataclass(frozen=True)
class Describe:
    """Asks for the rows, the bounds of the spectrum, and the losses and dual at zero."""

    weights: Mapping[int, float]
    """By block id. Every request is answered on this weighted sum of blocks."""


@dataclass(frozen=True)
class Ridge:
    """Asks for the coefficients that minimise ½ Σ (y − Bz)² + ½ rho ‖B − target‖²."""

    weights: Mapping[int, float]
    rho: float
    target: Floats


@dataclass(frozen=True)
class Score:
    """Asks for the losses and the dual at these coefficients."""

    weights: Mapping[int, float]
    coefficients: Floats


Request = Describe | Ridge | Score
Reply = dict[str, Floats]


def reply_shapes(request: Request, layout: Layout) -> dict[str, tuple[int, ...]]:
    """The arrays that the reply to `request` must hold."""
    match request:
        case Describe():
            return {
                "rows": (1,),
                "spectrum": (2,),
                "losses": layout.shape[:2],
                "dual": layout.shape,
            }
        case Ridge():
            return {"coefficients": layout.shape}
        case Score():
            return {"losses": layout.shape[:2], "dual": layout.shape}


class Holder:
    """Answers requests about its blocks. No answer depends on an earlier request."""

    def __init__(self, blocks: Mapping[int, Moments]) -> None:
        self._blocks = dict(blocks)
        self._sums: Recent[frozenset[tuple[int, float]], _Factored] = Recent(3)
        """A fit uses three sums: the training blocks, the held-out ones, and all."""

    def answer(self, request: Request) -> Reply:
        """The reply, with the arrays of `reply_shapes`."""
        factored = self._sum(request.weights)
        moments = factored.moments
        match request:
            case Describe():
                return {
                    "rows": np.array([float(moments.rows)]),
                    "spectrum": factored.spectrum(),
                    "losses": moments.squares.copy(),
                    "dual": moments.cross.copy(),
                }
            case Ridge(rho=rho, target=target):
                _check(target, moments)
                if not 0 < rho < math.inf:
                    raise InputError("The step rho of a request must be a positive number.")
                return {"coefficients": factored.ridge(rho, target)}
            case Score(coefficients=coefficients):
                _check(coefficients, moments)
                return {"losses": moments.losses(coefficients), "dual": moments.dual(coefficients)}

    def _sum(self, weights: Mapping[int, float]) -> "_Factored":
        key = frozenset(weights.items())
        if known := self._sums.get(key):
            return known
        if missing := sorted(set(weights) - set(self._blocks)):
            raise InputError(f"The request names block {missing[0]}, which is not held here.")
        if not weights or not all(0 < weight < math.inf for weight in weights.values()):
            raise InputError("A request must give one block or more, with positive weights.")
        ids = sorted(weights)
        total = combine([self._blocks[i] for i in ids], [weights[i] for i in ids])
        return self._sums.put(key, _Factored(total))


def _check(coefficients: Floats, moments: Moments) -> None:
    if coefficients.shape != moments.cross.shape or not np.isfinite(coefficients).all():
        raise InputError(f"A request needs finite coefficients of shape {moments.cross.shape}.")


class _Factored:
    """Moments with the eigenvectors of their Gram matrix, which serve every rho."""

    def __init__(self, moments: Moments) -> None:
        self.moments = moments
        self._varies = moments.gram.diagonal() > 0
        self._rho = 0.0
        self._gain: Floats = np.empty(0)
        self._offset: Floats = np.empty(0)

    @cached_property
    def _eigen(self) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(self.moments.gram[np.ix_(self._varies, self._varies)])
        return np.maximum(values, 0), vectors

    def spectrum(self) -> Floats:
        """The least and greatest eigenvalue, leaving out those of collinear directions."""
        values = self._eigen[0]
        return values[values > COLLINEAR * values[-1]][[0, -1]] if len(values) else np.zeros(2)

    def ridge(self, rho: float, target: Floats) -> Floats:
        if rho != self._rho:
            values, vectors = self._eigen
            gain = np.eye(len(self._varies))
            gain[np.ix_(self._varies, self._varies)] = vectors * (rho / (values + rho)) @ vectors.T
            self._rho = rho
            self._gain = gain
            self._offset = self.moments.cross @ gain / rho
        pulled = target.reshape(-1, len(self._gain)) @ self._gain
        return self._offset + pulled.reshape(target.shape)
