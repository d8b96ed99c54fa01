"""Run every party's attack on a recorded simulation."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import comb

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sumcast.config.federation import FederationFile
from sumcast.config.products import Product
from sumcast.core.arrays import Floats
from sumcast_harness.audit.attacks import LEAST_ROWS, Attack, Split
from sumcast_harness.audit.parties import Party, parties
from sumcast_harness.audit.views import Views
from sumcast_harness.progress import Advance

COLUMNS = ["party", "victim", "target", "recovery_nrmse", "baseline_nrmse"]
TARGETS = ("measurement", "base-forecast")

Errors = dict[tuple[str, str], Floats]
"""By victim and target: the error per unit from a party's whole view, and from its baseline."""

_TREE_FITS = 1100
"""Trees are tried on about this many rows of the table: each party's most exposed."""
_MOST_THREADS = 4
"""The most parties that are attacked at once. Each holds its own table of features."""


@dataclass(frozen=True)
class Findings:
    """The result of an audit."""

    table: pd.DataFrame
    """`COLUMNS`, with errors in % of the victim's capacity, and the `kind` of each party.

    A hostile party's rows also have its `strategy`, the number of `steps` that were scored, and
    the rules by which it was `refused`.
    """
    product: Product
    """Whose base forecast was the target."""
    split: Split
    notes: list[str]

    def summary(self, by: Sequence[str] = ("target", "kind")) -> pd.DataFrame:
        """For each kind of party and target: the worst row, and medians over all rows."""
        table = self.table.assign(
            # Where the baseline is already exact, the federation gave nothing away.
            ratio=(self.table["recovery_nrmse"] / self.table["baseline_nrmse"]).fillna(1.0)
        )
        groups = table.groupby(list(by), sort=False)
        medians = groups.agg(
            median=("recovery_nrmse", "median"),
            median_baseline=("baseline_nrmse", "median"),
            median_ratio=("ratio", "median"),
        )
        return table.loc[groups["recovery_nrmse"].idxmin()].join(medians, on=list(by))

    def by_strategy(self) -> pd.DataFrame:
        """The same for each hostile strategy, with every rule that refused it. May be empty."""
        if "strategy" not in self.table:
            return pd.DataFrame()
        by = ["target", "strategy", "kind"]
        rules = self.table.groupby(by)["refused"].agg(
            lambda each: ", ".join(sorted({rule for rules in each for rule in rules}))
        )
        return self.summary(by).drop(columns="refused").join(rules, on=by)

    @property
    def base_forecast(self) -> str:
        """What the target `base-forecast` is, for a sentence."""
        if self.product == "day-ahead":
            return "the day-ahead forecast that a plant puts into the sums"
        return "the intraday forecast for the next step that a plant puts into the sums"


def examine(federation: FederationFile, views: Views, split: Split, advance: Advance) -> Findings:
    """Attack each plant from each party's view of the split's slots."""
    product = next(iter(federation.products))
    truths, notes = _truths(federation, views, product, split)
    history = {plant: values[split.labelled] for plant, values in views.measured.items()}
    everyone = parties(federation, history, federation.backtest.seed)
    boosted = max(_TREE_FITS // len(everyone), 2)

    def attack(party: Party) -> Errors:
        keys = [key for key in truths if key[0] not in party.plants]
        if not keys:
            return {}
        targets = np.column_stack([truths[key] for key in keys])
        informed = Attack(views.view(party), targets, split)
        baseline = Attack(views.baseline(party), targets, split)
        # Most exposed means a low error, the more so if the baseline's is high.
        exposed = np.argsort(informed.errors**2 / np.maximum(baseline.errors, 1e-9))[:boosted]
        informed.boost(exposed)
        baseline.boost(exposed)
        return dict(zip(keys, np.column_stack([informed.errors, baseline.errors]), strict=True))

    errors: dict[Party, Errors] = {}
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    pool = ThreadPoolExecutor(threads, initializer=lambda: threadpool_limits(1, "openmp"))
    try:
        for party, found in zip(everyone, pool.map(attack, everyone), strict=True):
            errors[party] = found
            advance(len(errors), len(everyone))
    finally:
        pool.shutdown(cancel_futures=True)

    tried = sum(party.kind == "coalition" for party in everyone)
    owners = len(federation.owners(federation.plant))
    if tried < (possible := comb(owners, federation.threshold)):
        notes.append(
            f"{tried} of the {possible:,} possible coalitions were tried: the likeliest worst for "
            "the most exposed plants, and a seeded sample."
        )
    if boosted < len(truths) - len(TARGETS):
        notes.append(f"Trees were tried on each party's {boosted} most exposed targets only.")
    return Findings(_table(federation, errors), product, split, notes)


def _table(federation: FederationFile, errors: Mapping[Party, Errors]) -> pd.DataFrame:
    """The rows of the findings.

    More features can make an attack worse, but a party is free to ignore them. So its error is
    never above its baseline's, and a coalition's is never above a member's.
    """
    rows = []
    for party, found in errors.items():
        members = [Party.of(federation, [owner], coordinator=False) for owner in party.owners]
        members += [Party(True)] * party.coordinator
        for key in found:
            informed, baseline = 100 * np.min([errors[p][key] for p in (party, *members)], axis=0)
            rows.append((party.name, *key, min(informed, baseline), baseline, party.kind))
    return pd.DataFrame(rows, columns=[*COLUMNS, "kind"])


def _truths(
    federation: FederationFile, views: Views, product: Product, split: Split
) -> tuple[dict[tuple[str, str], Floats], list[str]]:
    """Each victim's targets per unit, and notes on those with too few values to audit."""
    truths = {}
    notes = []
    for target in TARGETS:
        lacking = []
        for plant in federation.hierarchy.plants:
            values = views.measured[plant]
            if target == "base-forecast":
                nothing = np.full((len(values), 1), np.nan)
                values = views.sent[plant].get(f"{product} base", nothing)[:, 0]
            known = np.isfinite(values)
            if min(known[split.labelled].sum(), known[split.scored].sum()) >= LEAST_ROWS:
                truths[plant, target] = values / federation.plant[plant].capacity_mw
            else:
                lacking.append(plant)
        if lacking:
            notes.append(f"Too few values to audit the {target} of {', '.join(lacking)}.")
    return truths, notes
