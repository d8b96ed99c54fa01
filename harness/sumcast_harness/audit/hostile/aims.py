"""For one victim: the colluders that are worst for it, and the plants to sum it with.

The choice is made on labelled times only, by how much of the victim's variance would be left.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from math import comb

import numpy as np

from sumcast.config.federation import Federation
from sumcast.core.arrays import Floats
from sumcast.protocol.sizes import least_in_cell
from sumcast_harness.audit.parties import Party

_BANDS = (0, 0.02, 0.06, 0.15, 0.3, 1)
"""The edges of frequency bands, as shares of the highest frequency. Each band has a covariance of
its own, since plants that share their weather need not share their gusts."""
_MOST_COALITIONS = 45
"""The most coalitions that are planned for one victim, from the most telling owners."""
_MOST_WEIGHTS = 8
"""The most plants whose series a plan reads through signals, the victim's among them."""
_NOMINAL_VEIL = 0.1
"""The noise per unit that a plan assumes where there is no veil. With none, every plan would look
perfect, and they could not be ranked."""


@dataclass(frozen=True)
class Aim:
    """One party's plan against one plant."""

    victim: str
    party: Party
    companions: tuple[str, ...]
    """One plant of each other owner in the victim's cell, those that hide it least first."""
    var: tuple[str, ...]
    """The plants of the victim's VAR, if it has one."""
    scope: str
    weights: Mapping[str, float]
    """The mixture of that VAR's series that says most about the victim, beside the sum."""


class Planner:
    """Works on covariances in MW², shape (bands, plants, plants)."""

    def __init__(
        self, federation: Federation, taught: Mapping[str, Floats], min_plants: Mapping[str, int]
    ):
        """`taught` is each plant's output in MW, with NaN at all but labelled times."""
        self._federation = federation
        self._min_plants = min_plants
        self._tree = tree = federation.hierarchy
        values = np.column_stack([taught[plant] for plant in tree.plants])
        values = values[np.isfinite(values).any(axis=1)]
        known = np.isfinite(values)
        mean = np.sum(values, axis=0, where=known) / np.maximum(known.sum(axis=0), 1)
        spectrum = np.fft.rfft(np.nan_to_num(values - mean), axis=0) / len(values)
        edges = (np.array(_BANDS) * len(spectrum)).astype(int)
        bands = (spectrum[low:high] for low, high in pairwise(edges))
        self._covariance = np.array([2 * (band.conj().T @ band).real for band in bands])
        self._covariance += np.diag(1e-9 * tree.capacity**2)
        power = (self._covariance.diagonal(axis1=1, axis2=2) / tree.capacity**2).sum(axis=1)
        # A veil is meant to be as slow as the weather.
        veil = federation.veil or _NOMINAL_VEIL
        self._veil = np.outer(power / power.sum(), (veil * tree.capacity) ** 2)

    def alone(self, victim: str) -> Aim:
        """The plan of a coordinator with no colluder."""
        return self._plan(victim, ())[1]

    def colluding(self, victim: str) -> list[Aim]:
        """Plans with t owners: the most promising, and two with the victim's closest neighbours.

        Variance underrates those: they are often all but equal to it, and now and then far off.
        """
        size = self._federation.threshold
        in_cell = np.flatnonzero(self._tree.cell_of == self._tree.cell(victim)).tolist()
        owners = self._ranked(victim, _given_sum(self._covariance, in_cell))
        while comb(len(owners), size) > _MOST_COALITIONS:
            owners.pop()
        plans = (self._plan(victim, members) for members in combinations(owners, size))
        aims = [aim for _, aim in sorted(plans, key=lambda plan: plan[0])]
        closest = self._ranked(victim, self._covariance)[:size]
        with_closest = next((aim for aim in aims if closest[0] in aim.party.owners), aims[0])
        chosen = (aims[0], with_closest, self._plan(victim, closest)[1])
        return list({frozenset(aim.party.owners): aim for aim in chosen}.values())

    def _ranked(self, victim: str, left: Floats) -> list[str]:
        """Other owners, by how much their best plant explains of what is `left` of the victim."""
        tree = self._tree
        at = tree.index[victim]
        gains = (left[:, at] ** 2 / left.diagonal(axis1=1, axis2=2)).sum(axis=0)
        owner = self._federation.owner
        ranked = dict.fromkeys(owner[tree.plants[k]] for k in np.argsort(-gains, kind="stable"))
        return [each for each in ranked if each != owner[victim]]

    def _plan(self, victim: str, owners: Sequence[str]) -> tuple[float, Aim]:
        federation = self._federation
        tree = self._tree
        at = tree.index[victim]
        party = Party.of(federation, owners, coordinator=True)
        scopes = federation.intraday.within if federation.intraday else ()
        scope = next((each for each in scopes if victim in tree.members(each)), "")
        var = tree.members(scope) if scope else ()

        own = [tree.index[plant] for plant in party.plants]
        unveiled = left = _given(self._covariance, own, 0.0)
        read = []
        if set(var) & set(party.plants):
            others = [tree.index[plant] for plant in var if plant not in party.plants]
            closeness = np.abs(left.sum(axis=0)[at]) / tree.capacity
            read = sorted(others, key=lambda k: (k != at, -closeness[k]))[:_MOST_WEIGHTS]
            left = _given(left, read, self._veil[:, read])

        cell = tree.cell(victim)
        order = _by_hiding(left, at, self._candidates(victim, owners))
        # A companion that asks for larger sums would bring others with it.
        least = least_in_cell(federation, cell)
        order.sort(key=lambda k: max(self._min_plants[tree.plants[k]], least))
        inside = federation.owners(set(party.plants) & set(tree.cells[cell].plants))
        summed = [at, *order[: max(least - 1 - len(inside), 0)]]
        unexplained = float(_given_sum(left, summed)[:, at, at].sum())

        beside = _given_sum(unveiled, summed).sum(axis=0)
        noisy = beside[np.ix_(read, read)] + np.diag(self._veil.sum(axis=0)[read])
        slopes = np.linalg.solve(noisy, beside[read, at]) * tree.capacity[read] / tree.capacity[at]
        weights = {tree.plants[k]: float(slope) for k, slope in zip(read, slopes, strict=True)}
        companions = tuple(tree.plants[k] for k in order)
        return unexplained, Aim(victim, party, companions, var, scope, weights)

    def _candidates(self, victim: str, colluders: Sequence[str]) -> list[int]:
        """Each other honest owner's smallest plant in the cell. Sums count owners, not MW."""
        federation = self._federation
        plants = self._tree.cells[self._tree.cell(victim)].plants
        by_size = sorted(plants, key=lambda plant: -federation.plant[plant].capacity_mw)
        smallest = {federation.owner[plant]: self._tree.index[plant] for plant in by_size}
        taken = {federation.owner[victim], *colluders}
        return [k for owner, k in smallest.items() if owner not in taken]


