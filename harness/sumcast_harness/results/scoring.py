"""The table of scores, by product, node and horizon."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sumcast import scores
from sumcast.core.arrays import Floats, Ints
from sumcast_harness.results.panel import Panel

ALL = "all"
"""The horizon that pools the others."""
_SIGNIFICANT = 0.05
"""The p-value below which a difference counts as more than chance, by the usual convention."""
_ROUNDING = 1e-6
"""Forecasts closer than this share of capacity are the same, or rounding could test as a gain."""
_ACCURACY = (
    *("n", "nrmse", "nmae", "bias"),
    *("base_nrmse", "base_nmae", "skill_base"),
    *("persistence_nrmse", "persistence_nmae", "skill_persistence"),
    *("pinball", "coverage"),
)
_AGAINST_SUM = ("sum_n", "sum_nrmse", "sum_nmae", "skill_sum")
_OF_BEST = ("best_n", "best_nrmse", "best_nmae", "best_bias", "best_skill_base")
BEST_COLUMNS = (*_OF_BEST, "best_dm_base", "best_p_base", *(f"daytime_{n}" for n in _OF_BEST))
"""The scores of a plant's best forecast, which come last."""
_COLUMNS = (
    *("product", "node", "horizon"),
    *_ACCURACY,
    "nominal_coverage",
    *("dm_base", "p_base", "dm_persistence", "p_persistence"),
    *(f"daytime_{name}" for name in _ACCURACY),
    *_AGAINST_SUM,
    *("dm_sum", "p_sum"),
    *(f"daytime_{name}" for name in _AGAINST_SUM),
    *BEST_COLUMNS,
)


def score(panels: Sequence[Panel], nodes: Sequence[str]) -> pd.DataFrame:
    """Score every node. Errors are in % of its capacity; skill and coverage are in %."""
    tables = [_score_product(panel, nodes) for panel in panels]
    table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return table.reindex(columns=_COLUMNS)


def at_horizon(table: pd.DataFrame, product: str, horizon: str = ALL) -> pd.DataFrame:
    """One product's scores at one horizon, indexed by node."""
    rows = table[(table["product"] == product) & (table["horizon"] == horizon)]
    return rows.drop(columns=["product", "horizon"]).set_index("node")


def mean_plant(rows: pd.DataFrame) -> "pd.Series[float]":
    """The mean of plants' scores. Its skill is that of the mean errors, so that the two agree."""
    mean = rows.mean()
    # 1 − mean(error) / mean(base error) is the mean of the skills, weighted by the base errors.
    for skill in ("skill_base", "best_skill_base"):
        weights = rows["base_nrmse"].where(rows[skill].notna())
        mean[skill] = (rows[skill] * weights / weights.sum()).sum(min_count=1)
    return mean


def against_alone(table: pd.DataFrame) -> pd.DataFrame:
    """Add what joining changed to rows of scores: `alone_nrmse`, `gain`, `p` and `verdict`.

    A group is judged against the plain sum, since beating the coordinator's own model gains the
    plants nothing. The verdict is `better` or `worse` beyond chance, or `unclear`.
    `best_verdict` says the same of a plant's best forecast.
    """
    is_plant = table["sum_n"].isna()
    alone, gain, statistic, p = (
        table[name.format("base")].where(is_plant, table[name.format("sum")])
        for name in ("{}_nrmse", "skill_{}", "dm_{}", "p_{}")
    )
    return table.assign(
        alone_nrmse=alone,
        gain=gain,
        p=p,
        verdict=_verdicts(statistic, p),
        best_verdict=_verdicts(table["best_dm_base"], table["best_p_base"]),
    )


def band_held(table: pd.DataFrame) -> "pd.Series[float]":
    """Each row's coverage. PV counts by day, as any band holds its zeros at night."""
    return table["daytime_coverage"].fillna(table["coverage"])


def _verdicts(statistic: "pd.Series[float]", p: "pd.Series[float]") -> NDArray[np.str_]:
    clear = p < _SIGNIFICANT
    cases = [clear & (statistic < 0), clear & (statistic > 0)]
    return np.select(cases, ["better", "worse"], "unclear")


