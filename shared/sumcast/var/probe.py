"""Learn a sum of blocks' moments from a few of their holders' replies.

A reply is linear in the coefficients that it was asked about. So the first few rounds of any
consensus fit already determine all later replies, and the hundreds that follow only cost traffic.
"""

import numpy as np

from sumcast.var.admm import Exchange, Weights
from sumcast.var.holder import Describe, Score
from sumcast.var.moments import Moments


def summed_moments(weights: Weights) -> Exchange[Moments]:
    """The weighted sum of these blocks. Of `outer` it has only the diagonal."""
    described = yield {name: Describe(blocks) for name, blocks in weights.items()}
    cross, squares, rows = (
        np.sum([described[name][key] for name in weights], axis=0)
        for key in ("dual", "losses", "rows")
    )
    horizons, plants, predictors = cross.shape
    parts = []
    # With a coefficient of one, each regression of a request gives one row of the Gram matrix.
    for first in range(0, predictors, horizons * plants):
        ones = np.eye(horizons * plants, predictors, first).reshape(cross.shape)
        replies = yield {name: Score(blocks, ones) for name, blocks in weights.items()}
        dual = np.sum([replies[name]["dual"] for name in weights], axis=0)
        parts.append((cross - dual).reshape(-1, predictors))
    gram = np.vstack(parts)[:predictors]
    outer = squares[..., None] * np.eye(plants)
    return Moments((gram + gram.T) / 2, cross, outer, float(rows[0]))
