"""Which committee and plants a sum must have, because of earlier sums that are linked to it.

Two sums are linked if their difference could reveal a plant, as with a measurement and the forecast
that starts from it. `sumcast.protocol.linked_sums` says which they are, and agents enforce it.
"""

from dataclasses import dataclass

from sumcast.config.federation import Federation
from sumcast.protocol.linked_sums import SumSpan, tied_spans
from sumcast.protocol.topic import can_sit
from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast_coordinator.sums.once import Asked, Fixed, Limits, SumStage, stages
from sumcast_coordinator.sums.relay import senders


@dataclass(frozen=True)
class LinkedSum:
    """An earlier sum. `first` and `last` are the times of the new sum that it is linked to."""

    first: int
    last: int
    committee: list[str]
    cells: list[list[str]]
    """Empty if no set was fixed. The plants that shared still hold to the committee."""


def linked_sums_of(store: Store, federation: Federation, span: SumSpan) -> list[LinkedSum]:
    """The earlier sums that reached plants and are linked to any time of `span`, oldest first."""
    found = []
    for other in tied_spans(federation, span):
        for stage in stages(store, other.kind, other.product).overlapping(other.first, other.last):
            committee, cells = _committee_and_cells(federation, stage)
            if committee:
                spans = tied_spans(federation, other._replace(first=stage.first, last=stage.last))
                back = next(each for each in spans if each.kind is span.kind)
                found.append(LinkedSum(back.first, back.last, committee, cells))
    return sorted(found, key=lambda earlier: earlier.last)


def limits_of(store: Store, federation: Federation, span: SumSpan) -> Limits:
    """The committee and the plants that agents will accept for `span`.

    A cell that has lost any of an earlier sum's plants, or gained some from another, stays closed.
    """
    linked = linked_sums_of(store, federation, span)
    if not linked:
        return Limits()
    committee = linked[-1].committee
    agreed = all(earlier.committee == committee for earlier in linked)
    if not (agreed and can_sit(federation, span.kind, committee)):
        return Limits(allowed=())
    parts = [set(cell) for earlier in linked for cell in earlier.cells]
    whole: set[str] = set()
    allowed: set[str] = set()
    for cell in federation.hierarchy.cells:
        touching = [part for part in parts if not part.isdisjoint(cell.plants)]
        if all(part == touching[0] and part <= set(cell.plants) for part in touching):
            whole.update(*touching)
            allowed.update(cell.plants)
    return Limits(committee, whole, allowed)


def _committee_and_cells(
    federation: Federation, stage: SumStage
) -> tuple[list[str], list[list[str]]]:
    """What a sum has fixed so far. One that asked no plant has fixed nothing."""
    tree = federation.hierarchy
    if isinstance(stage, Asked):
        return list(pb.Topic.FromString(stage.topic).committee), []
    if isinstance(stage, Fixed):
        relay = pb.Relay.FromString(stage.relay)
        known = (plant for plant in senders(relay) if plant in federation.plant)
        return list(relay.combines[0].topic.committee), tree.partition(known)
    if stage.cells and not stage.committee:
        # Format 1 began its committees from the front of the alphabet.
        return list(tree.plants[: federation.seats]), stage.cells
    return stage.committee or [], stage.cells
