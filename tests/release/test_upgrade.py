"""The folders that a release leaves open whole in the working tree, and the federation goes on."""

import json
import re

import pytest

from sumcast.state.folder import looking_at
from sumcast_agent.egress.rotation import known_to_rotate
from tests.release.lives import CUT_SHORT, PLANS, ROUTES, each_life, issues_of
from tests.release.nodes import (
    PLANTS,
    Nodes,
    assert_no_refusal,
    assert_same_rows,
    day,
    kinds,
    senders,
)
from tests.release.promises import broken_promises, http_surface
from tests.release.versions import NEW
from tests.support.deployment import COORDINATOR, read_rows

IN_CI = {"0.1.0": "at once", "0.2.0": "coordinator first", "0.2.0-guarded": "plants first"}
"""The route by which each life is upgraded in CI. The others are slow cases."""


def by(*routes):
    """Run a test on each life, upgraded by each of these routes."""
    cases = [
        pytest.param(life, route, marks=() if IN_CI[life] == route else pytest.mark.slow)
        for life in PLANS
        for route in routes
    ]
    return pytest.mark.parametrize(("life", "route"), cases, indirect=["life"])


every_route = by(*ROUTES)
new_coordinator = by("at once", "coordinator first")
"""The routes on which the working tree's coordinator gives the answers in `Sequel.http`."""


@pytest.fixture
def kept(life):
    return life.sequel(life.release)


@pytest.fixture
def upgraded(life, route):
    return life.sequel(NEW, route)


@pytest.fixture
def expected(expected_by, route):
    return expected_by(route)


def entries_of(ledgers):
    return [entry for entries in ledgers.values() for entry in entries]


@by("plants first", "coordinator first")
def test_a_rolling_upgrade_has_both_versions_serve_together(upgraded):
    assert upgraded.upgraded["on the new fit"] == {COORDINATOR, *PLANTS}
    new, sent = upgraded.upgraded["after a new block"], upgraded.sent["after a new block"]
    for kind in ("moments shares", "committee answer", "holder update"):
        assert {plant in new for plant in senders(sent, kind)} == {True, False}, kind


@by("plants first", "coordinator first")
def test_a_rolling_upgrade_ends_with_every_plant_on_daily_keys(upgraded):
    seen = []
    for plant in PLANTS:
        with looking_at(upgraded.nodes.folder(plant)) as store:
            seen.append(known_to_rotate(store))
    assert all(seen) and max(map(len, seen)) == len(PLANTS)


@every_route
def test_stored_forecasts_are_exactly_as_they_were(life, upgraded):
    for issue, rows in life.outcomes.items():
        assert_same_rows(upgraded.outcomes[issue], rows, tolerance_mw=0)


@every_route
def test_ledgers_keep_every_entry_and_their_chains_go_on(life, upgraded):
    for plant, entries in life.ledgers.items():
        now = upgraded.nodes.ledger(plant)
        assert len(now) > len(entries)
        assert_same_rows(now[: len(entries)], entries)
        upgraded.nodes.run(plant, "ledger", "--head", entries[-1]["chain"])


@every_route
def test_keys_and_certificates_are_left_alone(life, upgraded):
    files = [file for kind in ("key", "crt", "signed") for file in life.killed.glob(f"*/*.{kind}")]
    assert {"tls.key", "seal.key", "tls.crt", "federation.signed"} <= {file.name for file in files}
    for file in files:
        copy = upgraded.nodes.root / file.relative_to(life.killed)
        assert copy.read_bytes() == file.read_bytes(), file


@every_route
def test_runs_that_a_kill_cut_short_end_as_they_would_have(life, upgraded, expected, kept):
    for issue in CUT_SHORT:
        life.assert_same_forecasts(*(each.outcomes[issue] for each in (upgraded, expected, kept)))


@every_route
def test_later_issues_are_those_that_the_release_would_make(life, upgraded, expected, kept):
    for stage in life.stages:
        assert_no_refusal(upgraded.sent[stage])
        for issue in issues_of(stage):
            rows = [each.outcomes[issue] for each in (upgraded, expected, kept)]
            life.assert_same_forecasts(*rows)


