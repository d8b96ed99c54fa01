"""Once-only after a restore: the plant may have shared things that its store does not list.

Until the restore, a coordinator could ask the old copy about any time that the clock rule allowed.
So all such times count as spent. Only a claim that the backup holds can be repeated.

This needs the mark that `sumcast agent restore` leaves. A folder or a disk image that is copied
back by hand has none, and the plant would then share those times again.
"""

from typing import assert_never

from sumcast.config.federation import Federation
from sumcast.config.schedule import Schedule
from sumcast.core.grid import iso
from sumcast.core.refusals import RefusedError
from sumcast.enrolment.roster import Roster
from sumcast.protocol.kinds import Kind, Span, intraday_of
from sumcast.protocol.sizes import GATES_APART
from sumcast.protocol.topic import Topic
from sumcast.state import forecasts
from sumcast.state.archive import Restored, restored
from sumcast.state.store import Store
from sumcast_agent.egress.disclosure.veil import forget_veil
from sumcast_agent.egress.ledger import RESTORED, Ledger
from sumcast_agent.egress.policy import CLOCK_SLACK
from sumcast_agent.records import pending_runs, shared_claims

_TOLD = "told/{}"


def mend(store: Store, roster: Roster, mark: Restored) -> list[str]:
    """Make an agent's restored store safe, and say what that costs."""
    federation = roster.federation
    # An open run may have had its rounds since, which the backup has not counted.
    for product in forecasts.PRODUCTS:
        shelf = pending_runs(store, product)
        for run in shelf.overlapping():
            shelf.remove(run.last)
    if federation.intraday:
        forget_veil(store, federation.grid.slot(_last_issue(federation, "intraday", mark)) - 1)
    Ledger(store).enter(f"{RESTORED}{iso(mark.backup)}", "nobody", b"")
    return [
        f"It may have shared {product} issues up to {iso(_last_issue(federation, product, mark))}, "
        "so it makes those alone and takes part from the next."
        for product in federation.products
    ]


def check_not_lost(store: Store, topic: Topic) -> None:
    """Refuse a new claim on times that the old copy may have spent."""
    mark = restored(store)
    if mark and (topic.message.first <= _last_spent(topic, mark) or _veiled(topic, mark)):
        raise RefusedError(
            "once-only",
            f"the {topic.kind.label} of {iso(topic.message.first)} may have been shared between "
            f"the backup and its restore at {iso(mark.at)}",
        )


def note_told(store: Store, product: str, at: int) -> None:
    """Remember that the coordinator said it had published this issue."""
    if product in forecasts.PRODUCTS and at > _told(store, product):
        store.set(_TOLD.format(product), b"%d" % at)


def newest_issues(store: Store, federation: Federation) -> dict[str, int]:
    """By product, the newest issue that the coordinator asked for or announced, or else 0.

    A restored coordinator learns from this what it has forgotten. A plant that may itself have
    forgotten a newer issue leaves the product out.
    """
    mark = restored(store)
    found: dict[str, int] = {}
    for product in federation.products:
        shared = shared_claims(store, Kind.BASE, product).newest()
        newest = max([_told(store, product), *(claim.last for claim in shared)])
        if not mark or newest > mark.at:
            found[product] = newest
    return found


def _told(store: Store, product: str) -> int:
    return int(store.setting(_TOLD.format(product)) or 0)


def _last_issue(federation: Federation, product: str, mark: Restored) -> int:
    schedule = Schedule.of(federation, product)
    last = schedule.following(mark.at + CLOCK_SLACK)
    # A day's later gates must cover the same plants as its earlier ones.
    return schedule.whole_days(last, last)[1] if product == "day-ahead" else last


def _last_spent(topic: Topic, mark: Restored) -> int:
    federation = topic.federation
    product = topic.message.product
    match topic.rules.span:
        case Span.INTERVALS:
            # The interval under way is included, as it is tied to the issue that follows it.
            return mark.at + CLOCK_SLACK
        case Span.ISSUES:
            # Under another file's gate, a day that was shared may have a later issue time.
            gates = list(federation.day_ahead.gate) if federation.day_ahead else []
            moved = product == "day-ahead" and gates != mark.gates
            return _last_issue(federation, product, mark) + GATES_APART * moved
        case _:
            assert_never(topic.rules.span)


def _veiled(topic: Topic, mark: Restored) -> bool:
    """Whether the topic needs a value that may have been veiled. Weather is, ahead of its issue."""
    federation = topic.federation
    if not (topic.in_var and topic.mode.veils_series):
        return False
    product = topic.message.product
    last = _last_issue(federation, product, mark)
    reached = Schedule.of(federation, product).batch(last, last).slots.max()
    if topic.rules.span is Span.INTERVALS:
        return bool(topic.slots[0] <= reached)
    lags = intraday_of(federation).lags if product == "intraday" else 0
    return bool(topic.batch.slots.min() - lags <= reached)
