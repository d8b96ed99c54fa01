"""The alarm for deliveries that fail."""

from collections.abc import Iterator

from sumcast.core.grid import iso
from sumcast.monitoring.concerns import Concern, Kind
from sumcast.state import outbox
from sumcast.state.store import Store


def delivery_alarms(store: Store | None) -> Iterator[Concern]:
    """One for each destination whose latest attempt failed."""
    if store is None:
        return
    for key, route in outbox.routes(store).items():
        if route.failure and route.since:
            owed = sum(len(outbox.waiting(store, key, p).overlapping()) for p in route.products)
            yield Concern(
                Kind.FAILED_DELIVERY,
                f"Deliveries to {route.label} have failed since {iso(route.since)}: "
                f"{route.failure} {owed} {'waits' if owed == 1 else 'wait'} to be sent.",
            )
