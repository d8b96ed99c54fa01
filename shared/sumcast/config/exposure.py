"""Warnings about a federation that may run, and yet hides some plants poorly or less than before.

A plain federation trusts its coordinator to sum whole cells, so each cell is judged whole. A
guarded one is judged by the worst set of plants that its members would sum.
"""

from collections.abc import Collection, Iterator, Sequence
from math import inf

from sumcast.config.federation import DEFAULT_VEIL, Federation
from sumcast.config.hiding import Hiding
from sumcast.config.products import counted_dither
from sumcast.core.hierarchy import Cell

_DWARFING = 2 / 3
"""An owner with over this share of a sum's capacity is warned that it is hidden poorly."""
_WEAKER = 0.75
"""A plant is warned when what hides it falls to this share or less. Less of a fall is everyday
coming and going."""
_MOST_NAMES = 5
_SIGNALS = ("none", "single", "per-horizon")
"""From the setting that shares least to the one that shares most."""

Exposure = tuple[Collection[str], str]
"""The plants that are exposed, and the warning."""


def exposures(federation: Federation) -> list[Exposure]:
    """Each way in which the federation hides some plants poorly."""
    found = [*_thin_veil(federation), *_repeated_sums(federation)]
    for place, cell in enumerate(federation.hierarchy.cells):
        if federation.guarded:
            found += _worst_sets(federation.hiding[place], cell)
        else:
            found += [*_dwarfing(federation, cell), *_alone_at_night(federation, cell)]
    return found


def exposure_warnings(federation: Federation) -> list[str]:
    """The warnings alone."""
    return [warning for _, warning in exposures(federation)]


def weakenings(before: Federation, after: Federation) -> list[Exposure]:
    """Each way in which a new signed file protects plants of the old one less."""
    stayed = [plant for plant in after.hierarchy.plants if plant in before.plant]
    found: list[Exposure] = [(stayed, text) for text in _weaker_settings(before, after)]
    smaller: dict[tuple[int, int], list[str]] = {}
    for plant in stayed:
        then, now = (each.cell_owners[each.hierarchy.cell(plant)] for each in (before, after))
        if now <= _WEAKER * then:
            smaller.setdefault((then, now), []).append(plant)
    for (then, now), plants in smaller.items():
        found.append((plants, f"the cell of {_some(plants)} has {now} owners, where it had {then}"))
    if before.guarded and after.guarded:
        old, new = (
            {plant: share for cell in each.hiding for plant, share in cell.least_cover.items()}
            for each in (before, after)
        )
        if plants := [p for p in stayed if p in old and new.get(p, inf) <= _WEAKER * old[p]]:
            found.append((plants, f"a sum may hide {_some(plants)} among less capacity"))
    return [(plants, f"The new signed file protects less: {text}.") for plants, text in found]


def _weaker_settings(before: Federation, after: Federation) -> Iterator[str]:
    if before.guarded and not after.guarded:
        yield "the federation is no longer guarded"
    if before.require_daily_keys and not after.require_daily_keys:
        yield "daily keys are no longer required"
    for key, then, now in (
        # Left out, the first two follow from the plants, and so can fall with no edit of their own.
        ("collusion", before.threshold, after.threshold),
        ("min_plants", before.quorum, after.quorum),
        ("the veil", before.veil * after.guarded, after.veil),
    ):
        if now < then:
            yield f"{key} falls from {then} to {now}"
    for product, new in after.products.items():
        old = before.products.get(product)
        if old is None:
            yield f"plants now also share {product} forecasts"
        elif not after.guarded:
            if new.most_rounds > old.most_rounds:
                yield f"a {product} run may now have {new.most_rounds} rounds"
            if new.method.startswith("mint") and not old.method.startswith("mint"):
                yield f"MinT now asks about plants' past {product} errors"
    if before.day_ahead and after.day_ahead:
        if after.day_ahead.repeats and not before.day_ahead.repeats:
            yield "each interval is now summed at several gates or on several days"
        if _SIGNALS.index(after.day_ahead.signals) > _SIGNALS.index(before.day_ahead.signals):
            yield "plants now exchange day-ahead signals"
    if before.intraday and after.intraday:
        if _SIGNALS.index(after.intraday.signals) > _SIGNALS.index(before.intraday.signals):
            yield f"intraday signals are now {after.intraday.signals!r}"
        then, now = (
            counted_dither(each.intraday.dither) for each in (before, after) if each.intraday
        )
        if now < then:
            yield "intraday forecasts have less dither"


def _worst_sets(hiding: Hiding, cell: Cell) -> Iterator[Exposure]:
    if left_out := hiding.left_out:
        warning = (
            f"No sum of the cell '{cell.name}' can hide {_some(left_out)}, as too few other owners "
            "have plants that produce at the same times. Such a plant is left out, and forecasts "
            "alone. If that is over a tenth of the cell's capacity, its groups get no measured "
            "history. Add plants like it to the cell"
            + (", or lower collusion." if hiding.colluders > 1 else ".")
        )
        yield left_out, warning
    shares = {plant: 1 / (1 + cover) for plant, cover in hiding.least_cover.items()}
    if exposed := sorted(plant for plant, share in shares.items() if share > _DWARFING + 1e-9):
        warning = (
            f"A sum of the cell '{cell.name}', over plants that the coordinator chooses, can be "
            f"close to the values of {_some(exposed, 'or')}. One owner may have up to "
            f"{max(shares.values()):.0%} of the capacity in it that colluders do not know. "
            "A plant can refuse that by `cover` in its policy."
        )
        yield exposed, warning


def _some(names: Sequence[str], last: str = "and") -> str:
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[:_MOST_NAMES])} {last} {len(names) - _MOST_NAMES} more"
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _repeated_sums(federation: Federation) -> Iterator[Exposure]:
    day_ahead = federation.day_ahead
    if federation.guarded and day_ahead and day_ahead.repeats:
        warning = (
            "With several gates or days, a coordinator that deviates can come close to a plant's "
            "day-ahead forecast."
        )
        yield federation.plant.keys(), warning


def _thin_veil(federation: Federation) -> Iterator[Exposure]:
    if federation.guarded and federation.veil < DEFAULT_VEIL:
        warning = (
            f"The veil is {federation.veil}, so the coordinator and one plant can read any other's "
            f"output to {federation.veil:.0%} of its capacity or better. Leave `veil` out."
        )
        yield federation.plant.keys(), warning


def _dwarfing(federation: Federation, cell: Cell) -> Iterator[Exposure]:
    by_owner: dict[str, list[str]] = {}
    for plant in cell.plants:
        by_owner.setdefault(federation.owner[plant], []).append(plant)
    whole = sum(federation.plant[plant].capacity_mw for plant in cell.plants)
    for owner, plants in by_owner.items():
        share = sum(federation.plant[plant].capacity_mw for plant in plants) / whole
        if share > _DWARFING:
            who = plants[0] if len(plants) == 1 else f"The owner {owner}"
            warning = (
                f"{who} has {share:.0%} of the capacity of the cell '{cell.name}', "
                "so that cell's sums are close to its own values."
            )
            yield plants, warning


def _alone_at_night(federation: Federation, cell: Cell) -> Iterator[Exposure]:
    wind = [plant for plant in cell.plants if federation.plant[plant].kind == "wind"]
    if 0 < len(wind) < len(cell.plants) and len(federation.owners(wind)) < federation.quorum:
        warning = (
            f"At night the sums of the cell '{cell.name}' cover only {', '.join(wind)}, "
            "as its PV plants are known to be at zero. Add wind plants to the cell."
        )
        yield wind, warning
