"""Whose view is audited: each plant, the coordinator, and coalitions of it with t plants."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd

from sumcast.arrays import Floats
from sumcast.config.federation import Federation
from sumcast.hierarchy import Hierarchy

_FEW = 45
"""Up to this many possible coalitions are all tried."""
_AIMED = 10
_DRAWN = 5


@dataclass(frozen=True)
class Party:
    """Nodes that pool all that they have and receive."""

    coordinator: bool
    plants: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """`a`, `coordinator` or `coordinator+a+b`."""
        return "+".join(["coordinator"] * self.coordinator + list(self.plants))

    @property
    def kind(self) -> str:
        """`plant`, `coordinator` or `coalition`."""
        if not self.coordinator:
            return "plant"
        return "coalition" if self.plants else "coordinator"


def parties(federation: Federation, history: Mapping[str, Floats], seed: int) -> list[Party]:
    """Every single party, and the coalitions to try. `history` is each plant's output in MW.

    Of many possible coalitions, those are the likeliest worst for each of the most exposed
    plants, and some drawn at random.
    """
    tree = federation.hierarchy
    size = federation.threshold
    if comb(len(tree.plants), size) <= _FEW:
        chosen = set(combinations(range(len(tree.plants)), size))
    else:
        covariance = pd.DataFrame({p: history[p] for p in tree.plants}).cov().fillna(0).to_numpy()
        aimed = sorted(_worst_for(k, tree, covariance, size) for k in range(len(tree.plants)))
        chosen = {members for _, members in aimed[:_AIMED]}
        rng = np.random.default_rng(seed % 2**64)
        wanted = len(chosen) + _DRAWN
        while len(chosen) < wanted:
            chosen.add(tuple(sorted(rng.choice(len(tree.plants), size, replace=False).tolist())))
    coalitions = [Party(True, tuple(tree.plants[k] for k in each)) for each in sorted(chosen)]
    return [*(Party(False, (plant,)) for plant in tree.plants), Party(True), *coalitions]


def _worst_for(
    victim: int, tree: Hierarchy, covariance: Floats, size: int
) -> tuple[float, tuple[int, ...]]:
    """Greedily, the colluders whose output and the cell's sum best explain the victim's.

    Returns the variance that they leave unexplained, per unit, and their numbers.
    """
    in_cell = covariance[:, tree.cell_of == tree.cell_of[victim]].sum(axis=1)
    spread = in_cell[tree.cell_of == tree.cell_of[victim]].sum()
    left = covariance - (np.outer(in_cell, in_cell) / spread if spread > 0 else 0)
    members: list[int] = []
    for _ in range(size):
        variances = np.maximum(left.diagonal(), 1e-12 * tree.capacity**2)
        gains = left[victim] ** 2 / variances
        gains[[victim, *members]] = -1
        members.append(best := int(gains.argmax()))
        left = left - np.outer(left[best], left[best]) / variances[best]
    return float(left[victim, victim] / tree.capacity[victim] ** 2), tuple(sorted(members))
