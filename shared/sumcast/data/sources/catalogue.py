"""Choose the feeds that a source needs, and their folders."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from sumcast.config.federation import Federation
from sumcast.config.plant import Plant
from sumcast.config.source import Source
from sumcast.core.errors import InputError
from sumcast.core.grid import DAY
from sumcast.data.sources.feed import Feed, Needs
from sumcast.data.sources.gridded import Gridded, names_grids, no_place
from sumcast.data.sources.open_meteo import OpenMeteo
from sumcast.data.sources.sql import Sql
from sumcast.data.sources.url import Url

_MOST_PLACES = 8
"""The most places whose weather a group fetches. More cover its area better, and cost calls."""
_WHAT_IS_FETCHED = {"path", "sql", "query", "url", "headers", "open_meteo", "variables"}


def feeds_of(source: Source, copies: Path, needs: Needs) -> list[Feed]:
    """No feed for plain files, one for each place for weather at places, and otherwise one.

    Nothing is fetched yet. Feeds of the same data get the same folder in `copies`.
    """
    if source.latitude is not None and source.longitude is not None:
        needs = replace(needs, places=((source.latitude, source.longitude),))

    def feed(kind: Callable[[Source, Path, Needs], Feed], needs: Needs, *marks: object) -> Feed:
        keys = source.model_dump(mode="json", include=_WHAT_IS_FETCHED, exclude_defaults=True)
        digest = sha256(json.dumps([keys, *marks], sort_keys=True).encode()).hexdigest()
        return kind(source, copies / f"{kind.__name__.lower()}-{digest[:12]}", needs)

    if source.sql:
        return [feed(Sql, needs, source.decimal, needs.role == "availability")]
    if source.url and not source.open_meteo:
        return [feed(Url, needs, needs.places[:1] if needs.role == "weather" else ())]
    if not source.open_meteo and not names_grids(source):
        return []
    name = "open_meteo" if source.open_meteo else source.path
    if needs.role != "weather":
        raise InputError(f"{name}: this gives weather, not {needs.role}. Name it as `weather`.")
    if not needs.places:
        raise InputError(f"{name}: {no_place()}")
    kind = OpenMeteo if source.open_meteo else Gridded
    needs = replace(needs, horizon=source.horizon or needs.horizon)
    marks = (needs.kind, needs.horizon, source.delay) if source.open_meteo else (needs.kind,)
    return [feed(kind, replace(needs, places=(place,)), place, *marks) for place in needs.places]


def needs_of(federation: Federation, node: str) -> Needs:
    """What a plant or a group wants of its sources, whatever their role."""
    names = [node] if node in federation.plant else federation.hierarchy.members(node)
    plants = [federation.plant[name] for name in names]
    kind = federation.kind_of(names)
    horizon = Needs.horizon
    if day_ahead := federation.day_ahead:
        # Two more days for the age of the run at the gate, and for a run that fails to appear.
        horizon = max(horizon, (day_ahead.days + math.ceil(max(day_ahead.gate) / DAY) + 2) * DAY)
    return Needs(kind=kind, places=_places(plants), timezone=federation.timezone, horizon=horizon)


def _places(plants: Iterable[Plant]) -> tuple[tuple[float, float], ...]:
    """Where a node needs weather: at its plants, or at the largest few of a large group."""
    largest_first = sorted(plants, key=lambda plant: -plant.capacity_mw)
    places = (
        (plant.latitude, plant.longitude)
        for plant in largest_first
        if plant.latitude is not None and plant.longitude is not None
    )
    return tuple(dict.fromkeys(places))[:_MOST_PLACES]
