"""After a restore: the issues that may have been published, though the store does not have them.

None of those is made again, since it would have other numbers. Each plant's hello names the newest
issue that it knows of. Until half of them have said so, every issue that the old coordinator could
have been asked for counts as published.
"""

import json
from collections.abc import Mapping

from sumcast.config.federation import Federation
from sumcast.config.schedule import Schedule
from sumcast.enrolment.roster import Roster
from sumcast.state.archive import Restored, restored
from sumcast.state.forecasts import PRODUCTS
from sumcast.state.store import Store
from sumcast_coordinator.history import runs

_REPORTED = "heard since the restore/{}"


def mend(store: Store, roster: Roster, mark: Restored) -> list[str]:
    """Prepare a restored store for use. Returns the lines to show the user."""
    for product in PRODUCTS:
        store.set(_REPORTED.format(product), b"{}")
        # What was under way at the backup has most likely been published since.
        shelf = runs.unfinished(store, product)
        for run in shelf.overlapping():
            shelf.remove(run.last)
    return [
        "Issues that it published after that are lost, and are never made again. "
        "It learns from the plants how far they reach."
    ]


def record_hello(store: Store, plant: str, newest: Mapping[str, int]) -> None:
    """Note the newest issue of each product that a plant knows of.

    Only its first hello since the restore counts. A later one may name an issue of this
    coordinator's.
    """
    if restored(store):
        for product in set(PRODUCTS) & set(newest):
            reported = _newest_by_plant(store, product)
            if plant not in reported:
                reported[plant] = newest[product]
                store.set(_REPORTED.format(product), json.dumps(reported).encode())


def awaits_plants(store: Store, federation: Federation, product: str) -> bool:
    """Whether the store was restored, and too few plants have said what they know."""
    half = len(federation.plants) / 2
    return bool(restored(store)) and len(_newest_by_plant(store, product)) < half


def lost_until(store: Store, federation: Federation, product: str) -> int | None:
    """The last issue that may have been published and lost. None if there was no restore."""
    mark = restored(store)
    if mark is None:
        return None
    # The old coordinator may have made the next issue early, but no later one, whatever plants say.
    possible = Schedule.of(federation, product).following(mark.at)
    if awaits_plants(store, federation, product):
        return possible
    return min(max(_newest_by_plant(store, product).values()), possible)


def _newest_by_plant(store: Store, product: str) -> dict[str, int]:
    return dict(json.loads(store.setting(_REPORTED.format(product)) or "{}"))
