"""The figures of summary.json, which the report also shows, and a digest of the notes."""

import json
import platform
import re
from collections.abc import Sequence
from importlib.metadata import version
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from sumcast import scores
from sumcast.core.arrays import Floats
from sumcast.core.grid import iso
from sumcast.core.hierarchy import TOTAL, Hierarchy
from sumcast.state.forecasts import FEDERATED_STATUSES
from sumcast_harness.results.backtest import BacktestResult, RunSummary
from sumcast_harness.results.panel import Panel, member_sums
from sumcast_harness.results.scoring import ALL, against_alone, at_horizon, band_held, mean_plant

_PACKAGES = ("sumcast", "numpy", "scipy", "pandas", "scikit-learn", "grpcio", "cryptography")
_HEADLINE = ["nrmse", "base_nrmse", "persistence_nrmse", "skill_base", "pinball", "coverage"]
_AGAINST_SUM = ["sum_nrmse", "skill_sum", "p_sum", "daytime_sum_nrmse", "daytime_skill_sum"]
_OF_BEST = ["best_nrmse", "best_skill_base"]
_MOST_LINES = 6
"""The most notes in a digest, so that it fits on a screen below the scores."""
_MOST_NAMES = 3
"""The most plants that are named as having a like note."""
_LONGEST = 500
"""The most characters of a note that is shown whole. It has room for a path, a cause and a cure."""
_HEAD = 100
_TAIL = 150
"""The characters that are kept from the start and the end of a longer one."""
_WORD = re.compile(r"\w+")
_ASIDE = re.compile(r"\([^()]*\)")


def summarise(
    backtest: BacktestResult, panels: Sequence[Panel], table: pd.DataFrame
) -> dict[str, Any]:
    """Condense a backtest and its scores into strict JSON: what is unknown is None."""
    sent = backtest.bytes_by_plant
    by_kind = backtest.ledger.groupby("kind", observed=True)["bytes"].sum()
    summary = {
        "name": backtest.federation.name,
        "synthetic": backtest.synthetic,
        "engine": backtest.engine,
        "plants": len(sent),
        "admm_rounds": _median_rounds(backtest.runs),
        "bytes_per_plant": round(sent.mean()),
        "seconds": backtest.seconds,
        "notes": backtest.all_notes,
        "products": {panel.product: _product(backtest, panel, table) for panel in panels},
        "traffic": {
            "median_bytes_per_plant": round(sent.median()),
            "most_bytes_per_plant": sent.max(),
            # Deltas that are known to be zero are not sent, and readers may count on the key.
            "bytes_by_kind": {"delta shares": 0} | by_kind.to_dict(),
        },
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "settings": backtest.settings,
    }
    # A trip through JSON turns NumPy's numbers into Python's, and NaN and infinity into None.
    text = json.dumps(summary, default=np.generic.item)
    return dict(json.loads(text, parse_constant=lambda _: None))


def incoherence(values: Floats, tree: Hierarchy) -> Floats:
    """Each group's forecast less the sum of its plants', in MW, from values by row and node."""
    groups, plants = np.split(values, [len(tree.groups)], axis=1)
    return groups - member_sums(plants, tree)


