"""The federations that faults are tried on, the steps of their runs, and which cases CI runs."""

import os
from dataclasses import dataclass

import pytest

from tests.faults.traps import AWAY
from tests.support.federations import MadeUp, equal_plants

SLOW = bool(os.environ.get("SUMCAST_SLOW"))
"""Whether to run every case, and to wait for real minutes."""

PRODUCTS = ("day-ahead", "intraday")
INTRADAY = {"block": "21d", "horizons": 2, "lags": 1}
VEILED_INTRADAY = INTRADAY | {"penalty": "lag-group"}
"""The veil is random, and under the lasso it sometimes leaves a plant too few helpers."""
PLANTS = equal_plants(5)
MEMBER, ORDINARY = "p0", "p4"
"""Committees are taken from the front of the alphabet, and the holders of blocks from its end."""


@dataclass(frozen=True)
class Variant:
    """One cell of `PLANTS` and some more. It can lose one plant besides the absent."""

    guarded: bool
    t: int = 1
    more: tuple = ()

    def made_up(self, days=4):
        return MadeUp(PLANTS | dict.fromkeys(self.more, 10.0), history=43, days=days)

    @property
    def settings(self):
        intraday = VEILED_INTRADAY if self.guarded else INTRADAY
        return {"intraday": intraday, "guarded": self.guarded, "collusion": self.t}


UNGUARDED, GUARDED, ONE_AWAY, TWO_AWAY = "unguarded", "guarded", "one away", "two away"
VARIANTS = {
    UNGUARDED: Variant(guarded=False),
    GUARDED: Variant(guarded=True),
    ONE_AWAY: Variant(guarded=True, more=(f"{AWAY}0",)),
    TWO_AWAY: Variant(guarded=True, t=2, more=(f"{AWAY}0", f"{AWAY}1", "m0", "m1", "m2")),
}
IN_FULL = (UNGUARDED, GUARDED, ONE_AWAY)
"""These get whole matrices. The larger one gets a few cases."""
GUARDED_IN_FULL = (GUARDED, ONE_AWAY)


def steps(variant, product="intraday"):
    """In their order, in an issue that has a refit."""
    guarded = VARIANTS[variant].guarded
    parts = ("shares", "confirm", "answer") if guarded else ("shares", "answer")

    def sums(*kinds):
        return [f"{kind} {part}" for kind in kinds for part in parts]

    if not guarded:
        after_base = sums("delta", "final")
    else:
        after_base = sums("last count", "last measurement") if product == "intraday" else []
    return [
        *("refit", *sums("count", "measurement", "moments"), "moments delivery", "solve"),
        *(*sums("signal"), "signal delivery", *sums("base"), *after_base, "commit"),
    ]


def steps_of(variant, plant, product="intraday"):
    foreign = ("moments delivery", "solve") if plant == MEMBER else ("confirm", "answer")
    return [step for step in steps(variant, product) if not step.endswith(foreign)]


def on(variants, matrix):
    """Each case of a matrix on each of the variants."""
    return [(variant, *case) for variant in variants for case in matrix]


def cases(matrix, quick):
    """A matrix of parameters, of which all but the `quick` are skipped without SUMCAST_SLOW.

    A case is a tuple of plain values, one for each argument, or else the only argument.
    """
    assert set(quick) <= set(matrix), set(quick) - set(matrix)
    slow = pytest.mark.skipif(not SLOW, reason="set SUMCAST_SLOW=1 to run every fault case")

    def marked(case):
        return pytest.param(*(case if isinstance(case, tuple) else [case]), marks=slow)

    return [case if case in quick else marked(case) for case in matrix]
