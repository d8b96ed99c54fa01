"""The plant's own conditions, checked before any of its values are shared."""

import time
from typing import assert_never

from sumcast.config.federation import Federation
from sumcast.config.plant import Policy
from sumcast.config.products import counted_dither
from sumcast.config.schedule import Schedule
from sumcast.core.grid import iso
from sumcast.core.refusals import ProtocolError, RefusedError
from sumcast.protocol.kinds import Span
from sumcast.protocol.mode import OLDEST_FIT, mode_of
from sumcast.protocol.sizes import least_block_rows, least_owners, least_var_size
from sumcast.protocol.topic import Topic

CLOCK_SLACK = 300
"""The seconds by which the coordinator's clock may be ahead of the plant's."""
_THINNEST_VEIL = 0.05
"""A policy that demands a guard is not met by one with next to no veil."""


def check_product(policy: Policy, federation: Federation, plant: str, product: str) -> None:
    """Refuse a federation or a product that the plant does not accept."""
    if (policy.guarded or policy.cover) and not federation.guarded:
        raise RefusedError("guarded", "the federation is not guarded, and the policy demands it")
    if federation.threshold < policy.collusion:
        raise RefusedError(
            "collusion",
            f"the federation withstands {federation.threshold} colluding owners, "
            f"and the policy asks for {policy.collusion}",
        )
    cell = federation.hierarchy.cell(plant)
    name = federation.hierarchy.cells[cell].name
    if (owners := federation.cell_owners[cell]) < min_plants(policy, federation):
        raise RefusedError(
            "min_plants",
            f"the cell '{name}' has the plants of {owners} owners, "
            f"and {min_plants(policy, federation)} are needed",
        )
    if policy.cover:
        _check_cover(policy, federation, plant)
    # Intraday forecasts follow the last measurements. A plant that was in the sum of those but not
    # in the sum of the forecasts would be the difference, so measurements go with intraday.
    product = product or ("intraday" if federation.intraday else "day-ahead")
    if product not in policy.products:
        raise RefusedError("products", f"the policy does not join {product}")
    if product == "intraday" and federation.intraday:
        given, asked = map(counted_dither, (federation.intraday.dither, policy.dither))
        if given < asked:
            raise RefusedError(
                "dither", f"the federation's dither counts as {given}; the policy asks for {asked}"
            )
    if product == "intraday":
        _check_veil(policy, federation)


def check_signal(policy: Policy, federation: Federation, plant: str, product: str) -> None:
    """Refuse any part in a product's signal that the plant does not accept."""
    check_product(policy, federation, plant, product)
    _check_veil(policy, federation)
    if product == "day-ahead" and not policy.day_ahead_signal:
        raise RefusedError("day_ahead_signal", "the policy does not join the day-ahead signal")


def _check_cover(policy: Policy, federation: Federation, plant: str) -> None:
    """A plant that no sum can hide does not refuse by itself, and relies on the members.

    Under members of 0.2.0, its refusal would take cover away from the few others of its kind.
    """
    cover = federation.hiding[federation.hierarchy.cell(plant)].least_cover.get(plant, 0.0)
    if cover < policy.cover:
        raise RefusedError(
            "min_plants",
            f"a sum may give it a cover of only {cover:.2g}; the policy asks for {policy.cover}",
        )


def _check_veil(policy: Policy, federation: Federation) -> None:
    veil = max(policy.veil, _THINNEST_VEIL if policy.guarded else 0.0)
    if federation.veil < veil:
        raise RefusedError(
            "veil", f"the federation's veil is {federation.veil}; the policy asks for {veil}"
        )


def check_topic(policy: Policy, topic: Topic, plant: str) -> None:
    """Refuse to share anything on a topic that breaks the policy or rules 1, 3 and 4."""
    federation = topic.federation
    message = topic.message
    check_product(policy, federation, plant, message.product)
    if not topic.in_var:
        return
    check_signal(policy, federation, plant, message.product)
    if plant not in message.plants:
        raise ProtocolError("the plant is not in this VAR")
    check_var_size(topic)
    if (owners := len(federation.owners(message.plants))) < min_plants(policy, federation):
        raise RefusedError("min_plants", f"the VAR has the plants of only {owners} owners")
    if message.per_horizon and not policy.per_horizon_signals:
        raise RefusedError("per_horizon_signals", "the policy allows only a single signal")


def check_clock(topic: Topic) -> None:
    """Refuse an interval that has not ended, and any issue after the next.

    A claim that was made for a coordinator whose clock had jumped could not be made again.
    """
    grid = topic.federation.grid
    now = int(time.time()) + CLOCK_SLACK
    last = topic.message.last
    match topic.rules.span:
        case Span.INTERVALS:
            latest = grid.time(grid.slot(now) - 1)
        case Span.ISSUES:
            latest = Schedule.of(topic.federation, topic.message.product).following(now)
        case _:
            assert_never(topic.rules.span)
    if last > latest:
        raise RefusedError("clock", f"{iso(last)} is in the future by this machine's clock")


def check_fit_clock(federation: Federation, fit: int) -> None:
    """Guarded, refuse a fit in the future. Its history could be cut to the last few days."""
    if mode_of(federation).limits_age_of_fit and fit > time.time() + CLOCK_SLACK:
        raise RefusedError("clock", "the models asked for are of a time in the future")


def check_fit(topic: Topic, fit: int) -> None:
    """Guarded, a fit serves only the times around it.

    One from before a plant had data gives values that anyone knows. And times long before a fit
    all give its one mean, under fresh noise that would average out.
    """
    federation = topic.federation
    message = topic.message
    if not topic.mode.limits_age_of_fit:
        return
    if fit < message.last - OLDEST_FIT:
        raise RefusedError("fit", f"the models asked for are too old for {iso(message.last)}")
    if message.first < fit - federation.history - OLDEST_FIT:
        raise RefusedError("fit", f"{iso(message.first)} is long before the models' history")


def check_var_size(topic: Topic) -> None:
    """Rules 3 and 4, which members check too."""
    federation = topic.federation
    message = topic.message
    owners = len(federation.owners(message.plants))
    if owners < (least := least_var_size(federation, message.plants)):
        raise RefusedError("signal", f"the VAR has the plants of {owners} owners and needs {least}")
    rows = least_block_rows(federation, len(message.plants), message.product)
    if topic.rules.multiplied and len(topic.slots) < rows:
        raise RefusedError("blocks", f"the block has {len(topic.slots)} rows and needs {rows}")
    if message.per_horizon and federation.intraday and federation.intraday.signals != "per-horizon":
        raise RefusedError("per_horizon_signals", "the federation file does not allow them")


def least_dither(policy: Policy, federation: Federation) -> float:
    """Per unit: the federation's fixed dither or, where that follows the errors, the policy's."""
    if federation.intraday is None:
        return 0.0
    fixed = federation.intraday.dither
    return (policy.dither or 0.0) if fixed is None else fixed


def min_plants(policy: Policy, federation: Federation) -> int:
    """The fewest owners that a sum with this plant in it may cover. Never below t + 2."""
    return max(policy.min_plants, least_owners(federation))