def _product(backtest: BacktestResult, panel: Panel, table: pd.DataFrame) -> dict[str, Any]:
    tree = backtest.federation.hierarchy
    runs = [run for run in backtest.runs if run.product == panel.product]
    overall = at_horizon(table, panel.product)
    plants = overall.loc[list(tree.plants)]
    judged = against_alone(plants)
    groups = overall.loc[list(tree.groups), _HEADLINE + _AGAINST_SUM].to_dict("index")
    rows = backtest.plant_rows(panel.product)
    not_ok = rows["node"][rows["status"] != "ok"].value_counts()
    before, after = (
        pd.DataFrame(np.abs(incoherence(values, tree)), columns=list(tree.groups))
        for values in (panel.base, panel.forecast)
    )
    # A plain-sum group has no base forecast, and would make the two sums unlike.
    paired = np.where(np.isnan(panel.base), np.nan, panel.actual)
    held = band_held(overall)
    return {
        "first_time": iso(panel.times.min()),
        "last_time": iso(panel.times.max()),
        "plant_mean": mean_plant(plants)[_HEADLINE + _OF_BEST].to_dict(),
        "median_plant_gain": plants["skill_base"].dropna().median(),
        "total": groups[TOTAL],
        "groups": groups,
        "plants_better": (judged["verdict"] == "better").sum(),
        "plants_worse": (judged["verdict"] == "worse").sum(),
        "best_plants_better": (judged["best_verdict"] == "better").sum(),
        "best_plants_worse": (judged["best_verdict"] == "worse").sum(),
        "band_held": {"plants": held[plants.index].mean(), "total": held[TOTAL]},
        "snmse": 100 * scores.snmse(paired, panel.forecast, panel.capacity),
        "base_snmse": 100 * scores.snmse(paired, panel.base, panel.capacity),
        "incoherence_mw": {
            group: {
                "base_mean": before[group].mean(),
                "base_max": before[group].max(),
                "max": after[group].max(),
            }
            for group in tree.groups
        },
        "statuses": dict.fromkeys(FEDERATED_STATUSES, 0) | rows["status"].value_counts().to_dict(),
        "not_ok_by_plant": not_ok[not_ok > 0].to_dict(),
        "runs": len(runs),
        "runs_converged": sum(run.converged for run in runs),
        "admm_rounds": _median_rounds(runs),
        "most_admm_rounds": max((run.rounds for run in runs), default=None),
        "seconds": sum(run.seconds for run in runs),
    }


def _median_rounds(runs: Sequence[RunSummary]) -> float | None:
    return median(run.rounds for run in runs) if runs else None


def digest(backtest: BacktestResult, scores: pd.DataFrame) -> list[str]:
    """A line for each note or, if they are many, for each kind of note.

    Notes on a plant's data come first, the least measured plant's at the top: they explain why
    its scores are missing.
    """
    plants = backtest.federation.hierarchy.plants
    measured = scores[scores["horizon"] == ALL].groupby("node")["n"].sum()
    rank = measured.reindex(plants, fill_value=0).to_dict()
    notes = sorted(backtest.all_notes, key=lambda note: rank.get(_subject(note), float("inf")))
    if len(notes) <= _MOST_LINES:
        return [_shorten(note) for note in notes]
    kinds = _by_kind(notes, backtest.nodes)
    lines = [_shorten(first) + _others(others, plants) for first, *others in kinds[:_MOST_LINES]]
    if left_out := sum(map(len, kinds[_MOST_LINES:])):
        lines.append(f"And {left_out:,} more of other kinds.")
    return lines


def _subject(note: str) -> str:
    return note.partition(": ")[0]


def _by_kind(notes: Sequence[str], nodes: Sequence[str]) -> list[list[str]]:
    """Gather the notes that differ only in names, numbers and what stands in brackets."""
    in_names = {word for node in nodes for word in _WORD.findall(node)}
    kinds: dict[tuple[str, ...], list[str]] = {}
    for note in notes:
        words = _WORD.findall(_ASIDE.sub("", note))
        kind = tuple(word for word in words if word.isalpha() and word not in in_names)
        kinds.setdefault(kind, []).append(note)
    return list(kinds.values())


def _others(notes: Sequence[str], plants: Sequence[str]) -> str:
    """What stands for the rest of a kind."""
    if not notes:
        return ""
    subjects = [_subject(note) for note in notes[:_MOST_NAMES]]
    if not set(subjects) <= set(plants):
        return f" (And {len(notes):,} more like it.)"
    rest = len(notes) - len(subjects)
    return f" (Likewise {', '.join(subjects)}{f' and {rest:,} more' if rest else ''}.)"


def _shorten(note: str) -> str:
    """Cut from the middle, since a long list of names is followed by its reason."""
    if len(note) > _LONGEST:
        head, tail = note[:_HEAD], note[-_TAIL:]
        # Half of one name may read as another.
        note = f"{head.rsplit(', ', 1)[0]} ... {tail.split(', ', 1)[-1]}"
    # A note may quote a user's file, whose control characters would drive the terminal.
    return "".join(character if character.isprintable() else " " for character in note)
