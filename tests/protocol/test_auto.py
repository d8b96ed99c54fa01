"""The default method believes a group's own forecast as far as that has proved right."""

import json
from dataclasses import replace

import numpy as np
import pytest

from sumcast.enrolment.credentials import SIGNED_FEDERATION
from sumcast.v1 import sumcast_pb2 as pb
from tests.protocol.test_guarded import errors
from tests.protocol.test_optimum import assert_close, history_errors, optimum, physical
from tests.protocol.test_statuses import run_without
from tests.support.federations import MadeUp, assert_adds_up, equal_plants, wide

AUTO = {"day_ahead": {"gate": "0h"}}
PLANTS = list(equal_plants(5))


def with_group_forecast(knows, noise):
    """The total's forecast has this share of the plain sum's error right, and noise of its own."""
    made_up = MadeUp(equal_plants(5), history=60, days=10)
    plain = made_up.forecast[PLANTS].sum(axis=1)
    own = noise * np.random.default_rng(1).normal(size=len(plain))
    made_up.forecast["total"] = plain + knows * (made_up.power["total"] - plain) + own
    return made_up


def plain_error(made_up, backtest):
    plain = wide(backtest, "base_mw").droplevel("issued")[PLANTS].sum(axis=1)
    return 100 * np.sqrt(((plain - made_up.power["total"][plain.index]) ** 2).mean()) / 50


@pytest.mark.parametrize("guarded", [False, True])
def test_a_group_that_only_repeats_its_plants_errors_does_no_harm(tmp_path, guarded):
    made_up = with_group_forecast(knows=0.0, noise=1.0)
    auto = made_up.run(tmp_path / "auto", guarded=guarded, **AUTO)
    wls = made_up.run(tmp_path / "wls", guarded=guarded)
    plain = plain_error(made_up, auto)
    assert errors(made_up, auto)["total"] < 1.002 * plain < errors(made_up, wls)["total"] / 1.01


@pytest.mark.parametrize("guarded", [False, True])
def test_a_group_that_knows_more_is_followed(tmp_path, guarded):
    made_up = with_group_forecast(knows=1.0, noise=0.8)
    backtest = made_up.run(tmp_path, guarded=guarded, **AUTO)
    assert errors(made_up, backtest)["total"] < 0.6 * plain_error(made_up, backtest)
    assert_adds_up(backtest)


def test_it_is_the_bounded_optimum_at_the_weight_of_the_merit(tmp_path):
    made_up = with_group_forecast(knows=0.0, noise=0.0)
    # The gap is always twice the plain sum's error, so the merit is exactly one half.
    plain = made_up.forecast["total"]
    made_up.forecast["total"] = plain + 2 * (made_up.power["total"] - plain)
    backtest = made_up.run(tmp_path, **AUTO)
    variance = (history_errors(made_up) ** 2).mean()
    variance["total"] = variance[PLANTS].sum()
    best = optimum(made_up, variance, *physical(made_up), ["total"])
    gaps = (made_up.forecast["total"] - plain).abs()
    best = best[gaps[best.index] < 2.5 * np.sqrt((gaps**2).mean())]
    usual = backtest.forecasts[backtest.forecasts.time.isin(best.index.as_unit("s").asi8)]
    assert_close(replace(backtest, forecasts=usual), best, made_up.capacities)


def test_a_stand_in_takes_the_correction_of_a_group_with_no_merit(tmp_path):
    made_up = with_group_forecast(knows=0.0, noise=0.1)
    backtest = run_without(made_up, tmp_path, {"p0"}, pb.KIND_BASE, **AUTO)
    moved = (wide(backtest) - wide(backtest, "base_mw")).abs().mean()
    assert moved["p0"] > 5 * moved["p1"]
    assert moved["total"] < 0.3 * moved["p0"]
    assert_adds_up(backtest)


def test_a_plant_with_no_record_of_errors_is_not_moved(tmp_path):
    made_up = with_group_forecast(knows=1.0, noise=0.5)
    made_up.power.iloc[: 58 * 24, 0] = np.nan
    backtest = made_up.run(tmp_path, **AUTO)
    moved = (wide(backtest) - wide(backtest, "base_mw")).abs().mean()
    assert moved["p0"] < 1e-9 < 0.01 < moved["p1"]


def test_the_first_release_reads_it_as_wls(tmp_path):
    MadeUp(equal_plants(3), history=2, days=1).run(tmp_path, **AUTO)
    content = json.loads((tmp_path / "out/nodes/p0" / SIGNED_FEDERATION).read_text())["content"]
    assert (content["format"], content["federation"]["day_ahead"]["method"]) == (1, "wls")
    assert content["refined"]["day_ahead"]["method"] == "auto"


@pytest.mark.parametrize(("bounds", "asked"), [("physical", False), ("quartile", True)])
def test_plants_are_not_asked_for_deltas_that_are_known_to_be_zero(tmp_path, bounds, asked):
    fleet = MadeUp(equal_plants(4))
    # A forecast above capacity, whose past errors all lie on one side.
    fleet.forecast["p0"] += 2
    backtest = fleet.run(tmp_path, plain=["total"], day_ahead={"gate": "0h", "bounds": bounds})
    assert ("delta shares" in set(backtest.ledger.kind)) == asked
    assert_adds_up(backtest)