@every_route
def test_the_var_and_the_held_blocks_are_used_and_not_made_again(life, upgraded):
    """Making them again would give the same forecasts, so only the ledgers can tell."""
    # Plants with models of their own are in a day-ahead VAR too, whose blocks no plant holds.
    var_count = 2 if life.plan.own_models else 1
    assert kinds(life.ledgers["p0"])["moments shares"] == 2 * var_count
    again = {"moments shares", "holder update", "rehearsal shares"}
    assert again <= kinds(entries_of(life.ledgers)).keys()
    sent = {stage: entries_of(ledgers) for stage, ledgers in upgraded.sent.items()}
    assert again.isdisjoint(kinds(sent["on the stored fit"]))

    refit = sent["after a new block"]
    assert kinds(refit)["moments shares"] == len(PLANTS) * var_count
    assert kinds(refit)["holder update"] > 0
    # Each of the three members answers a holder once for each block that is opened.
    to_holders = [entry for entry in entries_of(sent) if entry["recipient"] in PLANTS]
    assert kinds(to_holders) == {"committee answer": 3}


@each_life(in_ci=["0.1.0", "0.2.0-guarded"])
def test_what_plants_shared_under_the_release_is_not_shared_anew(life, tmp_path):
    with Nodes.copy(life.killed, tmp_path / "nodes") as nodes:
        # A coordinator that has lost its store asks for the same history in other spans.
        for file in nodes.folder(COORDINATOR).glob("state.db*"):
            file.unlink()
        nodes.configure(PLANTS[-1], policy={"products": ["intraday"]})
        # It is the release's, so it picks the committee that it picked before.
        nodes.start(life.release, (NEW, PLANTS))
        nodes.issue("intraday", day(0, hours=5))
        for plant, entries in nodes.ledgers().items():
            sent = kinds(entries[len(life.ledgers[plant]) :])
            assert "refusal (once-only)" in sent
            assert "measurement shares" not in sent

        # The same batch without one plant would give that plant away. Only the members can see it.
        nodes.issue("day-ahead", day(0))
        (run,) = [run for run in nodes.status()["runs"] if run["product"] == "day-ahead"]
        assert kinds(nodes.ledger(PLANTS[-2])[len(life.ledgers[PLANTS[-2]]) :])["base shares"] == 2
        assert set(run["estimated"]) >= set(PLANTS[3:])


@new_coordinator
def test_http_routes_give_the_same_stored_answers(life, upgraded, expected, kept):
    assert {"/", "/healthz", "/v1/forecasts.csv"} <= upgraded.http.keys()
    assert upgraded.http["/healthz"] == kept.http["/healthz"]
    for path, read in (("/v1/forecasts.csv", read_rows), ("/v1/forecasts", json.loads)):
        life.assert_same_forecasts(*(read(each.http[path]) for each in (upgraded, expected, kept)))
    for path in upgraded.http.keys() & {"/v1/actuals", "/v1/scenarios"}:
        assert_same_rows(*(json.loads(each.http[path]) for each in (upgraded, expected)))

    runs = {(run["product"], run["issued"]): run for run in json.loads(upgraded.http["/v1/runs"])}
    stored = json.loads(life.http["/v1/runs"])
    assert len(stored) == len(life.outcomes)
    for run in stored:
        assert run.items() <= runs[run["product"], run["issued"]].items()


@new_coordinator
def test_http_parameters_and_fields_are_all_still_there(kept, upgraded):
    found, released = (http_surface(each.http["/openapi.json"]) for each in (upgraded, kept))
    assert "/v1/forecasts answer" in released
    assert broken_promises(found, released) == []


@new_coordinator
def test_metrics_and_their_labels_are_all_still_there(kept, upgraded):
    found, released = (
        re.findall(r"(?m)^sumcast_\S+", e.http["/metrics"]) for e in (upgraded, kept)
    )
    assert "sumcast_healthy" in released
    assert set(released) <= set(found)
