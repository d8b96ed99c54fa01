"""What people are told of a federation when they sign it, install it or look at a node."""

import json
from collections.abc import Iterator
from typing import Any

from sumcast.config.federation import Federation
from sumcast.core.hierarchy import TOTAL
from sumcast.enrolment.roster import Roster


def protection(federation: Federation) -> str:
    """Whether the federation is guarded, and what that means for a plant."""
    if not federation.guarded:
        return (
            "The federation is not guarded: plants must trust the coordinator, which could read "
            "their measurements and forecasts by breaking the protocol."
        )
    return (
        "The federation is guarded: its privacy rules hold even if the coordinator and up to "
        f"{_count(federation.threshold, 'owner')} break the protocol."
    )


def end_date(roster: Roster) -> str:
    """When a signed file expires, if it does."""
    if roster.expires is None:
        return "The signed file has no end date."
    return f"The signed file expires on {roster.expires:%Y-%m-%d}."


def committee_warnings(federation: Federation) -> list[str]:
    """A warning if a guarded federation has too few owners to spare t members."""
    t = federation.threshold
    owners = len(federation.owners(federation.plant))
    if not federation.guarded or owners >= 3 * t + 1:
        return []
    spare = (federation.seats - t - 1) // 2  # More than (seats + t) / 2 must confirm a sum.
    return [
        f"With {owners} owners, every sum stops while {_count(spare + 1, 'committee member')} "
        f"{'are' if spare else 'is'} absent. A guarded federation with collusion = {t} needs "
        f"{3 * t + 1} owners to go on without {t}."
    ]


def changes(before: Roster, after: Roster) -> list[str]:
    """A line for each way in which two signed files differ."""
    return [
        *_plant_changes(before, after),
        *_group_changes(before, after),
        *_setting_changes(before, after),
    ]


def _plant_changes(before: Roster, after: Roster) -> Iterator[str]:
    stayed = [plant for plant in after.keys if plant in before.keys]
    then = before.federation.owner
    now = after.federation.owner
    found = {
        "Joined": [plant for plant in after.keys if plant not in before.keys],
        "Left": [plant for plant in before.keys if plant not in after.keys],
        "New keys": [plant for plant in stayed if before.keys[plant] != after.keys[plant]],
        "New owner": [f"{p} (from {then[p]} to {now[p]})" for p in stayed if then[p] != now[p]],
    }
    if before.coordinator != after.coordinator:
        found["New keys"].append("coordinator")
    yield from (f"{change}: {', '.join(plants)}" for change, plants in found.items() if plants)
    for plant in stayed:
        old, new = (
            each.federation.plant[plant].model_dump(mode="json", exclude={"owner"})
            for each in (before, after)
        )
        yield from _differences(old, new, f"{plant}: ")


def _group_changes(before: Roster, after: Roster) -> Iterator[str]:
    then = before.federation.hierarchy
    now = after.federation.hierarchy
    yield from (f"Group dropped: {group}" for group in then.groups if group not in now.groups)
    for group in now.groups:
        if group not in then.groups:
            yield f"New group: {group}, of {', '.join(now.members(group))}"
        elif group != TOTAL:
            old = set(then.members(group))
            new = set(now.members(group))
            for verb, plants in (("gains", new - old), ("loses", old - new)):
                if plants:
                    yield f"Group {group} {verb}: {', '.join(sorted(plants))}"


def _setting_changes(before: Roster, after: Roster) -> Iterator[str]:
    def settings(roster: Roster) -> dict[str, Any]:
        federation = roster.federation
        table = federation.model_dump(mode="json", exclude={"plants", "groups"})
        # Left out, these follow from the plants, and so can change with no edit of their own.
        table |= {"collusion": federation.threshold, "min_plants": federation.quorum}
        return table | {"end date": roster.expires and f"{roster.expires:%Y-%m-%d}"}

    return _differences(settings(before), settings(after), "")


def _differences(old: dict[str, Any], new: dict[str, Any], place: str) -> Iterator[str]:
    for key, now in new.items():
        then = old[key]
        if isinstance(then, dict) and isinstance(now, dict):
            yield from _differences(then, now, f"{place}{key}.")
        elif isinstance(then, dict) or isinstance(now, dict):
            yield f"Turned {'on' if now else 'off'}: {place}{key}"
        elif then != now:
            yield f"Changed {place}{key} from {_value(then)} to {_value(now)}"


def _value(value: object) -> str:
    return "unset" if value is None else json.dumps(value, ensure_ascii=False)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
