"""Which sets of a cell's plants hide each other in a sum, in a guarded federation.

Counting owners is not enough. A PV plant hides nobody at night, and a small plant hardly hides a
large one. A coordinator that chooses whom a sum covers could use either to read one plant. So
members apply two rules, from public facts alone. A sum may leave out a whole kind of plant.

**Cover.** Whenever an owner can be producing, so can others. The t largest of those may collude and
subtract their own values, so they do not count. What the rest can make is the owner's *cover*. It
must be a quarter of what the owner can make. This is checked at the moments at which fewest plants
can produce: for wind at night, and for PV in a calm, wherever the sun stands.

**No picking.** For each kind, a sum covers two thirds of that kind's owners, and at least
`min_plants` of them. If the cell has fewer than that, it covers them all.

The signed file may itself hide a plant poorly, and `exposure` warns of that. An owner that dwarfs
its cell cannot have a quarter, so it must have two thirds of the cover that the whole cell gives
it. A plant with no cover at some moment, or whose owner is the only one of its kind, could be read
exactly. It is left out of every sum.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil

import numpy as np

from sumcast.config.plant import Plant
from sumcast.core.arrays import Bools, Floats, Ints
from sumcast.core.recent import Recent

LEAST_COVER = 0.25
"""Output is uncertain by about a fifth of capacity, so this cover hides a plant to about 5% of its
own. More would close cells of ordinary, unequal plants."""
LEAST_SHARE = Fraction(2, 3)
"""Of a kind's owners, and of a lopsided cell's cover. The other third may be absent."""
_WIND_IN_A_CALM = 0.1
"""The share of its capacity that a wind plant covers PV with. Even a calm is not foreseen
exactly."""
_LOW_SUN = 0.2
"""Below this sine of the sun's height, a PV plant makes too little to need cover."""
_DECLINATIONS = np.radians([-23.4, 0, 23.4])
"""The sun is tried at both solstices and an equinox, and at each hour of those days."""
_ROUNDING = 1e-9
"""Cover that is exactly at the limit must pass on every machine."""


