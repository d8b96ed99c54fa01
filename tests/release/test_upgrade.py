"""The folders that a release leaves open whole in the working tree, and the federation goes on."""

import json
import re
from dataclasses import dataclass

import pytest

from tests.release.nodes import (
    PLANTS,
    PRODUCTS,
    Nodes,
    assert_no_refusal,
    assert_same_forecasts,
    assert_same_rows,
    day,
    kinds,
)
from tests.release.promises import broken_promises, http_surface
from tests.release.versions import NEW
from tests.support.deployment import COORDINATOR, read_rows

LATER_ISSUES = {
    "on the stored fit": [(product, day(2)) for product in PRODUCTS],
    "at a rehearsed time": [(product, day(-5)) for product in PRODUCTS],
    "after a new block": [(product, day(22)) for product in PRODUCTS],
}


@dataclass
class Sequel:
    """What one version made of the folders that the kill left."""

    nodes: Nodes
    outcomes: dict
    """By `(product, time)`."""
    sent: dict
    """The ledger entries of all plants, by the stage of `LATER_ISSUES` that they belong to."""
    http: dict


def go_on(version, life, folder):
    with Nodes.copy(life.killed, folder / "nodes") as nodes:
        nodes.start(version, (version, PLANTS))

        def resumed():
            made = {(run["product"], run["issued"]) for run in nodes.status()["runs"]}
            return made >= set(life.cut_short)

        nodes.wait(resumed, "the runs that were cut short to end, without being asked for")
        http = {route: nodes.get(route) for route in life.http}
        outcomes = {issue: nodes.outcome(*issue) for issue in [*life.outcomes, *life.cut_short]}
        sent = {}
        before = life.ledgers
        for stage, issues in LATER_ISSUES.items():
            outcomes |= {issue: nodes.outcome(*issue) for issue in issues}
            after = nodes.ledgers()
            sent[stage] = [entry for p in PLANTS for entry in after[p][len(before[p]) :]]
            before = after
    return Sequel(nodes, outcomes, sent, http)


@pytest.fixture(scope="module")
def kept(release, life, tmp_path_factory):
    return go_on(release, life, tmp_path_factory.mktemp("kept"))


@pytest.fixture(scope="module")
def upgraded(life, tmp_path_factory):
    return go_on(NEW, life, tmp_path_factory.mktemp("upgraded"))


def test_stored_forecasts_are_exactly_as_they_were(life, upgraded):
    for issue, rows in life.outcomes.items():
        assert_same_rows(upgraded.outcomes[issue], rows, tolerance_mw=0)


def test_ledgers_keep_every_entry_and_their_chains_go_on(life, upgraded):
    for plant, entries in life.ledgers.items():
        now = upgraded.nodes.ledger(plant)
        assert len(now) > len(entries)
        assert_same_rows(now[: len(entries)], entries)
        upgraded.nodes.run(plant, "ledger", "--head", entries[-1]["chain"])


def test_keys_and_certificates_are_left_alone(life, upgraded):
    files = [file for kind in ("key", "crt", "signed") for file in life.killed.glob(f"*/*.{kind}")]
    assert {"tls.key", "seal.key", "tls.crt", "federation.signed"} <= {file.name for file in files}
    for file in files:
        copy = upgraded.nodes.root / file.relative_to(life.killed)
        assert copy.read_bytes() == file.read_bytes(), file


def test_runs_that_a_kill_cut_short_end_as_they_would_have(life, kept, upgraded):
    for issue in life.cut_short:
        assert {row["status"] for row in kept.outcomes[issue]} == {"ok"}
        assert_same_forecasts(upgraded.outcomes[issue], kept.outcomes[issue])


@pytest.mark.parametrize("stage", LATER_ISSUES)
def test_later_issues_are_those_that_the_release_would_make(kept, upgraded, stage):
    assert_no_refusal({"all plants": upgraded.sent[stage]})
    for issue in LATER_ISSUES[stage]:
        assert {row["status"] for row in kept.outcomes[issue]} == {"ok"}
        assert_same_forecasts(upgraded.outcomes[issue], kept.outcomes[issue])


def test_the_var_and_the_held_blocks_are_used_and_not_made_again(life, upgraded):
    """Making them again would give the same forecasts, so only the ledgers can tell."""
    assert kinds(life.ledgers["p0"])["moments shares"] == 2
    again = {"moments shares", "holder update", "rehearsal shares"}
    assert again <= {kind for entries in life.ledgers.values() for kind in kinds(entries)}
    assert again.isdisjoint(kinds(upgraded.sent["on the stored fit"]))

    refit = upgraded.sent["after a new block"]
    assert kinds(refit)["moments shares"] == len(PLANTS)
    assert kinds(refit)["holder update"] > 0
    # Each of the three members answers a holder once for each block that is opened.
    to_holders = [e for stage in upgraded.sent.values() for e in stage if e["recipient"] in PLANTS]
    assert kinds(to_holders) == {"committee answer": 3}


def test_what_plants_shared_under_the_release_is_not_shared_anew(release, life, tmp_path):
    with Nodes.copy(life.killed, tmp_path / "nodes") as nodes:
        # A coordinator that has lost its store asks for the same history in other spans.
        for file in nodes.folder(COORDINATOR).glob("state.db*"):
            file.unlink()
        nodes.configure(PLANTS[-1], policy={"products": ["intraday"]})
        # It is the release's, so it picks the committee that it picked before.
        nodes.start(release, (NEW, PLANTS))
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


def test_http_routes_give_the_same_stored_answers(life, kept, upgraded):
    assert {"/", "/healthz", "/v1/forecasts.csv"} <= upgraded.http.keys()
    assert upgraded.http["/healthz"] == kept.http["/healthz"]
    found, released = (each.http["/v1/forecasts.csv"] for each in (upgraded, kept))
    assert_same_forecasts(read_rows(found), read_rows(released))
    found, released = (json.loads(each.http["/v1/forecasts"]) for each in (upgraded, kept))
    assert_same_forecasts(found, released)

    runs = {(run["product"], run["issued"]): run for run in json.loads(upgraded.http["/v1/runs"])}
    stored = json.loads(life.http["/v1/runs"])
    assert len(stored) == len(life.outcomes)
    for run in stored:
        assert run.items() <= runs[run["product"], run["issued"]].items()


def test_http_parameters_and_fields_are_all_still_there(kept, upgraded):
    found, released = (http_surface(each.http["/openapi.json"]) for each in (upgraded, kept))
    assert "/v1/forecasts answer" in released
    assert broken_promises(found, released) == []


def test_metrics_and_their_labels_are_all_still_there(kept, upgraded):
    found, released = (
        re.findall(r"(?m)^sumcast_\S+", e.http["/metrics"]) for e in (upgraded, kept)
    )
    assert "sumcast_healthy" in released
    assert set(released) <= set(found)
