"""Damaged answers give a copy that can be read, or one clear error."""

import json
import random

import pytest

from sumcast.core.errors import InputError
from sumcast.data.reader import read
from sumcast.data.sources.feed import Needs
from tests.support.open_meteo import OpenMeteo

ODD = [None, [], {}, "", "x", -1, 1e308, 10**30, True, [[1]], float("nan")]


def damaged(document, rng):
    """The JSON with one part replaced or removed."""
    document = json.loads(json.dumps(document))
    parent = document
    while True:
        key = rng.choice(list(parent) if isinstance(parent, dict) else range(len(parent)))
        if not isinstance(parent[key], list | dict) or not parent[key] or rng.random() < 0.2:
            break
        parent = parent[key]
    if rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = rng.choice(ODD)
    return json.dumps(document)


@pytest.mark.parametrize("kind", ["influx", "open_meteo"])
def test_seeded_damage(feed_of, kind):
    rng = random.Random(0)
    outcomes = set()
    with OpenMeteo() as service:
        rows = [[service.newest + 3600 * k, k + 0.5] for k in range(3)]
        keys = {"url": service.url}
        if kind == "influx":
            series = {"tags": {"park": "a"}, "columns": ["time", "temp_air"], "values": rows}
            document = {"results": [{"statement_id": 0, "series": [series]}]}
        else:
            hourly = dict(zip(("time", "cape"), zip(*rows, strict=True), strict=True))
            document = {"latitude": 1.0, "hourly_units": {"cape": "J/kg"}, "hourly": hourly}
            keys |= {"open_meteo": "ecmwf_ifs", "variables": ["cape"]}
        for number in range(60):
            service.missing[service.newest] = text = damaged(document, rng)
            if kind == "influx":
                service.answer = lambda _, text=text: text
            feed = feed_of(Needs("weather", places=((number, 0),), start=service.newest), **keys)
            try:
                feed.fetch()
                read(feed.copy(feed.source), "weather")
                outcomes.add("read")
            except InputError as error:
                # That is how a feed reports an exception that it did not foresee.
                assert "Error: " not in str(error), text
                outcomes.add("refused")
    assert outcomes == {"read", "refused"}
