import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sumcast.config.source import Source
from sumcast.core.grid import Grid
from sumcast.core.series import Series
from sumcast.data.load import load_power
from sumcast.data.quality import screen, unit_warning

HOURS = Grid(3600)
LIVELY = list(np.linspace(1, 7, 10))


def flagged(values, kind="wind", *, causal=False, grid=HOURS):
    flags = screen(Series(0, np.array(values, float)), 10, kind, grid, causal=causal).flags
    return {name: list(np.flatnonzero(marks)) for name, marks in flags.items() if marks.any()}


def test_small_excursions_are_clipped_and_large_ones_removed():
    screened = screen(Series(5, np.array([-0.05, 10.3, 25, -4, 3])), 10, "pv", HOURS, causal=True)
    assert screened.power.start == 5
    assert_array_equal(screened.power.values, [0, 10, np.nan, np.nan, 3])
    assert list(screened.flags["out_of_range"]) == [False, False, True, True, False]


def test_a_stuck_run_is_flagged_whole_or_from_when_it_is_known():
    values = [*LIVELY, *[4.2] * 8, 1]
    assert flagged(values) == {"stuck": [*range(10, 18)]}
    assert flagged(values, causal=True) == {"stuck": [15, 16, 17]}
    assert flagged(values, grid=Grid(900)) == {}


@pytest.mark.parametrize(
    ("kind", "level", "hours"),
    [("wind", 0, 48), ("wind", 10, 72), ("wind", 8, 30), ("pv", -0.01, 20), ("pv", 0.02, 16)],
    ids=["calm", "rated", "export limit", "night", "night with an offset"],
)
def test_natural_plateaus_pass(kind, level, hours):
    assert flagged([*LIVELY, *[level] * hours, 1], kind) == {}


@pytest.mark.parametrize(("kind", "hours"), [("wind", 100), ("pv", 38)])
def test_an_outage_is_flagged_across_gaps(kind, hours):
    values = [*LIVELY, *[0] * hours, 1]
    values[30] = np.nan
    assert flagged(values, kind) == {"outage": [n for n in range(10, 10 + hours) if n != 30]}


@pytest.mark.parametrize("kind", ["wind", "pv", "mixed"])
def test_causal_screening_ignores_the_future(kind):
    rng = np.random.default_rng(0)
    values = np.repeat(rng.choice([0, 0.1, 3, 7, 9, 10, 40, np.nan], 40), rng.integers(1, 90, 40))
    whole = screen(Series(0, values), 10, kind, HOURS, causal=True)
    assert all(marks.any() for marks in whole.flags.values())
    for stop in range(0, len(values), 17):
        part = screen(Series(0, values[:stop]), 10, kind, HOURS, causal=True)
        assert_array_equal(part.power.values, whole.power.values[:stop])


def test_unit_mistakes_are_told_from_spikes():
    values = np.linspace(0, 9, 100)
    assert "1,000 times" in unit_warning(Series(0, values * 1000), 10)
    assert "a thousandth" in unit_warning(Series(0, values / 1000), 10)
    assert unit_warning(Series(0, np.append(values, 9000)), 10) is None
    assert unit_warning(Series(0, values * 0), 10) is None


@pytest.mark.skipif("SUMCAST_DATA" not in os.environ, reason="SUMCAST_DATA is not set")
def test_little_of_gefcom_is_flagged():
    shares = []
    for path in Path(os.environ["SUMCAST_DATA"]).glob("gefcom2014-*/*/power.csv"):
        kind = "pv" if "solar" in path.parts[-3] else "wind"
        flags = screen(load_power(Source(path=path), HOURS), 1, kind, HOURS, causal=False).flags
        shares.append(np.any(list(flags.values()), axis=0).mean())
    assert len(shares) == 13
    assert np.mean(shares) < 0.002