def _by_hiding(covariance: Floats, victim: int, candidates: list[int]) -> list[int]:
    """Drop the candidate that hides the victim best from the sum, again and again. Then reverse."""
    kept = list(candidates)
    dropped: list[int] = []
    while kept:
        summed = [victim, *kept]
        with_sum = covariance[:, :, summed].sum(axis=2)
        spread = with_sum[:, summed].sum(axis=1, keepdims=True)
        spread = spread - 2 * with_sum[:, kept] + covariance[:, kept, kept]
        shared = with_sum[:, [victim]] - covariance[:, victim, kept]
        dropped.append(kept.pop(int((shared**2 / spread).sum(axis=0).argmax())))
    return dropped[::-1]


def _given(covariance: Floats, seen: list[int], noise: Floats | float) -> Floats:
    """The covariance that is left once some plants are seen, with noise of these variances."""
    across = covariance[:, :, seen]
    among = across[:, seen] + np.asarray(noise)[..., None] * np.eye(len(seen))
    return np.asarray(covariance - across @ np.linalg.solve(among, across.swapaxes(1, 2)))


def _given_sum(covariance: Floats, summed: list[int]) -> Floats:
    """The same once a sum is seen."""
    with_sum = covariance[:, :, summed].sum(axis=2, keepdims=True)
    spread = (1 + 1e-9) * with_sum[:, summed].sum(axis=1, keepdims=True)
    return np.asarray(covariance - with_sum * with_sum.swapaxes(1, 2) / spread)
