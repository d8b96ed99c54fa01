"""The issues that wait to be delivered. Each is noted in the transaction that stores it."""

import json
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

from sumcast.state.shelf import Shelf, Stored
from sumcast.state.store import Store

_SETTING = "destinations"


@dataclass(frozen=True, kw_only=True, eq=False)
class Waiting(Stored):
    """An issue that one destination does not have yet."""

    made: int
    """When it was stored, in milliseconds. That tells it from an issue that it replaces."""
    tried: bool = False


@dataclass(frozen=True)
class Route:
    """What the store knows of a destination."""

    label: str
    """As much of its address as may be shown."""
    products: list[str]
    failure: str | None = None
    """Why the latest attempt failed."""
    since: int | None = None
    """When attempts began to fail."""


def routes(store: Store) -> dict[str, Route]:
    """The destinations that the node last started with, by key."""
    found = json.loads(store.setting(_SETTING) or "{}")
    return {key: Route(**route) for key, route in found.items()}


def set_routes(store: Store, wanted: Mapping[str, Route]) -> None:
    """Change to these. A new one takes over from any that is gone, as after a corrected address."""
    before = routes(store)
    new = {key: route for key, route in wanted.items() if key not in before}
    with store.atomically():
        for key in before.keys() - wanted.keys():
            for product in before[key].products:
                shelf = waiting(store, key, product)
                for issue in shelf.overlapping():
                    shelf.remove(issue.last)
                    _post(store, new, product, replace(issue, tried=False))
        _save(store, {key: before.get(key, route) for key, route in wanted.items()})


def note_failure(store: Store, key: str, failure: str | None) -> bool:
    """Record why a destination fails, or None if it works. Returns whether that is news."""
    known = routes(store)
    route = known[key]
    if failure == route.failure:
        return False
    since = (route.since or int(time.time())) if failure else None
    _save(store, known | {key: replace(route, failure=failure, since=since)})
    return True


def post(store: Store, product: str, first: int, last: int) -> None:
    """Have an issue delivered to each destination, in place of any version that still waits."""
    issue = Waiting(first=first, last=last, made=time.time_ns() // 10**6)
    _post(store, routes(store), product, issue)


def waiting(store: Store, key: str, product: str) -> Shelf[Waiting]:
    """What one destination is owed."""
    return Shelf(store, f"outbox/{key}/{product}", Waiting.from_record)


def _post(store: Store, to: Mapping[str, Route], product: str, issue: Waiting) -> None:
    for key, route in to.items():
        if product in route.products:
            waiting(store, key, product).put(issue)


def _save(store: Store, known: Mapping[str, Route]) -> None:
    if known != routes(store):
        store.set(_SETTING, json.dumps({key: asdict(each) for key, each in known.items()}).encode())
