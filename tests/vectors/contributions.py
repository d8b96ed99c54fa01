"""What a real agent with a fixed secret puts into each kind of sum, asked over the wire.

Between them the cases reach every label and every size of noise. A change to a model moves them
too, whereas the draws in `primitives.py` follow from the secret alone.
"""

from contextlib import closing

import numpy as np

from sumcast.state.store import Store
from sumcast.v1 import sumcast_pb2 as pb
from sumcast.wire.arrays import pack
from tests.support.federations import MadeUp, equal_plants
from tests.support.plants import HOUR, NOW, Plants, column, foreseen
from tests.vectors.primitives import SECRET

DAY = 24 * HOUR
MODES = ("unguarded", "guarded")
BUYER, IMPROVER, STALE, BLIND = "p1", "p2", "p3", "p4"
"""The first passes a bought forecast on, and the second corrects it by its latest errors. The
third has not measured the last three hours. The fourth forecasts from its own past alone."""
_KEPT = 16
"""How many numbers of each answer are frozen, at even steps."""


def contributions(mode, folder):
    """Some of the numbers in each answer, by a name for the question."""
    plants = _plants(mode, folder)
    found = {}

    def ask(name, plant, topic, **terms):
        values = plants.value(plant, topic, **terms).ravel()
        places = np.linspace(0, len(values) - 1, min(_KEPT, len(values))).round().astype(int)
        found[name] = values[places].round(10).tolist()

    def topic(kind, product, *span, **fields):
        return plants.topic(kind, *span, product=product, **fields)

    hours = (NOW - 6 * HOUR, NOW - HOUR)
    ask("count", STALE, topic(pb.KIND_COUNT, "", *hours))
    wanted = {} if mode == "guarded" else {"wanted": pack(np.ones(6))}
    ask("measurement with a gap", STALE, topic(pb.KIND_MEASUREMENT, "", *hours), **wanted)

    for product in ("day-ahead", "intraday"):
        base = topic(pb.KIND_BASE, product)
        for name, plant in (("improved", IMPROVER), ("stale", STALE), ("blind", BLIND)):
            ask(f"base {product}, {name}", plant, base)
        ask(f"rehearsal {product}", BLIND, topic(pb.KIND_REHEARSAL, product, NOW - 5 * DAY))
    ask("base day-ahead, bought", BUYER, topic(pb.KIND_BASE, "day-ahead"))
    if mode == "unguarded":
        delta = topic(pb.KIND_DELTA, "intraday", attempt=1)
        ask("delta", BLIND, delta, final_prices=pack([0.1, -0.1]))

    month = (NOW - 31 * DAY, NOW - HOUR)
    for product, series in (("intraday", 2), ("day-ahead", 3)):
        moments = topic(pb.KIND_MOMENTS, product, *month, series=[series] * 5)
        ask(f"moments {product}", BUYER, moments)
    ask("signal intraday", BUYER, topic(pb.KIND_SIGNAL, "intraday", NOW + HOUR), **column([1] * 5))
    ask("signal day-ahead", BUYER, topic(pb.KIND_SIGNAL, "day-ahead"), **foreseen(5))
    return found


def _plants(mode, folder):
    made_up = MadeUp(equal_plants(5), history=31)
    made_up.power.iloc[31 * 24 - 3 :, list(made_up.power).index(STALE)] = np.nan
    # Errors that last, so that the latest ones are worth following.
    made_up.forecast[IMPROVER] = made_up.forecast[IMPROVER].mean()
    plants = Plants(
        folder,
        {IMPROVER: {"improve": True}, STALE: {"forecast": []}, BLIND: {"forecast": []}},
        made_up,
        guarded=mode == "guarded",
        day_ahead={"gate": "0h", "method": "wls", "days": 2},
        intraday={"horizons": 2},
    )
    for node in plants.nodes.plants.values():
        with closing(Store(node)) as store:
            store.set("secret", SECRET)
    return plants
