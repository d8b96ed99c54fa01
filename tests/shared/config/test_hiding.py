"""The sets of plants that a guarded sum may cover, against a search over colluders and moments."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from sumcast.config.exposure import exposure_warnings, exposures, weakenings
from sumcast.config.federation import Federation
from sumcast.protocol.sizes import safe_to_sum

SOLSTICES = pd.DatetimeIndex(
    [f"2025-{day} {hour}:00Z" for day in ("06-21", "12-21") for hour in range(24)]
)


def fleet(*plants, **settings):
    """Each plant is its id and capacity, then maybe its owner and its longitude. `s` begins PV."""
    listed = []
    for name, capacity, *rest in plants:
        plant = {"id": name, "kind": "pv" if name[0] == "s" else "wind", "capacity_mw": capacity}
        plant |= dict(zip(("owner", "longitude"), rest, strict=False))
        listed.append(plant | ({"latitude": 45.0} if "longitude" in plant else {}))
    table = {"guarded": True, "day_ahead": {}, "plants": listed, **settings}
    return Federation.model_validate(table)


def equal(prefix, count, capacity=10.0):
    return [(f"{prefix}{k}", capacity) for k in range(count)]


def safe(federation, plants=None):
    return safe_to_sum(federation, 0, list(federation.plant) if plants is None else plants)


def random_fleet(rng):
    count = rng.integers(6, 10)
    share_of_pv, spread = rng.choice([0, 0.4, 0.7, 1]), rng.choice([0.3, 1.5])
    width = rng.choice([0, 5, 60])
    plants = [
        (
            f"{'s' if rng.random() < share_of_pv else 'w'}{k}",
            float(np.exp(rng.normal(2, spread))),
            f"o{rng.integers(count) if rng.random() < 0.3 else k}",
            rng.uniform(-width, width),
        )
        for k in range(count)
    ]
    return fleet(*plants, collusion=int(rng.integers(1, 3)))


def moments(federation):
    """By plant: the most MW that it can make at night, and in a calm as the sun moves."""
    get_solarposition = pytest.importorskip("pvlib.solarposition").get_solarposition
    most = {}
    for name, plant in federation.plant.items():
        if plant.kind == "wind":
            shares = np.r_[1.0, np.full(len(SOLSTICES), 0.1)]
        else:
            height = get_solarposition(
                SOLSTICES, plant.latitude, plant.longitude, method="ephemeris"
            )
            shares = np.r_[0.0, np.sin(np.radians(height["elevation"])).clip(0)]
        most[name] = plant.capacity_mw * shares
    return most


def worst_cover(federation, most, plants, victim):
    """What hides a plant in a sum, as a share of its own MW, over all colluders and moments."""
    owner = federation.owner
    own = federation.plant[victim]
    shows = most[victim] >= 0.3 * own.capacity_mw
    others = sorted(federation.owners(plants) - {owner[victim]})
    worst = np.inf
    for colluders in combinations(others, min(federation.threshold, len(others))):
        hiding = [most[p] for p in plants if owner[p] not in (owner[victim], *colluders)]
        cover = np.sum(hiding, axis=0) + np.zeros(len(shows))
        worst = min(worst, np.min(cover[shows] / most[victim][shows]))
    return worst


@pytest.mark.parametrize("seed", range(12))
def test_no_set_that_is_accepted_exposes_a_plant_and_the_warnings_know_the_worst(seed):
    rng = np.random.default_rng(seed)
    while not safe(federation := random_fleet(rng)):
        pass
    most = moments(federation)
    names = sorted(federation.plant)
    subsets = (list(each) for size in range(1, 10) for each in combinations(names, size))
    worst = {}
    for plants in subsets:
        kept = safe(federation, plants)
        assert set(kept) <= set(plants) and safe(federation, kept) == kept
        for victim in plants if kept == plants else ():
            cover = worst_cover(federation, most, plants, victim)
            worst[victim] = min(worst.get(victim, np.inf), cover)
    # The rule's sun has no equation of time, so it is a little off the real one.
    for victim, cover in worst.items():
        in_whole_cell = worst_cover(federation, most, list(worst), victim)
        assert cover > 0.9 * min(0.25, 2 / 3 * in_whole_cell) > 0
    assert set(names) - set(worst) == set(federation.hiding[0].left_out)
    warned = {plant for plants, _ in exposures(federation) for plant in plants}
    assert {plant for plant, cover in worst.items() if cover < 0.48} <= warned


def test_equal_plants_of_one_kind_need_two_thirds_of_their_owners_and_no_warning():
    federation = fleet(*equal("w", 10))
    names = sorted(federation.plant)
    assert (safe(federation, names[:7]), safe(federation, names[:6])) == (names[:7], [])
    assert not exposure_warnings(federation)


def test_a_kind_that_is_short_of_plants_is_left_out_and_the_other_is_summed():
    federation = fleet(*equal("w", 4), *equal("s", 8))
    roofs, farms = sorted(federation.plant)[:8], sorted(federation.plant)[8:]
    assert safe(federation, roofs[:6] + farms) == roofs[:6] + farms
    assert safe(federation, roofs + farms[:3]) == roofs
    assert safe(federation, roofs[:5] + farms) == farms
    assert not exposure_warnings(federation)


def test_a_few_roofs_among_farms_go_in_together_or_not_at_all():
    federation = fleet(*equal("w", 6), *equal("s", 3, 2.0))
    names = sorted(federation.plant)
    assert safe(federation) == names
    assert safe(federation, names[1:]) == names[3:]


@pytest.mark.parametrize(
    "plant",
    [("w9", 10.0), ("s9", 10.0, "far", 150.0)],
    ids=["the only farm", "on another continent"],
)
def test_a_plant_that_its_whole_cell_cannot_hide_is_left_out_and_warned(plant):
    federation = fleet(*((f"s{k}", 10.0, f"o{k}", 5.0) for k in range(6)), plant)
    assert plant[0] not in safe(federation) and len(safe(federation)) == 6
    [(warned, warning)] = exposures(federation)
    assert list(warned) == [plant[0]] and "left out" in warning


def test_an_owner_that_dwarfs_its_cell_keeps_most_of_the_cover_that_there_is_and_is_warned():
    federation = fleet(("w9", 500.0), ("w8", 30.0), ("w7", 30.0), *equal("w", 4), collusion=1)
    names = sorted(federation.plant)
    assert safe(federation) == names
    assert safe(federation, names[1:]) == names[1:]
    without_a_large_one = [name for name in names if name != "w8"]
    assert safe(federation, without_a_large_one) == without_a_large_one[:-1]
    [(warned, warning)] = exposures(federation)
    assert list(warned) == ["w9"] and "up to 91%" in warning


def test_the_only_pv_owner_is_left_out_as_a_calm_would_show_it():
    assert safe(fleet(*equal("w", 6), ("s0", 0.1, "a"), ("s1", 0.1, "a"))) == [
        f"w{k}" for k in range(6)
    ]


def test_a_cell_that_looks_even_is_warned_of_its_worst_set():
    federation = fleet(*((f"w{k}{mw:.0f}", mw, f"o{k}") for k in range(5) for mw in (100.0, 1.0)))
    assert safe(federation, ["w0100", "w11", "w21", "w31"]) == []
    assert safe(federation, ["w0100", "w1100", "w21", "w31", "w41"]) == []
    [(_, warning)] = exposures(federation)
    assert "up to 80%" in warning


def test_a_plain_federation_still_sums_any_plants_of_enough_owners():
    federation = fleet(*equal("s", 4), ("w0", 10.0), guarded=False)
    assert safe(federation, ["s0", "s1", "w0"]) == ["s0", "s1", "w0"]
    assert safe(federation, ["s0", "w0"]) == []


BOTH = {"intraday": {}, "day_ahead": {"signals": "none"}}


@pytest.mark.parametrize(
    ("plants", "change", "said"),
    [
        (equal("w", 6), {}, "collusion falls from 2 to 1"),
        (equal("w", 7), {"guarded": False}, "no longer guarded"),
        (equal("w", 7), {"intraday": {"veil": 0.1}}, "the veil falls from 0.15 to 0.1"),
        (equal("w", 7), {"intraday": {"dither": 0}}, "less dither"),
        (equal("w", 7), {"intraday": {"signals": "per-horizon"}}, "now 'per-horizon'"),
        (equal("w", 7), {"day_ahead": {}}, "now exchange day-ahead signals"),
        (equal("w", 7), {"day_ahead": {"signals": "none", "days": 2}}, "on several days"),
        (equal("w", 5), {"collusion": 2}, "has 5 owners, where it had 7"),
        ([("w0", 30.0), *equal("w", 7)[1:]], {}, "may hide w0 among less capacity"),
    ],
)
def test_a_new_file_that_protects_less_is_told_apart(plants, change, said):
    before, after = fleet(*equal("w", 7), **BOTH), fleet(*plants, **BOTH | change)
    assert [text for warned, text in weakenings(before, after) if "w0" in warned and said in text]
    assert not weakenings(after, after)


def test_a_new_file_that_drops_daily_keys_is_told_apart():
    strict, lax = (fleet(*equal("w", 7), require_daily_keys=each) for each in (True, False))
    [(_, text)] = weakenings(strict, lax)
    assert "daily keys are no longer required" in text
    assert not weakenings(lax, strict)


def test_a_new_file_that_protects_more_is_not():
    before = fleet(*equal("w", 7), guarded=False)
    assert not weakenings(before, fleet(*equal("w", 12)))