def _references(panel: Panel) -> dict[str, Floats]:
    return {"base": panel.base, "persistence": panel.persistence, "sum": panel.plain_sum}


def _score_product(panel: Panel, nodes: Sequence[str]) -> pd.DataFrame:
    selections = {ALL: np.arange(len(panel.times))} | {
        str(horizon): np.flatnonzero(panel.horizons == horizon)
        for horizon in np.unique(panel.horizons)
    }
    parts = [_score_rows(panel, rows) for rows in selections.values()]
    keys = {
        "product": panel.product,
        "node": np.repeat(np.array(nodes, dtype=object), len(parts)),
        "horizon": np.tile(list(selections), len(nodes)),
    }
    values = {name: np.column_stack([part[name] for part in parts]).ravel() for name in parts[0]}
    return pd.DataFrame(keys | values)


def _score_rows(panel: Panel, rows: Ints) -> dict[str, Floats]:
    actual = panel.actual[rows]
    daytime = panel.daytime[rows]
    found = _accuracy(panel, rows, actual)
    if panel.band:
        low, high = (panel.levels[k] for k in panel.band)
        found["nominal_coverage"] = np.full(len(panel.capacity), 100 * (high - low))
    for name, reference in _references(panel).items():
        test = _compare(panel, rows, panel.forecast[rows], reference[rows])
        found |= {f"dm_{name}": test.statistic, f"p_{name}": test.p_value}
    test = _compare(panel, rows, panel.best[rows], panel.base[rows])
    found |= {"best_dm_base": test.statistic, "best_p_base": test.p_value}
    if (has_days := panel.daytime.any(axis=0)).any():
        by_day = _accuracy(panel, rows, np.where(daytime, actual, np.nan))
        found |= {f"daytime_{name}": np.where(has_days, by_day[name], np.nan) for name in by_day}
    return found


def _compare(panel: Panel, rows: Ints, forecast: Floats, reference: Floats) -> scores.Comparison:
    actual = panel.actual[rows]
    same = np.abs(reference - forecast) < _ROUNDING * panel.capacity
    other = np.where(same, forecast, reference)
    excess = pd.DataFrame((forecast - actual) ** 2 - (other - actual) ** 2)
    # Forecasts of one delivery time share their surprise, so they count as one observation.
    by_time = excess.groupby(panel.times[rows]).mean().to_numpy()
    return scores.diebold_mariano(by_time, np.zeros_like(by_time))


def _accuracy(panel: Panel, rows: Ints, actual: Floats) -> dict[str, Floats]:
    forecast = panel.forecast[rows]
    best = panel.best[rows]
    capacity = panel.capacity
    shares = {
        "nrmse": scores.nrmse(actual, forecast, capacity),
        "nmae": scores.nmae(actual, forecast, capacity),
        "bias": scores.bias(actual, forecast, capacity),
        "best_nrmse": scores.nrmse(actual, best, capacity),
        "best_nmae": scores.nmae(actual, best, capacity),
        "best_bias": scores.bias(actual, best, capacity),
        "best_skill_base": scores.skill(actual, best, panel.base[rows]),
    }
    for name, values in _references(panel).items():
        reference = values[rows]
        shares[f"{name}_nrmse"] = scores.nrmse(actual, reference, capacity)
        shares[f"{name}_nmae"] = scores.nmae(actual, reference, capacity)
        shares[f"skill_{name}"] = scores.skill(actual, forecast, reference)
    quantiles = panel.quantiles[rows]
    if panel.levels:
        shares["pinball"] = scores.pinball(actual, quantiles, panel.levels, capacity)
    if panel.band:
        shares["coverage"] = scores.coverage(actual, *(quantiles[..., k] for k in panel.band))
    compared = np.isfinite(actual - forecast - panel.plain_sum[rows]).sum(axis=0)
    counts = {
        "n": np.isfinite(actual - forecast).sum(axis=0),
        "sum_n": np.where(panel.is_group, compared, np.nan),
        "best_n": np.where(panel.is_group, np.nan, np.isfinite(actual - best).sum(axis=0)),
    }
    return counts | {name: 100 * share for name, share in shares.items()}