@dataclass(frozen=True, eq=False)
class Hiding:
    """The two rules for one cell. Arrays have an entry for each of its plants."""

    plants: tuple[str, ...]
    owner: Ints
    """Numbered from 0."""
    is_wind: Bools
    covers: Floats
    """The MW that each plant can hide others with at each moment: shape (moments, plants)."""
    shows: Floats
    """The MW of its own that need cover then, in the same shape."""
    colluders: int
    min_plants: int

    @classmethod
    def of(cls, plants: Sequence[Plant], colluders: int, min_plants: int) -> "Hiding":
        """For a cell's plants, in the order of their names."""
        owner = np.unique([plant.owner or plant.id for plant in plants], return_inverse=True)[1]
        is_wind = np.array([plant.kind == "wind" for plant in plants])
        capacity = np.array([plant.capacity_mw for plant in plants])
        sun = _sun(plants)
        # The first moment is a night. The others are calms, one for each place of the sun.
        covers = np.vstack([is_wind, np.where(is_wind, _WIND_IN_A_CALM, sun)]) * capacity
        shows = np.vstack([is_wind, np.where(is_wind | (sun < _LOW_SUN), 0, sun)]) * capacity
        needed = shows.any(axis=1)
        needed[0] = True
        names = tuple(plant.id for plant in plants)
        return cls(names, owner, is_wind, covers[needed], shows[needed], colluders, min_plants)

    def largest_safe(self, plants: Iterable[str]) -> list[str]:
        """Those of these plants that may be summed together, sorted. It may be none of them."""
        present = frozenset(plants)
        if (found := self._answers.get(present)) is None:
            chosen = np.array([plant in present for plant in self.plants])
            chosen = self._trimmed(chosen & self.summable, self._least_owners, self._enough)
            found = self._answers.put(present, self._names(chosen))
        return list(found)

    @cached_property
    def summable(self) -> Bools:
        """The plants that can be in a sum at all."""
        everyone = np.ones(len(self.plants), dtype=bool)
        return self._trimmed(everyone, {True: 2, False: 2}, enough=np.zeros((1, 1)))

    @cached_property
    def left_out(self) -> list[str]:
        """The others."""
        return self._names(~self.summable)

    @cached_property
    def least_cover(self) -> Mapping[str, float]:
        """For each summable plant: its owner's cover in the worst set, as a share of its own MW.

        That set has only the plant's own kind, as few owners as may be, and each one's smallest
        plant. Where that would break the rule of cover, the worst set is at that rule's limit.
        """
        found: dict[str, float] = {}
        for wind in (True, False):
            kind = self.summable & (self.is_wind == wind)
            if not kind.any():
                continue
            owners, of_plant = np.unique(self.owner[kind], return_inverse=True)
            worst = np.full(len(owners), np.inf)
            # All of a set's owners but the victim and the colluders give cover.
            count = max(self._least_owners[wind] - 1 - self.colluders, 0)
            for moment, enough in enumerate(self._enough[:, owners]):
                smallest = np.full(len(owners), np.inf)
                np.minimum.at(smallest, of_plant, self.covers[moment, kind])
                totals = np.append(0, np.sort(smallest).cumsum())
                # The smallest `count` owners, and the next one too if the victim is among them.
                cover = np.maximum(totals[count], totals[count + 1] - smallest)
                own = np.bincount(of_plant, self.shows[moment, kind])
                cover = np.maximum(cover, np.minimum(LEAST_COVER * own, enough))
                worst = np.minimum(worst, np.divide(cover, own, out=worst.copy(), where=own > 0))
            found.update(zip(self._names(kind), worst[of_plant].tolist(), strict=True))
        return found

    @cached_property
    def _enough(self) -> Floats:
        """The MW of cover that do for an owner of any size: shape (moments, owners)."""
        return float(LEAST_SHARE) * self._cover(self.summable)

    @cached_property
    def _least_owners(self) -> dict[bool, int]:
        """By whether the kind is wind: the fewest of its owners in a sum that has any."""
        least = {}
        for wind in (True, False):
            owners = self._owners(self.summable & (self.is_wind == wind))
            share = ceil(LEAST_SHARE * owners)
            least[wind] = min(max(self.min_plants, share), owners)
        return least

    @cached_property
    def _answers(self) -> Recent[frozenset[str], list[str]]:
        """The same plants come to sum after sum."""
        return Recent(4)

    def _trimmed(self, chosen: Bools, least_owners: dict[bool, int], enough: Floats) -> Bools:
        """Take plants out until both rules hold. Each that goes may take another's cover away."""
        while chosen.any():
            dropped = self._exposed(chosen, enough)
            for wind, least in least_owners.items():
                kind = chosen & (self.is_wind == wind)
                if self._owners(kind) < least:
                    dropped |= kind
            if not dropped.any():
                return chosen & (self._owners(chosen) >= self.min_plants)
            chosen = chosen & ~dropped
        return chosen

    def _exposed(self, chosen: Bools, enough: Floats) -> Bools:
        """Of each owner that lacks cover at some moment, the largest plants, which must go."""
        shows = self.shows * chosen
        own = self._by_owner(shows)
        cover = self._cover(chosen)
        needed = np.minimum(LEAST_COVER * own, enough) * (1 - _ROUNDING)
        exposed = np.zeros(len(chosen), dtype=bool)
        for moment, owner in np.argwhere((own > 0) & ((cover < needed) | (cover == 0))):
            plants = np.flatnonzero((self.owner == owner) & (shows[moment] > 0))
            plants = plants[np.argsort(shows[moment, plants], kind="stable")]
            too_much = LEAST_COVER * shows[moment, plants].cumsum() > cover[moment, owner]
            exposed[plants[too_much]] = True
        return exposed

    def _cover(self, chosen: Bools) -> Floats:
        """Each owner's, in MW: shape (moments, owners)."""
        held = self._by_owner(self.covers * chosen)
        # An owner's t colluders are the largest of the others. So an owner among the t + 1 largest
        # is left with all below those, and a smaller one has the last of them in place of itself.
        ranked = -np.sort(-np.pad(held, ((0, 0), (0, self.colluders + 1))))
        below = ranked[:, self.colluders + 1 :].sum(axis=1, keepdims=True)
        return np.asarray(below + np.maximum(ranked[:, [self.colluders]] - held, 0))

    def _by_owner(self, mw: Floats) -> Floats:
        return np.stack([np.bincount(self.owner, moment) for moment in mw])

    def _owners(self, chosen: Bools) -> int:
        return len(np.unique(self.owner[chosen]))

    def _names(self, chosen: Bools) -> list[str]:
        return [self.plants[k] for k in np.flatnonzero(chosen)]


def _sun(plants: Sequence[Plant]) -> Floats:
    """The sine of the sun's height at each plant, or 0 if it is down: shape (moments, plants).

    A plant with no coordinates is taken to be amid the others. If none has any, one moment will do.
    """
    located = [
        (k, plant.latitude, plant.longitude)
        for k, plant in enumerate(plants)
        if plant.kind == "pv" and plant.latitude is not None and plant.longitude is not None
    ]
    if not located:
        return np.ones((1, len(plants)))
    places, *degrees = zip(*located, strict=True)
    latitude, longitude = np.radians(degrees)
    declination = np.repeat(_DECLINATIONS, 24)[:, None]
    turn = np.tile(np.radians(15 * np.arange(24)), len(_DECLINATIONS))[:, None] + longitude
    height = np.sin(latitude) * np.sin(declination)
    height = np.maximum(height + np.cos(latitude) * np.cos(declination) * np.cos(turn), 0)
    sun = np.repeat(np.median(height, axis=1, keepdims=True), len(plants), axis=1)
    sun[:, list(places)] = height
    return sun
