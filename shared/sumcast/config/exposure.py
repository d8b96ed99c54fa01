"""Warnings about a federation that may run, and yet hides some plants poorly."""

from collections.abc import Collection, Iterator

from sumcast.config.federation import DEFAULT_VEIL, Federation
from sumcast.core.hierarchy import Cell

_DWARFING = 2 / 3
"""An owner with over this share of a cell's capacity is warned that sums hide it poorly."""

Exposure = tuple[Collection[str], str]
"""The plants that are exposed, and the warning."""


def exposures(federation: Federation) -> list[Exposure]:
    """Each way in which the federation hides some plants poorly."""
    found = [*_thin_veil(federation), *_repeated_sums(federation)]
    for cell in federation.hierarchy.cells:
        found += [*_dwarfing(federation, cell), *_alone_at_night(federation, cell)]
    return found


def exposure_warnings(federation: Federation) -> list[str]:
    """The warnings alone."""
    return [warning for _, warning in exposures(federation)]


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
