"""Sums of different kinds that must go to one committee and cover the same plants.

Once-only stops two sums of one value from differing by a plant. But a rehearsal is close to the
base forecast of the same issue, and an intraday forecast is close to the measurement before it.
So are the day-ahead forecasts that one day gets at its several gates.
"""

from typing import NamedTuple

from sumcast.config.federation import Federation
from sumcast.config.schedule import Schedule
from sumcast.protocol.kinds import Kind
from sumcast.protocol.mode import mode_of


class SumSpan(NamedTuple):
    """Some times of one kind of sum."""

    kind: Kind
    product: str
    first: int
    last: int


class _Tie(NamedTuple):
    one: tuple[Kind, str]
    other: tuple[Kind, str]
    steps: int
    """From a time of `one` to the time of `other` that it is close to."""
    guarded_only: bool = False


_DAY_AHEAD = ((Kind.REHEARSAL, "day-ahead"), (Kind.BASE, "day-ahead"))
_TIES = (
    _Tie((Kind.REHEARSAL, "day-ahead"), (Kind.BASE, "day-ahead"), steps=0),
    _Tie((Kind.REHEARSAL, "intraday"), (Kind.BASE, "intraday"), steps=0),
    _Tie((Kind.MEASUREMENT, ""), (Kind.REHEARSAL, "intraday"), steps=1),
    # This one has a price: a plant that drops out between the two sums closes its cell in one.
    _Tie((Kind.MEASUREMENT, ""), (Kind.BASE, "intraday"), steps=1, guarded_only=True),
)


def tied_spans(federation: Federation, span: SumSpan) -> list[SumSpan]:
    """The spans of the sums that a sum over `span` is tied to."""
    own = (span.kind, span.product)
    if own in _DAY_AHEAD and (schedule := Schedule.of(federation, span.product)).later_gates:
        # If no new weather has come, two gates give the same forecasts.
        return [SumSpan(*each, *schedule.whole_days(span.first, span.last)) for each in _DAY_AHEAD]
    found = []
    for tie in _TIES:
        if mode_of(federation).links_measurement_to_forecast or not tie.guarded_only:
            if own == tie.one:
                found.append(_shifted(federation, span, tie.other, tie.steps))
            elif own == tie.other:
                found.append(_shifted(federation, span, tie.one, -tie.steps))
    return found


def _shifted(federation: Federation, span: SumSpan, to: tuple[Kind, str], steps: int) -> SumSpan:
    if not steps:  # A day-ahead issue need not be at the start of an interval.
        return SumSpan(*to, span.first, span.last)
    grid = federation.grid
    first, last = grid.times(grid.slots([span.first, span.last]) + steps).tolist()
    return SumSpan(*to, first, last)
