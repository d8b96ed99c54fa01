"""The audit's parts, on made-up views whose leaks are known."""

from itertools import combinations

import numpy as np
import pytest

from sumcast.config.federation import Federation
from sumcast.reconcile.admm import PlantSolver
from sumcast_harness.audit.attacks import Attack, AttackFeatures, Split, ridge
from sumcast_harness.audit.parties import parties
from sumcast_harness.audit.recording import clipping

REFITS = [0, 400, 800, 1150, 1500]
"""The last is too short to adapt to."""


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def split():
    return Split.of(0, 1600, REFITS)


def attack(values, target, split):
    return Attack(
        AttackFeatures(values, np.ones(values.shape[1], dtype=bool)), target[:, None], split
    )


@pytest.mark.parametrize("refits", [REFITS, [0], range(0, 1600, 24), [0, 700, 1590]])
def test_every_scored_slot_is_later_than_what_its_attack_learnt(refits):
    split = Split.of(0, 1600, refits)
    assert split.scored.sum() >= 200
    for learnt, scored in [(split.labelled, split.scored), *split.stretches]:
        assert split.slots[learnt].max() < split.slots[scored].min()
        assert not (learnt & split.scored).any()


def test_ridge_finds_exact_least_squares_whatever_each_target_lacks(rng):
    x = rng.normal(size=(300, 6)) @ np.diag(10.0 ** np.arange(-3, 3))
    truth = x @ rng.normal(size=(6, 3)) + 7
    known = truth.copy()
    known[:100, 0] = known[100:200, 1] = np.nan
    np.testing.assert_allclose(ridge(x, known, np.arange(300) < 200), truth, atol=1e-5)


def test_unrelated_features_recover_nothing_even_if_they_outnumber_the_rows(rng, split):
    target = rng.uniform(size=len(split.slots))
    tried = attack(rng.normal(size=(len(target), 300)), target, split)
    tried.boost(np.array([0]))
    assert tried.errors[0] == pytest.approx(target[split.scored].std(), rel=0.03)


def test_a_leak_that_changes_at_each_refit_is_found(rng, split):
    plants = rng.uniform(size=(len(split.slots), 4))
    mixtures = rng.normal(size=(6, 4, 4))[np.searchsorted(REFITS, split.slots, side="right")]
    assert attack(np.einsum("tij,tj->ti", mixtures, plants), plants[:, 0], split).errors < 1e-4


def test_trees_find_a_leak_that_is_not_linear(rng, split):
    values = rng.uniform(-1, 1, size=(len(split.slots), 5))
    tried = attack(values, np.abs(values[:, 2]), split)
    assert tried.errors[0] > 0.25
    tried.boost(np.array([0]))
    assert tried.errors[0] < 0.03


def test_two_rounds_give_away_a_plant_that_alone_is_clipped():
    base, variance = np.array([0.03, 0.5, 0.7]), np.array([0.02, 0.03, 0.01])
    solver = PlantSolver(variance, -base, 1 - base, 0.0)
    first, final = np.array([-2.0]), np.array([-2.4])
    sums = [solver.respond(prices).sum(keepdims=True) for prices in (first, final)]
    found = clipping([(first, sums[0]), (final, sums[1])], final, sums[1])
    np.testing.assert_allclose(found, [[variance[1:].sum(), -base[0]]])


def coalitions(capacities, rng, seed=0):
    plants = [{"id": p, "kind": "wind", "capacity_mw": c} for p, c in capacities.items()]
    history = {p: c * rng.uniform(size=500) for p, c in capacities.items()}
    found = parties(Federation.model_validate({"plants": plants}), history, seed)
    return {party.plants for party in found if party.kind == "coalition"}


def test_few_coalitions_are_all_tried(rng):
    assert coalitions(dict.fromkeys("abcdef", 1.0), rng) == set(combinations("abcdef", 2))


def test_of_many_coalitions_the_one_that_leaves_a_large_plant_alone_is_tried(rng):
    capacities = {f"roof{k}": 0.01 for k in range(30)} | {"a": 50.0, "b": 40.0, "c": 30.0}
    tried = coalitions(capacities, rng)
    assert {("a", "b"), ("a", "c"), ("b", "c")} <= tried
    assert len(tried) <= 15


@pytest.mark.parametrize("roofs", [3, 30])
def test_a_coalition_is_of_owners_and_holds_all_their_plants(rng, roofs):
    owned = {"n": "acme", "s": "acme", "b": "b", "c": "c"} | {f"r{k}": None for k in range(roofs)}
    plants = [
        {"id": p, "kind": "wind", "capacity_mw": 9.0 if owner else 0.01, "owner": owner}
        for p, owner in owned.items()
    ]
    history = {p["id"]: p["capacity_mw"] * rng.uniform(size=500) for p in plants}
    found = {p.name: p.plants for p in parties(Federation(plants=plants), history, 0)}
    assert found["acme"] == ("n", "s")
    assert found["coordinator+acme+b"] == ("b", "n", "s")
    assert "n" not in found
