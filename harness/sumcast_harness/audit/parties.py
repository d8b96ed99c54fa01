"""Whose view is audited: each owner, the coordinator, and coalitions of it with t owners."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import Self

import numpy as np
import pandas as pd

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats

_FEW = 45
"""Up to this many possible coalitions are all tried."""
_AIMED = 10
"""With more, this many are tried that are each the likeliest worst for one exposed plant."""
_DRAWN = 5
"""And this many more at random, in case that estimate misses the worst."""


@dataclass(frozen=True)
class Party:
    """Nodes that pool all that they have and receive."""

    coordinator: bool
    owners: tuple[str, ...] = ()
    plants: tuple[str, ...] = ()
    """All the plants of those owners."""

    @classmethod
    def of(cls, federation: Federation, owners: Collection[str], *, coordinator: bool) -> Self:
        """These owners with their plants."""
        plants = (p for p in federation.hierarchy.plants if federation.owner[p] in owners)
        return cls(coordinator, tuple(sorted(owners)), tuple(plants))

    @property
    def name(self) -> str:
        """`a`, `coordinator` or `coordinator+a+b`, where `a` and `b` are owners."""
        return "+".join(["coordinator"] * self.coordinator + list(self.owners))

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
    plants = federation.hierarchy.plants
    owners = sorted(federation.owners(plants))
    size = federation.threshold
    if comb(len(owners), size) <= _FEW:
        chosen = set(combinations(owners, size))
    else:
        covariance = pd.DataFrame({p: history[p] for p in plants}).cov().fillna(0).to_numpy()
        aimed = sorted(_worst_for(plant, federation, covariance) for plant in plants)
        chosen = {members for _, members in aimed[:_AIMED]}
        rng = np.random.default_rng(seed % 2**64)
        wanted = len(chosen) + _DRAWN
        while len(chosen) < wanted:
            chosen.add(tuple(owners[k] for k in sorted(rng.choice(len(owners), size, False))))
    return [
        *(Party.of(federation, [owner], coordinator=False) for owner in owners),
        Party(True),
        *(Party.of(federation, members, coordinator=True) for members in sorted(chosen)),
    ]


def _worst_for(
    plant: str, federation: Federation, covariance: Floats
) -> tuple[float, tuple[str, ...]]:
    """Greedily, the owners whose output and the cell's sum best explain a plant's.

    Returns the variance that they leave unexplained, per unit, and their names.
    """
    tree = federation.hierarchy
    victim = tree.index[plant]
    owner_of = np.array([federation.owner[each] for each in tree.plants])
    owners, holder = np.unique(owner_of, return_inverse=True)
    in_cell = covariance[:, tree.cell_of == tree.cell_of[victim]].sum(axis=1)
    spread = in_cell[tree.cell_of == tree.cell_of[victim]].sum()
    left = covariance - (np.outer(in_cell, in_cell) / spread if spread > 0 else 0)
    least = 1e-12 * tree.capacity**2
    members: list[int] = []
    for _ in range(federation.threshold):
        gains = np.bincount(holder, left[victim] ** 2 / np.maximum(left.diagonal(), least))
        gains[[holder[victim], *members]] = -1
        members.append(best := int(gains.argmax()))
        for k in np.flatnonzero(holder == best):
            left = left - np.outer(left[k], left[k]) / max(left[k, k], least[k])
    unexplained = float(left[victim, victim] / tree.capacity[victim] ** 2)
    return unexplained, tuple(sorted(owners[members].tolist()))
