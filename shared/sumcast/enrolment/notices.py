"""What people are told of a federation when they sign it, install it or look at a node."""

from sumcast.config.federation import Federation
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
    """A line for each way in which the plants of two signed files differ."""
    stayed = [plant for plant in after.keys if plant in before.keys]
    then = before.federation.owner
    now = after.federation.owner
    found = {
        "Joined": [plant for plant in after.keys if plant not in before.keys],
        "Left": [plant for plant in before.keys if plant not in after.keys],
        "New keys": [plant for plant in stayed if before.keys[plant] != after.keys[plant]],
        "New owner": [f"{p} (from {then[p]} to {now[p]})" for p in stayed if then[p] != now[p]],
    }
    return [f"{change}: {', '.join(plants)}" for change, plants in found.items() if plants]


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
